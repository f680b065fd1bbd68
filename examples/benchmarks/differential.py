"""Generated problems, each solved by plain Ipopt and by us, and then changed and solved again.

It counts what the promise rules out: wrong successes, lost problems, successes that became "acceptable",
and answers that differ between a used solver and a fresh one. It exits with 1 if there are any.
"""

from contenders import QUIET  # isort: skip

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import casadi
import numpy as np
from generated import generate
from habits import BlackBox, Fragile, LatestEvaluation, OtherUnits

from presolve_tnlp import wrap_with_presolve
from presolve_tnlp.casadi import nlpsol


class Setting(NamedTuple):
    """Ipopt's options. With a `habit` both sides get callbacks. `slack` loosens the oracle."""

    ipopt: dict
    habit: type | None = None
    weight: float = 1.0
    slack: float = 1.0


L_BFGS = {"hessian_approximation": "limited-memory"}
SETTINGS = {
    "default": Setting({}),
    "max_iter=100": Setting({"max_iter": 100}),
    "L-BFGS": Setting(L_BFGS),
    "other units": Setting({"nlp_scaling_method": "user-scaling", "bound_relax_factor": 0.0}, OtherUnits),
    "latest values": Setting({}, LatestEvaluation),
    "fragile": Setting({}, Fragile),
    "loosened": Setting({"acceptable_tol": 1e-2, "acceptable_iter": 1}, slack=1e3),
    "impossible": Setting({"tol": 1e-18, "max_iter": 500}),
    "differences": Setting({"jacobian_approximation": "finite-difference-values", "tol": 1e-5}, slack=1e3),
    "cost of 1e6": Setting({}, weight=1e6),
    "penalty": Setting({"line_search_method": "penalty"}),
    "full steps": Setting({"accept_every_trial_step": "yes", "mu_strategy": "adaptive"}),
}
STATUSES = {"Solve_Succeeded": 0, "Solved_To_Acceptable_Level": 1, "Feasible_Point_Found": 1}
FAULTS = ("wrong", "lost", "downgraded", "history")


class Answer(NamedTuple):
    """Any failure has status -1."""

    status: int
    objective: float
    x: np.ndarray
    lam_x: np.ndarray
    lam_g: np.ndarray
    iterations: int
    report: object


def through_casadi(make, nlp, ipopt, **extra):
    solver = make(
        "s", "ipopt", nlp, {"print_time": False, "show_eval_warnings": False, "ipopt": QUIET | ipopt} | extra
    )

    def solve(inputs):
        found, stats = solver(**inputs), solver.stats()
        vectors = (found[key].full().ravel() for key in ("x", "lam_x", "lam_g"))
        status = STATUSES.get(stats["return_status"], -1)
        return Answer(status, float(found["f"]), *vectors, stats["iter_count"], stats.get("presolve"))

    solve.solver = solver
    return solve


def through_callbacks(problem, inputs, ipopt, options):
    x_unit, g_unit = problem.x_unit, problem.g_unit
    nlp = wrap_with_presolve(problem, cl=inputs["lbg"], cu=inputs["ubg"], **options)
    for name, value in (QUIET | ipopt).items():
        nlp.add_option(name, value)
    if np.ndim(x_unit):
        nlp.set_problem_scaling(1.0, 1 / x_unit, 1 / g_unit)

    def solve(inputs):
        problem.p = inputs["p"]
        nlp.set_bounds(lb=inputs["lbx"] * x_unit, ub=inputs["ubx"] * x_unit)
        nlp.set_bounds(cl=inputs["lbg"] * g_unit, cu=inputs["ubg"] * g_unit)
        x, info = nlp.solve(inputs["x0"] * x_unit)
        status, report = {0: 0, 1: 1, 6: 1}.get(info["status"], -1), info["presolve"]
        multipliers = (info["mult_x_U"] - info["mult_x_L"]) * x_unit, info["mult_g"] * g_unit
        return Answer(status, info["obj_val"], x / x_unit, *multipliers, report.iterations, report)

    return solve


def is_kkt_point(functions, inputs, answer, slack):
    """With CasADi's derivatives and none of our code, relative to the terms of each sum."""
    x, tolerance = answer.x, slack * (1e-6 if answer.status == 0 else 1e-4)
    gradient = functions.get_function("nlp_grad_f")(x, inputs["p"])[1].full().ravel()
    g, jacobian = functions.get_function("nlp_jac_g")(x, inputs["p"])
    jacobian, values = jacobian.sparse(), np.append(g.full(), x)
    scale = max(1.0, np.abs(gradient).max(), (abs(jacobian).T @ np.abs(answer.lam_g)).max())
    sizes = np.maximum(1.0, np.append(abs(jacobian) @ np.maximum(1.0, np.abs(x)), np.abs(x)))
    lower, upper = np.append(inputs["lbg"], inputs["lbx"]), np.append(inputs["ubg"], inputs["ubx"])
    multipliers = np.append(answer.lam_g, answer.lam_x)
    room = np.minimum(np.where(multipliers > 0, upper - values, values - lower) / sizes, 1.0)
    return (
        (np.maximum(lower - values, values - upper) <= tolerance * sizes).all()
        and np.abs(gradient + jacobian.T @ answer.lam_g + answer.lam_x).max() <= 100 * tolerance * scale
        and (np.abs(multipliers) * room).max() <= 100 * tolerance * scale
    )


