"""Every public method of Function, Opti and OptiSol, on ours and on CasADi's."""

import contextlib
import copy
import io
import json
import pickle
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import casadi
import numpy as np
import pytest
from scipy.io import savemat

import presolve_tnlp.casadi

pytestmark = pytest.mark.usefixtures("no_fallback")

HOSTS = (presolve_tnlp.casadi, casadi)
QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
INPUTS = [[0.5] * 3, 2.0, -9.0, 9.0, 0.0, 0.0, 0.0, 0.0]


def solver_of(host, **opts):
    x, p = casadi.SX.sym("x", 3), casadi.SX.sym("p")
    g = casadi.vertcat(x[0] - 2 * x[1] - p, x[2] - casadi.sin(x[0]))
    # CasADi's derivatives take every multiplier that is not zero for an active bound.
    opts = QUIET | {"clip_inactive_lam": True} | opts
    return host.nlpsol("solver", "ipopt", {"x": x, "p": p, "f": casadi.sumsqr(x), "g": g}, opts)


def plain(value):
    """Numbers and text, so that results of the two hosts can be compared."""
    if isinstance(value, casadi.DM | np.ndarray | float):
        return pytest.approx(np.array(value, dtype=float).ravel().tolist(), abs=1e-6, nan_ok=True)
    if isinstance(value, dict):
        return {key: plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    if isinstance(value, casadi.Function):
        return value.name_in(), value.name_out(), [value.size_in(k) for k in range(value.n_in())]
    if isinstance(value, casadi.SX | casadi.MX | casadi.Sparsity):
        return value.size1(), value.size2(), value.nnz()
    return (
        re.sub(r"instance #\d+|0x\w+|\(viol \S+|opti\d+_|\S+\.py:\d+", "", value)
        if isinstance(value, str)
        else value
    )


def outcome(use, thing):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            return plain(use(thing)), plain(printed.getvalue())
        except (RuntimeError, AttributeError) as error:
            return type(error)


def assert_alike(use, ours, theirs, fails=False):
    found, expected = outcome(use, ours), outcome(use, theirs)
    assert isinstance(expected, type) == fails
    assert unwrapped(found) == expected


def unwrapped(value):
    if isinstance(value, dict):
        return {key: unwrapped(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(unwrapped, value))
    return getattr(value, "expected", value)


def public(kind):
    return {name for name in dir(kind) if not name.startswith("_")} - {"thisown"}


def calls(names, *arguments):
    return {name: lambda thing, name=name: getattr(thing, name)(*arguments) for name in names.split()}


def attributes(names):
    return {name: lambda thing, name=name: getattr(thing, name) for name in names.split()}


def derivative(kind):
    def use(f):
        seeds = [
            np.ones(f.size_in(k) if kind == "forward" else f.size_out(k))
            for k in range(6 + 2 * (kind == "forward"))
        ]
        return getattr(f, kind)(1)(*INPUTS, *f(*INPUTS), *seeds)[: 1 + (kind == "reverse")][-1]

    return use


def through_a_buffer(f):
    buffer, run = f.buffer()
    arrays = [np.full(f.nnz_in(k), value) for k, value in enumerate(INPUTS)] + [np.zeros(3)]
    for k in range(8):
        buffer.set_arg(k, arrays[k].data)
    buffer.set_res(0, arrays[-1].data)
    run()
    return arrays[-1], buffer.ret()


def saved(f):
    f.save("f.casadi")
    return casadi.Function.load("f.casadi")(*INPUTS)


def dumped(f):
    f.generate_in("in.txt", INPUTS)
    f.generate_out("out.txt", f(*INPUTS))
    return f.generate_in("in.txt"), f.generate_out("out.txt")


def stepper(f):
    p = casadi.MX.sym("p")
    return casadi.Function("step", [p], [f(p=p, lbg=0, ubg=0)["x"][0]])


FUNCTION = (
    calls("n_in n_out name name_in name_out nnz_in nnz_out numel_in numel_out class_name type_name is_null")
    | calls("has_free get_free is_diff_in is_diff_out mx_in mx_out sx_in sx_out oracle get_function info")
    | calls("print_dimensions print_options str repr disp reset_dump_count find_functions jacobian")
    | calls("default_in max_in min_in nominal_in nominal_out size1_in size1_out size2_in size2_out", 2)
    | calls("size_in size_out sparsity_in sparsity_out", 4)
    | calls("index_in has_in", "lbg")
    | calls("index_out has_out", "lam_g")
    | calls("has_function find_function", "nlp_jac_g")
    | calls("has_option print_option", "ipopt")
    | calls("is_a", "Nlpsol")
    | calls("assert_size_in assert_size_out", 0, 3, 1)
    | calls("assert_sparsity_out", 0, casadi.Sparsity.dense(3))
    | calls("jac_sparsity sparsity_jac", 0, 1)
    | calls("call nz_from_in", INPUTS)
    | calls("generate generate_dependencies", "solver_code.c")
    | {
        "buffer": through_a_buffer,
        "cache": lambda f: isinstance(f.cache(), dict),
        "change_option": lambda f: (f.change_option("print_in", True), f(*INPUTS)),
        "checkout": lambda f: f.release(f.checkout()),
        "convert_in": lambda f: f.convert_in({"p": casadi.DM(2)}),
        "convert_out": lambda f: f.convert_out(f.call(INPUTS)),
        "expand": lambda f: f.expand()(*INPUTS),
        "factory": lambda f: f.factory("slope", f.name_in(), ["x", "lam_p"])(*INPUTS),
        "fold": lambda f: stepper(f).fold(3)(2.0),
        "forward": derivative("forward"),
        "generate_in": dumped,
        "map": lambda f: f.map(3)(p=np.array([[1, 2, 3]]), lbg=0, ubg=0),
        "mapaccum": lambda f: f.mapaccum("chain", 2, ["x0"], ["x"])(p=np.array([[1, 2]]), lbg=0, ubg=0),
        "mapsum": lambda f: casadi.evalf(stepper(f).mapsum([casadi.MX(casadi.DM([[1, 2]]))])[0]),
        "nz_from_out": lambda f: f.nz_to_out(f.nz_from_out(f.call(INPUTS))),
        "nz_to_in": lambda f: f.nz_to_in(f.nz_from_in(INPUTS)),
        "reverse": derivative("reverse"),
        "save": saved,
        "serialize": lambda f: casadi.Function.deserialize(f.serialize())(*INPUTS),
        "slice": lambda f: f.slice("part", list(range(8)), [1])(*INPUTS),
        "stats": lambda f: (f(*INPUTS), sorted(f.stats().keys() - {"presolve"}), f.stats()["success"]),
        "which_depends": lambda f: f.which_depends("p", ["x"], 1, True),
        "wrap": lambda f: f.wrap()(*INPUTS),
        "wrap_as_needed": lambda f: f.wrap_as_needed({"max_num_dir": 1})(*INPUTS),
    }
)  # fmt: skip
FAILING = (
    calls("free_mx free_sx n_instructions n_nodes instructions_sx")
    | calls("instruction_MX instruction_constant instruction_id instruction_input instruction_output", 0)
    | calls("export_code", "matlab")
    | calls("transform", {})
)
# Used by the entries above; static; or about memory, addresses and internals.
OTHERS = """release generate_out nz_to_out load deserialize bspline check_name conditional fix_name if_else
    jit sz_arg sz_iw sz_res sz_w print_ptr debug_repr activity export_graph generate_lifted has_spfwd
    has_sprev hessian_old jacobian_old uses_output"""


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_no_method_of_function_is_left_out():
    assert public(casadi.Function) <= {*FUNCTION, *FAILING, *OTHERS.split()}


@pytest.mark.parametrize("name", sorted(public(casadi.Function) & {*FUNCTION, *FAILING}))
def test_function(name):
    if name == "find_function" and casadi.__version__.startswith("3.7"):
        pytest.skip("it finds nothing inside a solver")
    assert_alike((FUNCTION | FAILING)[name], *map(solver_of, HOSTS), fails=name in FAILING)


def model_of(host, **opts):
    opti = host.Opti()
    x, p = opti.variable(2), opti.parameter()
    limit = x[0] <= 0.5
    opti.minimize(casadi.sumsqr(x - 2))
    opti.subject_to(limit)
    opti.subject_to(x[1] ** 2 + x[0] == p, 2)
    opti.set_value(p, 2)
    opti.set_initial(x, 1)
    opti.solver("ipopt", QUIET | opts)
    return SimpleNamespace(opti=opti, x=x, p=p, limit=limit, solution=opti.solve())


def changed(change):
    return lambda m: (change(m), m.opti.solve().value(m.opti.x))[1]


def counted(m):
    seen = []
    m.opti.callback(seen.append)
    count = m.opti.solve().stats()["iter_count"]
    return seen == list(range(count + 1))


def annotated(m):
    m.opti.update_user_dict(m.x, {"unit": "m"})
    return m.opti.user_dict(m.x)["unit"]


def scaled_jacobian(m):
    x, p, g = m.opti.x, m.opti.p, m.opti.g
    jacobian = casadi.Function("nlp_jac_g", [x, p], [g, casadi.jacobian(g, x)], ["x", "p"], ["g", "jac_g_x"])
    return m.opti.scale_helper(jacobian)([1, 2], 3)


def on(part, uses):
    return {name: lambda m, use=use: use(part(m)) for name, use in uses.items()}


def value_lists(source):
    return [casadi.evalf(equation.dep(0)) for equation in source]


OPTI = on(
    lambda m: m.opti,
    attributes("f g x p lam_g lbg ubg nx np ng")
    | attributes("f_linear_scale g_linear_scale x_linear_scale x_linear_scale_offset")
    | calls("return_status str repr disp type_name class_name is_null")
    | calls("variable parameter", 2, 3),
) | {
    "advanced": lambda m: (m.opti.advanced.casadi_solver, m.opti.advanced.stats()["success"]),
    "bounded": changed(lambda m: m.opti.subject_to(m.opti.bounded(-1, m.x[0], 0.2))),
    "callback": counted,
    "copy": lambda m: (m.opti.copy().set_value(m.p, 3), m.opti.copy().solve().value(m.x)),
    "debug": lambda m: (m.opti.debug.value(m.x), m.opti.debug.show_infeasibilities(-9), str(m.opti.debug)),
    "dual": lambda m: m.opti.value(m.opti.dual(m.limit)),
    "initial": lambda m: value_lists(m.opti.initial()),
    "minimize": changed(lambda m: m.opti.minimize(casadi.sumsqr(m.x - 1))),
    "scale_helper": scaled_jacobian,
    "set_domain": changed(lambda m: m.opti.set_domain(m.x, "real")),
    "set_initial": changed(lambda m: m.opti.set_initial(m.x[1], -1)),
    "set_linear_scale": changed(lambda m: m.opti.set_linear_scale(m.x, 5, 0.5)),
    "set_value": changed(lambda m: m.opti.set_value(m.p, 3)),
    "solve": changed(lambda m: None),
    "solve_limited": lambda m: m.opti.solve_limited().value(m.x),
    "solver": changed(lambda m: m.opti.solver("ipopt", {"print_time": False}, QUIET["ipopt"])),
    "stats": lambda m: sorted(m.opti.stats().keys() - {"presolve"}),
    "subject_to": changed(lambda m: m.opti.subject_to()),
    "to_function": lambda m: m.opti.to_function("f", {"p": m.p, "x": m.x}, ["p"], ["x"])(p=3),
    "update_user_dict": annotated,
    "value": lambda m: m.opti.value(m.x * m.p, m.opti.initial()),
    "value_parameters": lambda m: value_lists(m.opti.value_parameters()),
    "value_variables": lambda m: value_lists(m.opti.value_variables()),
}  # fmt: skip
SOLUTION = on(lambda m: m.solution, calls("str repr disp type_name")) | {
    "opti": lambda m: (m.solution.opti.value(m.x), m.solution.opti.return_status()),
    "stats": lambda m: (m.opti.set_value(m.p, 3), m.solution.stats()["return_status"]),
    "value": lambda m: (m.opti.set_value(m.p, 3), m.opti.solve() and m.solution.value(m.x * m.p)),
    "value_parameters": lambda m: value_lists(m.solution.value_parameters()),
    "value_variables": lambda m: value_lists(m.solution.value_variables()),
}


def test_no_method_of_opti_is_left_out():
    others = {"user_dict", "callback_class", "casadi_solver", "print_ptr", "debug_repr"}
    assert public(casadi.Opti) <= OPTI.keys() | others
    # CasADi 3.7 has a `debug` here that only raises.
    assert public(casadi.OptiSol) <= SOLUTION.keys() | {"debug"}


@pytest.mark.parametrize("name", sorted(public(casadi.Opti) & OPTI.keys()))
def test_opti(name):
    assert_alike(OPTI[name], *map(model_of, HOSTS))


@pytest.mark.parametrize("name", sorted(SOLUTION))
def test_solution(name):
    assert_alike(SOLUTION[name], *map(model_of, HOSTS))


@pytest.mark.parametrize(
    "use",
    [
        lambda m: (m.opti.set_initial(m.x, 0.1), m.opti.stats()),
        lambda m: (m.opti.set_domain(m.x, "integer"), m.opti.solve()),
        lambda m: (m.opti.subject_to(m.opti.variable(2, 2) >= m.x @ m.x.T), m.opti.solve()),
        lambda m: (m.opti.solver("ipopt", {"ipopt.tol_": 1}), m.opti.solve()),
        lambda m: (m.opti.callback(lambda _: 1 / 0), m.opti.solve()),
        lambda m: m.opti.to_function("f", [2 * m.p], [m.x]),
    ],
)
def test_opti_refuses_what_casadi_refuses(use):
    assert_alike(use, *map(model_of, HOSTS), fails=True)


@pytest.mark.parametrize("detects", [False, True])
def test_the_advanced_view(detects):
    def use(m):
        view = m.opti.advanced
        rows = [(view.g_index_reduce_g(k), view.g_index_reduce_x(k)) for k in range(2)]
        return (
            rows,
            view.g_index_unreduce_g(0),
            view.solve_actual(view.arg())["x"],
            view.baked_copy().value(m.x),
        )

    assert_alike(use, *(model_of(host, detect_simple_bounds=detects) for host in HOSTS))


def test_the_classes_are_casadis():
    model = model_of(presolve_tnlp.casadi)
    assert isinstance(model.solution, casadi.OptiSol) and isinstance(model.opti.debug, casadi.OptiAdvanced)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))])
