"""The flowsheet of idaes_cold_start.py after IDAES's own routines, with and without presolve."""

import contenders  # noqa: F401  # isort: skip

import argparse
import logging
import statistics
import time

import idaes
import pyomo.environ as pyo
from idaes.core.util.initialization import propagate_state
from idaes_cold_start import build, set_stream


def initialise(plant):
    """IDAES's own routines, unit by unit, from a guess for the recycle."""
    set_stream(plant.mixer.recycle, 2, 375, 0.2)
    for unit, arc in (
        (plant.mixer, plant.mixed),
        (plant.heater, plant.heated),
        (plant.column, plant.bottoms),
        (plant.splitter, None),
    ):
        unit.initialize(outlvl=logging.ERROR)
        if arc:
            propagate_state(arc)
    plant.mixer.recycle.unfix()


def ask_for_least_heat(plant):
    column = plant.column
    for ratio in (column.condenser.reflux_ratio, column.reboiler.boilup_ratio):
        ratio.unfix()
        ratio.setlb(0.5)
        ratio.setub(8)
    plant.top = pyo.Constraint(expr=column.condenser.distillate.mole_frac_comp[0, "benzene"] >= 0.95)
    plant.bottom = pyo.Constraint(expr=column.reboiler.bottoms.mole_frac_comp[0, "toluene"] >= 0.95)
    plant.heat = pyo.Objective(expr=1e-6 * column.reboiler.heat_duty[0])


def compare(title, model, repeats):
    """Both sides take turns from one start. Pyomo's writing and loading are in `whole`, not in `solve`."""
    start = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]
    runs = {"no": [], "yes": []}
    for _ in range(repeats):
        for presolve, times in runs.items():
            for variable, value in start:
                variable.set_value(value, skip_validation=True)
            twin, solver = model.clone(), pyo.SolverFactory("presolve_tnlp", options={"presolve": presolve})
            began = time.perf_counter()
            ending = solver.solve(twin).solver
            heat = twin.plant.column.reboiler.heat_duty[0].value
            times.append((time.perf_counter() - began, ending.time, ending, solver.diagnostics, heat))
    for presolve, times in runs.items():
        whole, solve = (statistics.median(run[k] for run in times) for k in (0, 1))
        ending, report, heat = times[-1][2:]
        print(
            f"{title}, presolve={presolve}: {ending.termination_condition}, {report.n_original} -> "
            f"{report.n_reduced} variables, {report.iterations} iterations, solve {solve:.3f} s, whole "
            f"{whole:.3f} s, reboiler {heat / 1e3:.3f} kW, fallback: {report.fallback}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trays", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    idaes.cfg.default_solver = "presolve_tnlp"
    model = build(arguments.trays)
    initialise(model.plant)
    compare("simulation", model, arguments.repeats)
    pyo.assert_optimal_termination(pyo.SolverFactory("presolve_tnlp").solve(model))
    ask_for_least_heat(model.plant)
    compare("optimisation", model, arguments.repeats)


if __name__ == "__main__":
    main()
