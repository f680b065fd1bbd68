"""Record the KKT matrices of a solve, and replay them through our solver and through Intel's PARDISO.

PARDISO comes from `pip install mkl`, and is left out where that is absent. It gets the fastest of its
settings that keeps the backward error under 1e-8, and its matrices ready in its own format.
"""

from contenders import NAN, NO_RULES, QUIET, bare, solve_presolved  # isort: skip

import argparse
import ctypes
import multiprocessing
import os
import re
import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from pardiso import SETTINGS, Pardiso, load_mkl
from scipy import sparse
from speed import find_models

from presolve_tnlp.kkt.pattern import SymmetricPattern
from presolve_tnlp.kkt.session import Session
from presolve_tnlp.kkt.sparse_solver import SparseSolver
from presolve_tnlp.kkt.symbolic import SymbolicAnalysis

TOLERATED_ERROR = 1e-8
HEADING = f"{'model':18}{'solver':26} analysis  factors   solves    total     MB    error   speed memory"


@dataclass
class Recording:
    """`steps` has the triplets' values, the pivot tolerance and the right sides of each factorisation."""

    size: int
    rows: np.ndarray
    columns: np.ndarray
    steps: list = field(default_factory=list)

    def __post_init__(self):
        # It stands for Ipopt's array, which our solver overwrites.
        self.triplets = np.ones(self.rows.size)

    def upper(self, values):
        ends, diagonal = np.sort([self.rows, self.columns], axis=0), np.arange(self.size, dtype=np.intc)
        places = tuple(np.append(end, diagonal) for end in ends)
        return sparse.csr_array((np.append(values, np.zeros(self.size)), places), (self.size,) * 2)


def record(model, iterations):
    """Of the solver that factorises most, if restoration phases bring several."""
    recordings, open_solver = [], Session.open

    class Recorder:
        def __init__(self, solver, recording):
            self.solver, self.steps = solver, recording.steps

        def factorise(self, triplets, tolerance):
            self.steps.append((triplets.copy(), tolerance, []))
            return self.solver.factorise(triplets, tolerance)

        def solve(self, vector):
            self.steps[-1][2].append(vector.copy())
            self.solver.solve(vector)

    def open_recorder(session, owner, size, rows, columns):
        open_solver(session, owner, size, rows, columns)
        recordings.append(Recording(size, rows - 1, columns - 1))
        session.solvers[owner] = Recorder(session.solvers[owner], recordings[-1])

    with patch.object(Session, "open", open_recorder):
        solve_presolved(model, QUIET | {"max_iter": iterations}, fallback=False, **NO_RULES)
    return max(recordings, key=lambda recording: len(recording.steps))


class Stopwatch(Counter):
    @contextmanager
    def timing(self, part):
        started = time.perf_counter()
        yield
        self[part] += time.perf_counter() - started


def replay_ours(recording, watch, threads=1):
    """Yields a solution for each right side."""
    os.environ["OPENBLAS_NUM_THREADS"] = str(threads)

    class Timed(SparseSolver):
        def _analyse(self, *arguments):
            before = watch["analysis"]
            with watch.timing("analysis"):
                super()._analyse(*arguments)
            watch["factors"] -= watch["analysis"] - before

    with watch.timing("analysis"):
        solver = Timed(SymbolicAnalysis(SymmetricPattern(recording.size, recording.rows, recording.columns)))
    for values, tolerance, rights in recording.steps:
        recording.triplets[:] = values
        with watch.timing("factors"):
            solver.factorise(recording.triplets, tolerance)
        for x in map(np.copy, rights):
            with watch.timing("solves"):
                solver.solve(x)
            yield x


def replay_pardiso(setting, uppers, recording, watch):
    # Ipopt's first matrix has no Hessian in it, so the matching gets the second.
    with watch.timing("analysis"):
        solver = Pardiso(uppers[:2][-1], setting)
    for upper, (_, _, rights) in zip(uppers, recording.steps, strict=True):
        with watch.timing("factors"):
            solver.factorise(upper)
        for right in rights:
            with watch.timing("solves"):
                x = solver.solve(right)
            yield x
    solver.release()