def test_functions_can_be_duplicated(duplicate):
    for make in (solver_of, lambda host: solver_of(host, detect_simple_bounds=True)):
        assert_alike(lambda f: duplicate(f)(*INPUTS), *map(make, HOSTS))
    ours, theirs = (m.opti.to_function("f", [m.p], [m.x]) for m in map(model_of, HOSTS))
    assert_alike(lambda f: duplicate(f)(3), ours, theirs)
    twin = duplicate(ours)
    twin(3)
    assert twin.stats()["presolve"].m_reduced < 2


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_duplicate_of_an_opti_is_another_handle_on_it(duplicate):
    def use(m):
        twin, solution = duplicate(m.opti), duplicate(m.solution)
        twin.set_value(m.p, 3)
        twin.solve()
        return (
            m.opti.value(m.x),
            m.opti.return_status(),
            solution.value(m.x),
            duplicate(twin.debug).value(m.x),
        )

    assert_alike(use, *map(model_of, HOSTS))


def test_an_enclosing_function_has_the_statistics_of_its_only_solver():
    def use(f):
        step, p = stepper(f), casadi.MX.sym("p")
        twice = casadi.Function("twice", [p], [step(p) + step(2 * p)])
        return step(2), twice(2), step.stats()["return_status"], "return_status" in twice.stats()

    assert_alike(use, *map(solver_of, HOSTS))


