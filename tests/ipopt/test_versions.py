"""What differs between versions of Ipopt comes out as it does without presolve. See `make oldest`."""

import re

import numpy as np
import pytest

import presolve_tnlp


class Nearest:
    """To a point outside the bounds, under one row."""

    def __init__(self, size, scale):
        self.target = scale * np.linspace(-1, 2, size)

    def objective(self, x):
        return ((x - self.target) ** 2).sum()

    def gradient(self, x):
        return 2 * (x - self.target)

    def constraints(self, x):
        return np.array([x.sum()])

    def jacobian(self, x):
        return np.ones_like(x)


def solve(kind, size, scale, options=(), **presolve):
    nlp = kind(
        size, 1, Nearest(size, scale), np.zeros(size), None, [-np.inf], [0.2 * size * scale], **presolve
    )
    for option in ({"print_level": 0, "sb": "yes"} | dict(options)).items():
        nlp.add_option(*option)
    return nlp.solve(np.ones(size))


@pytest.mark.parametrize("size", [4, 40])
@pytest.mark.parametrize("scale", [1, 1e5])
def test_limits_are_relaxed_and_honoured_as_that_ipopt_does(size, scale):
    theirs, plain = solve(pytest.importorskip("cyipopt").Problem, size, scale)
    ours, info = solve(presolve_tnlp.Problem, size, scale, fallback=False)
    assert info["status"] == plain["status"] == 0 and info["status_msg"] == plain["status_msg"]
    assert (ours.min() < 0) == (theirs.min() < 0)
    np.testing.assert_allclose(ours, theirs, atol=1e-6 * scale)


def test_the_report_names_the_linear_solver_that_ran(engine, tmp_path):
    options = {"output_file": str(tmp_path / "log"), "file_print_level": 5}
    report = solve(presolve_tnlp.Problem, 4, 1, options, engine=engine, enabled=False)[1]["presolve"]
    assert (
        re.search(r"linear solver (\w+)", (tmp_path / "log").read_text())[1].lower() == report.linear_solver
    )
