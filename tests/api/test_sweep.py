"""Pickling, and sweeps on executors."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import casadi
import pytest
from distillation import Distillation
from planted import planted_lp
from support import QUIET, assert_kkt, solve, wrap

from presolve_tnlp import Problem, sweep
from presolve_tnlp.casadi import nlpsol

VALUES = [(1.6, 0.5), (1.6, 0.4), "no pair", (2.0, 0.5), (2.5, 0.6), (1.8, 0.3)]
NO_WEB = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


def column(value):
    volatility, feed_fraction = value
    return Distillation(steps=6, trays=8, volatility=volatility, feed_fraction=feed_fraction)


def build(value):
    problem = column(value)
    return wrap(problem), problem.x0


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


def assert_swept(instances, workers):
    assert [instance.value for instance in instances] == VALUES
    failed = instances.pop(2)
    assert not failed.solved and "too many values to unpack" in failed.error
    for instance in instances:
        problem = column(instance.value)
        assert instance.solved and instance.error is None
        assert_kkt(problem, instance.info)
        assert instance.info["x"] == pytest.approx(solve(problem, enabled=False)["x"], abs=1e-5)
    assert sum(instance.info["presolve"].plan == "new" for instance in instances) <= workers


def test_without_an_executor():
    assert_swept(sweep(build, iter(VALUES)), 1)


def test_threads():
    with ThreadPoolExecutor(2) as executor:
        assert_swept(sweep(build, VALUES, executor), 2)


def test_a_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_swept(sweep(build, VALUES, executor), 2)
        (unsendable,) = sweep(lambda value: build(value), VALUES[:1], executor)
    assert "pickle" in unsendable.error


def test_a_dask_cluster_on_loopback():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=NO_WEB,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_swept(sweep(build, VALUES, client.get_executor()), 2)


def test_instances_may_differ_in_structure_and_in_every_number():
    problems = [Distillation(5, 8), Distillation(6, 8), Distillation(6, 8, horizon=9.0), planted_lp(0)[0]]
    problems += [planted_lp(0, badly_scaled=True)[0]]
    for instance in sweep(lambda problem: (wrap(problem), problem.x0), problems):
        assert instance.solved, instance.error
        assert_kkt(instance.value, instance.info, 1e-5)


def test_a_wrong_build_function_is_named():
    with pytest.raises(TypeError, match="build must be a function"):
        sweep(VALUES, build)
    assert "build must return (nlp, x0)" in sweep(column, VALUES[:1])[0].error


@pytest.mark.parametrize("options", [{}, {"reduced_space": True}, {"aggregation": "lm"}])
def test_a_wrapped_problem_pickles_before_and_after_solving(options, engine):
    problem = column(VALUES[0])
    nlp = wrap(problem, engine=engine, **options)
    before = copied(nlp)
    nlp.solve(problem.x0)
    info = nlp.solve(problem.x0)[1]
    for twin in (before, copied(nlp)):
        assert twin.solve(problem.x0)[1]["x"] == pytest.approx(info["x"], abs=1e-8)
    assert copied(info)["presolve"] == info["presolve"]


class Parabola(Problem):
    def objective(self, x):
        return (x[0] - 3) ** 2

    def gradient(self, x):
        return 2 * (x - 3)


def test_a_subclass_pickles_with_its_options():
    nlp = Parabola(1, 0, ub=[1.0])
    for name, value in (QUIET | {"max_iter": 1}).items():
        nlp.add_option(name, value)
    assert copied(nlp).solve([0.0])[1]["status"] == -1


@pytest.mark.parametrize("name", ["paper/opf118", "netlib/afiro"])
def test_models_from_files_pickle(corpus, name):
    model = corpus(name)
    nlp = wrap(model)
    info = nlp.solve(model.x0)[1]
    for twin in (copied(nlp), wrap(copied(model))):
        again = twin.solve(model.x0)[1]
        assert again["obj_val"] == pytest.approx(info["obj_val"], rel=1e-9)
        assert again["presolve"].n_reduced == info["presolve"].n_reduced


@pytest.mark.parametrize("symbols", [casadi.SX, casadi.MX])
def test_nlpsol_pickles(symbols):
    x, p = symbols.sym("x", 2), symbols.sym("p")
    nlp = {"x": x, "p": p, "f": casadi.sumsqr(x), "g": x[0] - 2 * x[1] - p}
    twin = copied(nlpsol("s", "ipopt", nlp, {"print_time": False, "ipopt": QUIET}))
    assert twin(p=5, lbg=0, ubg=0)["x"].nonzeros() == pytest.approx([1, -2])
    assert copied(twin.stats())["presolve"].n_reduced == 1