def measure(replay, recording, uppers, patience=np.inf):
    """The times and the largest backward error. It gives up on a replay that is too slow, with NaN."""
    watch, errors = Stopwatch(), [0.0]
    systems = [
        (upper, right) for upper, step in zip(uppers, recording.steps, strict=True) for right in step[2]
    ]
    for x, (upper, right) in zip(replay(recording, watch), systems, strict=True):
        residual = upper @ x + x @ upper - upper.diagonal() * x - right
        size = np.abs(upper.data).max() * np.abs(x).max() + np.abs(right).max()
        errors.append(np.abs(residual).max() / max(size, 1e-300))
        if watch.total() > patience:
            return watch, NAN
    return watch, np.max(errors)


def in_a_fork(function, *arguments):
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=lambda: sender.send(function(*arguments)))
    process.start()
    process.join()
    return receiver.recv() if receiver.poll() else None


def added_megabytes(replay, recording):
    """The rise of the peak resident size, without the code of libraries. It needs Linux and glibc."""

    def resident(name):
        return int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024

    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = resident("RssAnon")
    for _ in replay(recording, Stopwatch()):
        pass
    return resident("VmHWM") - resident("RssFile") - before


def tuned_pardiso(recording, uppers, settings):
    """The fastest accurate setting, or else the most accurate."""
    ranks, fastest = {}, np.inf
    for setting in settings:
        replay = partial(replay_pardiso, setting, uppers)
        watch, error = in_a_fork(measure, replay, recording, uppers, fastest) or (None, NAN)
        if error < TOLERATED_ERROR:
            fastest = min(fastest, watch.total())
        if not np.isnan(error):
            ranks[setting] = max(error, TOLERATED_ERROR), watch.total()
    return min(ranks, key=ranks.get)


def compare(name, recording, arguments):
    uppers, replays = [recording.upper(step[0]) for step in recording.steps], {"ours": replay_ours}
    if arguments.threads > 1:
        replays = {
            f"ours, {arguments.threads} threads": partial(replay_ours, threads=arguments.threads)
        } | replays
    if not arguments.alone and load_mkl():
        named = dict(text.rpartition(":")[::2] for text in arguments.setting)
        setting = named.get(name) or tuned_pardiso(recording, uppers, SETTINGS)
        replays[setting] = partial(replay_pardiso, setting, uppers)
    megabytes = [in_a_fork(added_megabytes, replay, recording) or NAN for replay in replays.values()]
    runs = [
        [measure(replay, recording, uppers) for replay in replays.values()] for _ in range(arguments.repeats)
    ]
    best = [min(column, key=lambda run: run[0].total()) for column in zip(*runs, strict=True)]
    for solver, (watch, error), memory in zip(replays, best, megabytes, strict=True):
        times = "".join(f"{watch[part]:9.4f}" for part in ("analysis", "factors", "solves"))
        ratios = f"{best[-1][0].total() / watch.total():7.2f}x{memory / megabytes[-1]:6.2f}x"
        print(f"{name:18}{solver:26}{times}{watch.total():9.4f}{memory:7.1f}{error:9.1e}{ratios}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("models", nargs="*", default=["square-60", "cube-14"], help="as for speed.py")
    add("--iterations", type=int, default=40, help="of Ipopt, at most (40)")
    add("--repeats", type=int, default=3, help="of which the fastest counts (3)")
    add(
        "--setting", action="append", default=[], metavar="MODEL:NAME", help="spares the search for PARDISO's"
    )
    add("--threads", type=int, default=1, help="for one more replay through our solver")
    add("--alone", action="store_true", help="without PARDISO")
    arguments = parser.parse_args()
    print(HEADING)
    for name, build in find_models(arguments.models, parser).items():
        compare(name, record(bare(build()), arguments.iterations), arguments)


if __name__ == "__main__":
    main()
