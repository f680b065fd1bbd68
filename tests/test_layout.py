"""Imports run one way, and rules only read the workspace."""

import ast
import pickle
from importlib.util import resolve_name
from pathlib import Path

import pytest
from planted import planted_lp, planted_nlp
from support import wrap

import presolve_tnlp
from presolve_tnlp.presolve import schedule
from presolve_tnlp.presolve.workspace import Workspace

ROOT = Path(presolve_tnlp.__file__).parent
ORDER = [
    "numerics",
    "kkt",
    "initialisation",
    "model",
    "formats",
    "shapes",
    "ipopt",
    "plan",
    "presolve",
    "nlp",
    "solve",
    "analysis",
    "api",
]


@pytest.mark.parametrize("part", ORDER)
def test_a_part_imports_only_from_those_before_it(part):
    allowed = {*ORDER[: ORDER.index(part) + 1], ""}
    for path in (ROOT / part).rglob("*.py"):
        package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                target = resolve_name("." * node.level + (node.module or ""), package)
                assert f"{target}.".split(".")[1] in allowed, (path, target)


@pytest.mark.parametrize("seed", range(4))
def test_only_reductions_change_the_workspace(seed, monkeypatch):
    proposals = []

    def state(work):
        unread = ("task", "report", "prober")
        return {
            k: pickle.dumps(v) for k, v in vars(work).items() if k not in unread and not k.startswith("_")
        }

    def watched(home, function):
        def rule(work: Workspace):
            before = state(work)
            for reduction in function(work):
                assert state(work) == before, home
                proposals.append(reduction)
                yield reduction
                before = state(work)
            assert state(work) == before, home

        return rule

    for name, function in list(schedule._functions().items()):
        if name != "symmetry":
            monkeypatch.setitem(schedule._functions(), name, watched(name, function))
    for problem in (planted_lp(seed)[0], planted_nlp(seed)[0]):
        wrap(problem, symmetry=False).presolve(problem.x0)
    assert len({type(reduction) for reduction in proposals}) >= 5
