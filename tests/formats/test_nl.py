"""The .nl reader, on files that Pyomo writes."""

import gzip

import numpy as np
import pyomo.environ as pyo
import pytest
from support import assert_derivatives, solve

from presolve_tnlp import read_model


def write(model, path):
    model.write(str(path), format="nl", io_options={"symbolic_solver_labels": True})
    return path


@pytest.fixture
def example():
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1, 2], initialize={0: 0.3, 1: 0.6, 2: 1.4}, bounds=(0, 2))
    x, y, z = model.x.values()
    model.shared = pyo.Expression(expr=2 * x + y * z)
    functions = "sin cos tan sinh cosh tanh asin acos atan asinh atanh exp log log10 sqrt floor ceil"
    bodies = [getattr(pyo, name)(x * y) for name in functions.split()]
    bodies += [pyo.acosh(z), abs(x - y), x**y, x / z, model.shared**2, model.shared + x * y + y * z + z * x]
    bodies += [pyo.Expr_if(x <= y, x**2, pyo.log(x)), pyo.Expr_if(x >= y, x**2, z**3)]
    model.rows = pyo.Constraint(range(len(bodies)), rule=lambda _, k: (-k, bodies[k], 9))
    model.goal = pyo.Objective(expr=model.shared * x + 3 * y + 1)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[x] = 2.0
    return model


def test_values_match_pyomo_and_derivatives_match_differences(example, tmp_path):
    model = read_model(write(example, tmp_path / "a.nl"))
    rows = [example.find_component(name) for name in model.constraint_names]
    assert model.x0.tolist() == [example.find_component(name).value for name in model.variable_names]
    assert model.constraints(model.x0) == pytest.approx([pyo.value(row.body) for row in rows])
    assert model.cl.tolist() == [row.lb for row in rows] and model.ub.tolist() == [2, 2, 2]
    assert model.objective(model.x0) == pytest.approx(pyo.value(example.goal))
    assert_derivatives(model, model.x0)


def test_gzip_crlf_and_a_byte_order_mark(example, tmp_path):
    path = write(example, tmp_path / "a.nl")
    packed = tmp_path / "b c.NL.gz"
    packed.write_bytes(gzip.compress(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n") + b"\r\n"))
    x = np.array([0.2, 0.5, 1.5])
    assert read_model(str(packed)).constraints(x).tolist() == read_model(path).constraints(x).tolist()


def test_a_maximised_objective_keeps_its_sign(tmp_path, engine):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var(bounds=(None, 0.5))
    model.row = pyo.Constraint(expr=model.x + model.y <= 1)
    model.goal = pyo.Objective(expr=-((model.x - 2) ** 2) - (model.y - 3) ** 2, sense=pyo.maximize)
    info = solve(read_model(write(model, tmp_path / "a.nl")), engine=engine)
    assert [info["status"], info["obj_val"], *info["x"]] == pytest.approx([0, -8.5, 0.5, 0.5], abs=1e-6)


def test_every_truncation_is_refused_with_its_place(example, tmp_path):
    lines = write(example, tmp_path / "a.nl").read_text().splitlines(keepends=True)
    for count in range(0, len(lines), 7):
        (tmp_path / "cut.nl").write_text("".join(lines[:count]))
        with pytest.raises(ValueError, match=r"cut\.nl, line \d+"):
            read_model(tmp_path / "cut.nl")


def test_other_files_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"must end in \.nl"):
        read_model(tmp_path / "model.txt")
    with pytest.raises(FileNotFoundError):
        read_model(tmp_path / "absent.nl")