def test_a_conic_opti_is_casadis_business():
    def use(host):
        opti = host.Opti("conic")
        x = opti.variable()
        opti.minimize((x - 2) ** 2)
        opti.subject_to(x <= 1)
        opti.solver("qrqp", {"print_iter": False, "print_header": False, "print_info": False})
        return opti.solve().value(x)

    assert_alike(use, *HOSTS)


def test_what_is_written_out_solves_without_presolve():
    model = model_of(presolve_tnlp.casadi)
    step = model.opti.to_function("step", [model.p], [model.x])
    loaded = casadi.Function.deserialize(step.serialize())
    np.testing.assert_allclose(loaded(3), step(3), atol=1e-6)
    assert "presolve" in step.stats() and "presolve" not in loaded.stats()


def generated(function):
    generator = casadi.CodeGenerator("controller")
    generator.add(function)
    return "IpoptSolve" in (text := generator.dump()), "#error" in text


def controller_of(host):
    model = model_of(host)
    return model.opti.to_function("step", [model.p], [model.x[1]])


NESTED = {
    "in a function": lambda host: stepper(solver_of(host)),
    "in a map": lambda host: stepper(solver_of(host)).map(2),
    "twice in a row": lambda host: controller_of(host).mapaccum(2),
}


@pytest.mark.parametrize("make", [solver_of, controller_of])
def test_casadis_own_classes_take_our_functions(make):
    def use(f):
        serializer = casadi.StringSerializer()
        serializer.pack(f)
        twins = casadi.Function(f), casadi.StringDeserializer(serializer.encode()).unpack()
        return generated(f), [twin(*(INPUTS if f.n_in() > 1 else [3])) for twin in twins]

    assert_alike(use, *map(make, HOSTS))


