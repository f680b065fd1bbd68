"""Plain Ipopt beside presolved on small CUTEst problems, given as black-box callbacks.

The problems are the S2MPJ translations in the `optiprofiler` package.
"""

import argparse
import csv
import importlib
import importlib.util
import sys
import warnings
from pathlib import Path

import numpy as np

from presolve_tnlp import wrap_with_presolve

SOLVED = (0, 1, 6)


def library_folder():
    return Path(importlib.util.find_spec("optiprofiler").origin).parent / "problem_libs" / "s2mpj"


def names_with_equalities(letters, max_size):
    with open(library_folder() / "probinfo_python.csv") as file:
        rows = [
            row for row in csv.DictReader(file) if row["problem_name"][0] in letters and row["m_eq"].isdigit()
        ]
    return [
        row["problem_name"]
        for row in rows
        if int(row["m_eq"]) > 0 and max(int(row["dim"]), int(row["mcon"])) <= max_size
    ]


class Cutest:
    """Dense derivatives and no declared structure: presolve has to find out everything."""

    def __init__(self, name):
        for folder in (library_folder() / "src", library_folder() / "src" / "python_problems"):
            if str(folder) not in sys.path:
                sys.path.append(str(folder))
        self._problem = problem = getattr(importlib.import_module(name), name)()
        self._has_objective = len(getattr(problem, "objgrps", ())) > 0 or hasattr(problem, "H")
        self.x0, self.lb, self.ub = problem.x0.ravel(), problem.xlower.ravel(), problem.xupper.ravel()
        self.cl, self.cu = problem.clower.ravel(), problem.cupper.ravel()

    def objective(self, x):
        return np.ravel(self._problem.fx(x[:, None]))[0] if self._has_objective else 0.0

    def gradient(self, x):
        return _dense(self._problem.fgx(x[:, None])[1]) if self._has_objective else np.zeros(x.size)

    def constraints(self, x):
        return self._problem.cx(x[:, None])

    def jacobian(self, x):
        return _dense(self._problem.cJx(x[:, None])[1])

    def hessian(self, x, lagrange, obj_factor):
        total = np.zeros((x.size, x.size))
        if self._has_objective:
            total += obj_factor * _dense(self._problem.fgHx(x[:, None])[2])
        for weight, row_hessian in zip(lagrange, self._problem.cJHx(x[:, None])[2], strict=True):
            total += weight * _dense(row_hessian)
        return total[np.tril_indices(x.size)]


def _dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)


def solve(problem, seconds=20.0, **presolve_options):
    nlp = wrap_with_presolve(problem, **presolve_options)
    for name, value in {"print_level": 0, "sb": "yes", "max_cpu_time": seconds}.items():
        nlp.add_option(name, value)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return nlp.solve(problem.x0)[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="problems to run instead of the selection")
    parser.add_argument("--letters", default="ABCDEFGH", help="first letters of the names")
    parser.add_argument("--max-size", type=int, default=50, help="most variables, and most constraints")
    parser.add_argument("--seconds", type=float, default=10.0, help="time limit of each solve")
    arguments = parser.parse_args()
    counts = dict.fromkeys(["problems", "plain solves", "reduced", "lost", "gained", "fell back"], 0)
    for name in arguments.names or names_with_equalities(arguments.letters, arguments.max_size):
        problem = Cutest(name)
        plain = solve(problem, arguments.seconds, enabled=False)
        ours = solve(problem, arguments.seconds)
        report, was_solved, is_solved = ours["presolve"], plain["status"] in SOLVED, ours["status"] in SOLVED
        reduced = (report.n_reduced, report.m_reduced) != (report.n_original, report.m_original)
        flags = [
            True,
            was_solved,
            reduced,
            was_solved > is_solved,
            is_solved > was_solved,
            bool(report.fallback),
        ]
        for key, flag in zip(counts, flags, strict=True):
            counts[key] += flag
        print(
            f"{name:11}{report.n_original:4} ->{report.n_reduced:4}"
            f"  status {plain['status']:3} {ours['status']:3}"
            f"  iterations {plain['presolve'].iterations:4} {report.iterations:4}"
            f"  objective {plain['obj_val']:13.6e} {ours['obj_val']:13.6e}  {report.fallback or ''}",
            flush=True,
        )
    print(", ".join(f"{key}: {count}" for key, count in counts.items()))


if __name__ == "__main__":
    main()
