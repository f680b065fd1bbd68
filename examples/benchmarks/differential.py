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

from presolve_tnlp import wrap_with_presolve
from presolve_tnlp.casadi import nlpsol

SETTINGS = {
    "default": {},
    "max_iter=100": {"max_iter": 100},
    "L-BFGS": {"hessian_approximation": "limited-memory"},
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


class BlackBox:
    """The functions of a CasADi solver as bare callbacks, so that presolve has only probing to go by."""

    def __init__(self, solver):
        self.f, self.g, self.df, self.dg, self.h = (
            solver.get_function(f"nlp_{name}") for name in ("f", "g", "grad_f", "jac_g", "hess_l")
        )
        self.jacobianstructure = self.dg.sparsity_out(1).get_triplet
        self.hessianstructure = lambda: self.h.sparsity_out(0).get_triplet()[::-1]
        self.objective = lambda x: float(self.f(x, self.p))
        self.gradient = lambda x: self.df(x, self.p)[1].full()
        self.constraints = lambda x: self.g(x, self.p).nonzeros()
        self.jacobian = lambda x: self.dg(x, self.p)[1].nonzeros()
        self.hessian = lambda x, lagrange, factor: self.h(x, self.p, factor, lagrange).nonzeros()


def through_callbacks(functions, inputs, ipopt, options):
    problem = BlackBox(functions)
    nlp = wrap_with_presolve(problem, cl=inputs["lbg"], cu=inputs["ubg"], **options)
    for name, value in (QUIET | ipopt).items():
        nlp.add_option(name, value)

    def solve(inputs):
        problem.p = inputs["p"]
        nlp.set_bounds(lb=inputs["lbx"], ub=inputs["ubx"], cl=inputs["lbg"], cu=inputs["ubg"])
        x, info = nlp.solve(inputs["x0"])
        status, report = {0: 0, 1: 1, 6: 1}.get(info["status"], -1), info["presolve"]
        lam_x = info["mult_x_U"] - info["mult_x_L"]
        return Answer(status, info["obj_val"], x, lam_x, info["mult_g"], report.iterations, report)

    return solve


def is_kkt_point(functions, inputs, answer):
    """With CasADi's derivatives and none of our code, relative to the terms of each sum."""
    x, tolerance = answer.x, 1e-6 if answer.status == 0 else 1e-4
    gradient = functions.get_function("nlp_grad_f")(x, inputs["p"])[1].full().ravel()
    g, jacobian = functions.get_function("nlp_jac_g")(x, inputs["p"])
    jacobian, values = jacobian.sparse(), np.append(g.full(), x)
    scale = max(1.0, np.abs(gradient).max(), (abs(jacobian).T @ np.abs(answer.lam_g)).max())
    sizes = np.maximum(1.0, np.append(abs(jacobian) @ np.maximum(1.0, np.abs(x)), np.abs(x)))
    lower, upper = np.append(inputs["lbg"], inputs["lbx"]), np.append(inputs["ubg"], inputs["ubx"])
    multipliers = np.append(answer.lam_g, answer.lam_x)
    slack = np.minimum(np.where(multipliers > 0, upper - values, values - lower) / sizes, 1.0)
    return (
        (np.maximum(lower - values, values - upper) <= tolerance * sizes).all()
        and np.abs(gradient + jacobian.T @ answer.lam_g + answer.lam_x).max() <= 100 * tolerance * scale
        and (np.abs(multipliers) * slack).max() <= 100 * tolerance * scale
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
    nlp, inputs = model.finish()
    functions = through_casadi(casadi.nlpsol, nlp, {}).solver

    def ours(ipopt):
        if seed // 10 % 2:
            return through_callbacks(functions, inputs, ipopt, options)
        return through_casadi(nlpsol, nlp, ipopt, presolve=options)

    for setting in settings:
        plain, solver = through_casadi(casadi.nlpsol, nlp, SETTINGS[setting])(inputs), ours(SETTINGS[setting])
        found = solver(inputs)
        both, gap = plain.status >= 0 and found.status >= 0, found.objective - plain.objective
        differs = both and abs(gap) > 1e-4 * max(1.0, abs(plain.objective))
        counts = {
            "plain solves": plain.status >= 0,
            "we solve": found.status >= 0,
            "wrong": found.status >= 0 and not is_kkt_point(functions, inputs, found),
            "lost": plain.status >= 0 > found.status,
            "downgraded": (plain.status, found.status) == (0, 1),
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
        for _ in range(changes if seed % 7 == list(SETTINGS).index(setting) else 0):
            other = changed(inputs, model.random)
            used, fresh = solver(other), ours(SETTINGS[setting])(other)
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