@pytest.mark.parametrize("where", NESTED)
def test_a_function_around_our_solver_can_be_written_out(where):
    ours, theirs = map(NESTED[where], HOSTS)
    assert generated(ours) == (True, False)
    assert_alike(lambda f: (f(3), pickle.loads(pickle.dumps(f))(3), f.generate("code.c")), ours, theirs)


def test_nothing_in_casadi_is_replaced_until_our_solver_is_nested():
    program = """
import casadi, test_like_casadi as here
def state():
    return [dict(vars(part)) for part in (casadi, casadi.Function, casadi.CodeGenerator, casadi.Opti)]
before = state()
solver, step = here.solver_of(here.HOSTS[0]), here.controller_of(here.HOSTS[0])
solver(*here.INPUTS), step(3), here.generated(step)
assert "presolve" in step.stats() and state() == before
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=Path(__file__).parent)


def test_statistics_can_be_saved(tmp_path):
    stats = model_of(presolve_tnlp.casadi).solution.stats()
    savemat(tmp_path / "stats.mat", stats)
    report = stats["presolve"]
    assert json.loads(json.dumps(stats))["presolve"]["n_reduced"] == report.n_reduced == 2
    assert isinstance(report, presolve_tnlp.Report) and report.to_dict()["rules"]
    for twin in (pickle.loads(pickle.dumps(stats)), copy.deepcopy(stats)):
        assert str(twin["presolve"]) == str(report) and json.dumps(twin) == json.dumps(stats)


@pytest.mark.parametrize("ignores_errors", [False, True])
def test_a_callback_that_fails(ignores_errors):
    def use(m):
        m.opti.callback(lambda _: 1 / 0)
        return m.opti.solve().value(m.x)

    models = (model_of(host, iteration_callback_ignore_errors=ignores_errors) for host in HOSTS)
    assert_alike(use, *models, fails=not ignores_errors)


def test_a_copy_of_an_opti_has_no_callback():
    def use(m):
        seen = []
        m.opti.callback(seen.append)
        return m.opti.copy().solve().value(m.x), seen

    assert_alike(use, *map(model_of, HOSTS))


@pytest.mark.parametrize("host", HOSTS)
def test_to_function_names_a_wrong_argument(host):
    m, other = model_of(host), model_of(host)
    for args, words in [
        ([m.p, casadi.vertcat(m.x, 2)], "Argument 1"),
        ([m.p, m.p], "not independent"),
        ([other.x], "a different instance"),
        ([casadi.MX.sym("stray")], "Unknown"),
    ]:
        with pytest.raises(RuntimeError, match=words):
            m.opti.to_function("f", args, [m.x])


@pytest.mark.parametrize(
    "opts",
    [{"calc_f": True}, {"calc_g": True}, {"ipopt.max_iter": 1e10}, {"ipopt.max_iter": np.float32(90.5)}],
)
def test_options_mean_the_same(opts):
    """The point is moved into its bounds after the solve, by much more than the comparison allows."""
    moving = {"ipopt.honor_original_bounds": "yes", "ipopt.bound_relax_factor": 1e-4}

    def use(host):
        x = casadi.SX.sym("x")
        solver = host.nlpsol("s", "ipopt", {"x": x, "f": (x - 3) ** 2, "g": x**2}, QUIET | moving | opts)
        return solver(ubx=1)

    assert_alike(use, *HOSTS)


def test_derivatives_survive_detect_simple_bounds():
    ours, theirs = solver_of(presolve_tnlp.casadi, detect_simple_bounds=True), solver_of(casadi)
    assert_alike(derivative("forward"), ours, theirs)


@pytest.mark.parametrize("were_detected", [False, True])
def test_detect_simple_bounds_takes_derivatives_of_all_rows_or_of_the_rest(were_detected):
    x = casadi.MX.sym("x", 2)
    nlp = {"x": x, "f": casadi.sumsqr(x - 2), "g": casadi.vertcat(2 * x[0], x[0] * x[1] ** 2)}
    source = casadi.nlpsol("source", "ipopt", nlp, {"detect_simple_bounds": were_detected})
    cache = {name: source.get_function(name) for name in ("nlp_jac_g", "nlp_hess_l")}
    found, expected = (
        host.nlpsol("s", "ipopt", nlp, QUIET | opts)(x0=1, ubg=1)
        for host, opts in zip(HOSTS, ({"detect_simple_bounds": True, "cache": cache}, {}), strict=True)
    )
    assert unwrapped(plain(found)) == plain(expected)


def test_expansion_drops_an_assertion_before_simple_bounds_are_read():
    x = casadi.MX.sym("x")
    rows = casadi.Function("rows", [x], [casadi.vertcat(x), x.attachAssert(x > 99) ** 2])(x)
    opts = QUIET | {"detect_simple_bounds": True, "expand": True}
    solver = HOSTS[0].nlpsol("s", "ipopt", {"x": x, "f": -x, "g": casadi.vertcat(*rows)}, opts)
    assert float(solver(ubg=[3, 4])["x"]) == pytest.approx(2)
