"""`python -m presolve_tnlp.run [options] script.py [args]` runs a script, or a module, under `patch`."""

from __future__ import annotations

import os
import runpy
import shlex
import sys
from collections import Counter
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from .api.patch_state import LISTENERS
from .patching import patch

if TYPE_CHECKING:
    from .plan.options import PresolveOptions
    from .plan.report import Report

USAGE = """usage: python -m presolve_tnlp.run [options] script.py [args]
       python -m presolve_tnlp.run [options] -m module [args]

Runs it with presolve behind cyipopt, CasADi and Pyomo's Ipopt. The options come before it:
  --diagnostics         end with one summary of all solves on standard error
  presolve_NAME=VALUE   any of presolve's options, as for the command presolve-tnlp; also --NAME=VALUE"""
# The solvers of a script have no names, and their sizes are checked when they are built.
_ANY_MODEL: Any = SimpleNamespace(variable_names=None, constraint_names=None, n=sys.maxsize, m=sys.maxsize)
MOST_LINES = 10


class Summary:
    """Sums only, since a script may solve without end."""

    def __init__(self) -> None:
        self.solves, self.iterations, self.presolve_seconds = 0, 0, 0.0
        self.shapes, self.failures, self.remarks = Counter[str](), Counter[str](), Counter[str]()

    def add(self, report: Report, status: int) -> None:
        from .ipopt.status import SUCCESSES
        from .plan.report_text import remark_lines, sizes, verdict_lines

        self.solves += 1
        self.iterations += report.iterations
        self.presolve_seconds += report.presolve_seconds
        self.shapes[f"{sizes(report)}, linear solver {report.linear_solver or 'not needed'}"] += 1
        if status not in SUCCESSES:
            self.failures[next(verdict_lines(report)).partition("\n")[0]] += 1
        self.remarks.update(remark_lines(report))

    def __str__(self) -> str:
        if not self.solves:
            return "presolve: 0 solves; the script did not reach Ipopt through cyipopt, CasADi or Pyomo"
        lines = [
            f"presolve: {self.solves} solve(s), {self.solves - self.failures.total()} successful, "
            f"{self.iterations} iteration(s), {1e3 * self.presolve_seconds:.1f} ms in presolve"
        ]
        for counts in (self.failures, self.shapes, self.remarks):
            lines += [f"  {count} x {text}" for text, count in counts.most_common(MOST_LINES)]
            lines += [f"  and {len(counts) - MOST_LINES} more"] if len(counts) > MOST_LINES else []
        return "\n".join(lines)


def main(arguments: list[str]) -> int:
    if arguments[:1] in (["-h"], ["--help"]):
        print(USAGE)
        return 0
    try:
        options, command = _parse(arguments)
    except (ValueError, TypeError) as error:
        print(f"presolve_tnlp.run: {error}\n{USAGE}", file=sys.stderr)
        return 2
    summary = Summary()
    LISTENERS.append(summary.add)
    # Never undone, since the script's threads and exit handlers may go on solving.
    patch(options=options)
    try:
        return _run_as_main(command)
    finally:
        LISTENERS.remove(summary.add)
        if summary.solves or (options and options.diagnostics):
            sys.stdout.flush()
            print(summary, file=sys.stderr)


def _parse(arguments: list[str]) -> tuple[PresolveOptions | None, list[str]]:
    """Presolve's options, and the script or `-m` and the module, with its arguments."""
    texts, command = {}, list(arguments)
    while command and (command[0].startswith("--") or ("=" in command[0] and not os.path.exists(command[0]))):
        key, sign, text = command.pop(0).removeprefix("--").partition("=")
        key = key.replace("-", "_")
        texts[key if key.startswith("presolve") else f"presolve_{key}"] = text if sign else "yes"
    if command and command[0].startswith("-m") and command[0] != "-m":
        command[:1] = "-m", command[0][2:]
    if command in ([], ["-m"]):
        raise ValueError("name the script or the module to run")
    if command[0] != "-m" and not os.path.exists(command[0]):
        raise ValueError(f"there is no script {command[0]!r}")
    return _options(texts), command


def _options(texts: dict[str, str]) -> PresolveOptions | None:
    """Checking options imports NumPy, so without any the script is the first to do that."""
    words = shlex.split(os.environ.get("presolve_tnlp_options", ""))  # noqa: SIM112
    if not (texts or words):
        return None
    from .api.ampl.text_options import pairs, split_options

    inherited = {key: text for key, text in pairs(words) if key.startswith("presolve")}
    return split_options(inherited | texts, _ANY_MODEL)[0]


def _run_as_main(command: list[str]) -> int:
    """As Python would: a script's folder leads the import path, and a traceback starts in the user's code."""
    try:
        if command[0] == "-m":
            sys.argv[:] = ["-m", *command[2:]]
            runpy.run_module(command[1], run_name="__main__", alter_sys=True)
        else:
            sys.argv[:] = command
            if not getattr(sys.flags, "safe_path", False):
                sys.path[0] = os.path.dirname(os.path.realpath(command[0]))
            runpy.run_path(command[0], run_name="__main__")
    except Exception as error:
        ours = (__file__, runpy.run_path.__code__.co_filename)
        entry = error.__traceback__
        while entry and entry.tb_frame.f_code.co_filename in ours:
            entry = entry.tb_next
        sys.excepthook(type(error), error.with_traceback(entry), entry)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
