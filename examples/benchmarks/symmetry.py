"""A symmetric LP: folding beside plain Ipopt, and unfolding beside HiGHS's crossover.

With model files, it shows instead what the search for symmetry costs beside the plain solve.
"""

from contenders import QUIET, configured, solve_plain, solve_presolved  # isort: skip

import argparse
import time
from pathlib import Path

import highspy
from grid_cover import Grid

from presolve_tnlp import read_model, wrap_with_presolve


def highs_seconds(grid, crossover):
    lp, matrix = highspy.HighsLp(), grid.matrix.tocsc()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = grid.cost, grid.lb, grid.ub
    lp.row_lower_, lp.row_upper_ = grid.cl, grid.cu
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    highs = highspy.Highs()
    options = {"output_flag": False, "solver": "ipm", "run_crossover": crossover, "presolve": "off"}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.passModel(lp)
    started = time.perf_counter()
    highs.run()
    return time.perf_counter() - started


def fold_and_unfold(grid):
    plain, folded = (solver(grid, QUIET) for solver in (solve_plain, solve_presolved))
    ratio = plain.seconds / folded.seconds
    print(f"{grid.n} variables, {grid.m} rows")
    print(f"plain Ipopt  {plain.seconds:7.3f} s  objective {plain.objective:.6f}")
    print(f"folded       {folded.seconds:7.3f} s  objective {folded.objective:.6f}  {ratio:.0f}x")

    info = configured(wrap_with_presolve(grid, vertex=True), grid, QUIET).solve(grid.x0)[1]
    print(f"unfolding    {info['presolve'].stage_seconds['vertex']:7.3f} s  objective {info['obj_val']:.6f}")
    without, with_crossover = highs_seconds(grid, "off"), highs_seconds(grid, "on")
    print(f"HiGHS: interior point {without:.3f} s, its crossover {with_crossover - without:.3f} s more")


def search_cost(path):
    model = read_model(path)
    plain = solve_plain(model, QUIET | {"max_wall_time": 60.0})
    search = wrap_with_presolve(model).presolve(model.x0).report.rules["symmetry"]
    print(
        f"{path.name:20}{model.n:7} variables, {search.variables:5} folded away; search "
        f"{1e3 * search.seconds:6.1f} ms, {search.seconds / plain.seconds:6.2%} of the plain solve"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="model files")
    parser.add_argument("--side", type=int, default=72, help="cells along one side of the grid (72)")
    arguments = parser.parse_args()
    for path in arguments.files:
        search_cost(path)
    if not arguments.files:
        fold_and_unfold(Grid(arguments.side))


if __name__ == "__main__":
    main()
