"""Any file gives a model that can be evaluated, or one line with the place."""

import os
import re
import warnings
from contextlib import suppress

import numpy as np
import pytest
from nl_files import mutated, nl_bytes
from test_mps import FIXED, FREE

from presolve_tnlp import CyIpoptEvaluationError, read_model

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "400"))
PARTS = {
    "rows": [
        "o35 o22 v0 v3 o5 v1 v4 o64 2 n1 n2 n3 v2",
        "o2 o54 12 v0 v1 v2 v3 v4 v0 v1 v2 o41 v0 o57 v1 n1 o56 v2 n3 v4 o12 2 v0 v4",
        "f0,2 v0 o65 v1 ha hb",
        "o74 3 o60 2 v0 v1 o61 2 ha hb f1,2 n1 o58 v3 n2",
    ],
    "objective": "o3 o48 v3 v4 o80 v0 n3",
    "defined": ["o2 v0 o44 v1", "o1 o2 v3 v3 o2 v3 o79 v3"],
    "functions": ["spread", "grow"],
    "start": [0.5, 1, 2],
}
LINEAR = b"S4 1 scaling_factor\n0 2\nd1\n0 1\nk2\n1\n2\nJ0 2\n0 1.5\n2 -1e-3\nG0 1\n1 2\nV9 1 0\n0 2\nv4\n"
SAMPLES = {
    "text.nl": nl_bytes(**PARTS) + LINEAR,
    "binary.nl": nl_bytes(**PARTS, binary=True),
    "fixed.mps": FIXED.encode(),
    "free.mps": FREE.replace(
        "QUADOBJ", "RANGES\n r a_rather_long_name 2\nBOUNDS\n MI s x\n BV y\nQUADOBJ"
    ).encode(),
}


def evaluate(model):
    x, multipliers = np.full(model.n, 0.7), np.ones(model.m)
    with suppress(CyIpoptEvaluationError):
        assert isinstance(model.objective(x), float) and model.gradient(x).size == model.n
        assert model.constraints(x).size == model.m
        assert model.jacobian(x).size == model.jacobianstructure()[0].size
        assert model.hessian(x, multipliers, 1.0).size == model.hessianstructure()[0].size


@pytest.mark.parametrize("name", SAMPLES)
def test_mutated_files(tmp_path, monkeypatch, functions_library, name):
    monkeypatch.setenv("AMPLFUNC", functions_library)
    random, path, read = np.random.default_rng(0), tmp_path / name, 0
    for _ in range(ROUNDS):
        data = SAMPLES[name]
        for _ in range(random.geometric(0.6)):
            data = mutated(data or b"g", random)
        path.write_bytes(data)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                model = read_model(path)
        except ValueError as error:
            assert re.fullmatch(rf".*{name}(, (line|byte) \d+:|: the external function) .+", str(error)), data
        else:
            read += 1
            evaluate(model)
    assert 0.03 * ROUNDS < read < 0.7 * ROUNDS