def changed(inputs, random):
    """Other parameters, and at times other bounds or another start."""
    new = inputs | {"p": random.uniform(0.6, 1.4, 2)}
    if random.random() < 0.5:
        new["ubx"] = inputs["ubx"] * random.uniform(0.8, 1.2)
    if random.random() < 0.3:
        pinned = (np.arange(inputs["x0"].size) == np.argmax(np.isfinite(inputs["ubx"]))) & np.isfinite(
            new["ubx"]
        )
        new["lbx"] = np.where(pinned, new["ubx"], inputs["lbx"])
    if random.random() < 0.5:
        new["x0"] = inputs["x0"] * random.uniform(0.5, 1.5, inputs["x0"].size)
    return new


def compare(seed, settings=tuple(SETTINGS), changes=2, **options):
    """The problem's name, and what happened as (setting, event) pairs with their counts."""
    model, events = generate(seed), Counter()
    natural, inputs = model.finish()
    for setting in settings:
        ipopt, habit, weight, slack = SETTINGS[setting]
        nlp = natural | {"f": weight * natural["f"]}
        functions, twin = through_casadi(casadi.nlpsol, nlp, {}).solver, None
        if habit:
            twin = habit(functions, inputs)
            plain = through_callbacks(twin, inputs, ipopt, {"enabled": False})(inputs)
        else:
            plain = through_casadi(casadi.nlpsol, nlp, ipopt)(inputs)
        if habit or seed // 10 % 2:
            ours = partial(
                through_callbacks, (habit or BlackBox)(functions, inputs, twin), inputs, ipopt, options
            )
        else:
            ours = partial(through_casadi, nlpsol, nlp, ipopt, presolve=options)
        solver = ours()
        found = solver(inputs)
        both, gap = plain.status >= 0 and found.status >= 0, found.objective - plain.objective
        differs = both and abs(gap) > 1e-4 * slack * max(weight, abs(plain.objective))
        is_right = partial(is_kkt_point, functions, inputs, slack=slack)
        counts = {
            "plain solves": plain.status >= 0,
            "we solve": found.status >= 0,
            "wrong": found.status >= 0 and not is_right(found) and (plain.status < 0 or is_right(plain)),
            "lost": plain.status >= 0 > found.status,
            "downgraded": (plain.status, found.status) == (0, 1) and "acceptable_tol" not in ipopt,
            "worse minimum": differs and gap > 0,
            "better minimum": differs and gap < 0,
            "fallbacks": plain.status >= 0 and bool(found.report.fallback),
            "plain iterations": both * plain.iterations,
            "our iterations": both * found.iterations,
            "variables": found.report.n_original,
            "variables left": found.report.n_reduced,
            "later solves": 0,
            "plans kept": 0,
            "history": 0,
        }
        for _ in range(changes if seed % 7 == list(SETTINGS).index(setting) < 3 else 0):
            other = changed(inputs, model.random)
            used, fresh = solver(other), ours()(other)
            counts["later solves"] += 1
            counts["plans kept"] += used.report.plan != "new"
            counts["history"] += used.status != fresh.status or not np.allclose(used.x, fresh.x, 1e-7, 1e-7)
        events.update({(setting, event): int(count) for event, count in counts.items()})
    return model.name, events


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=list(SETTINGS))
    parser.add_argument("--changes", type=int, default=2, help="later solves, on three problems in seven")
    parser.add_argument("--whole", action="store_true", help="run all rules, also where they do not pay")
    parser.add_argument("--workers", type=int, default=1)
    arguments, totals = parser.parse_args(), Counter()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.problems)
    options = {"linear": True} if arguments.whole else {}
    with ProcessPoolExecutor(arguments.workers) as executor:
        results = executor.map(
            partial(compare, settings=arguments.settings, changes=arguments.changes, **options), seeds
        )
        for seed, (name, events) in zip(seeds, results, strict=True):
            totals.update(events)
            for (setting, event), count in events.items():
                if count and event in (*FAULTS, "worse minimum"):
                    print(f"seed {seed} ({name}), {setting}: {event}", flush=True)
    print(f"{len(seeds)} problems".ljust(18) + "".join(f"{setting:>14}" for setting in arguments.settings))
    for event in dict.fromkeys(event for _, event in totals):
        print(f"{event:18}" + "".join(f"{totals[setting, event]:14,}" for setting in arguments.settings))
    return any(count for (_, event), count in totals.items() if event in FAULTS)


if __name__ == "__main__":
    sys.exit(main())
