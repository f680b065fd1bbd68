import csv
import functools
import os
import shlex
import subprocess
import sysconfig
from pathlib import Path

import pytest

from presolve_tnlp import PresolveOptions, read_model
from presolve_tnlp.api import patch_state


@pytest.fixture(params=["cyipopt", "casadi"])
def engine(request):
    if request.param == "cyipopt":
        pytest.importorskip("cyipopt")
    return request.param


@pytest.fixture
def no_fallback(monkeypatch):
    """For comparisons with a host, where the fallback would compare plain Ipopt with itself."""
    monkeypatch.setattr(patch_state, "PATCHED", [PresolveOptions(fallback=False)])


@pytest.fixture(scope="session")
def corpus_folder():
    folder = Path(os.environ.get("PRESOLVE_TNLP_CORPUS", "no corpus"))
    if not folder.is_dir():
        pytest.skip("set PRESOLVE_TNLP_CORPUS to the folder of corpus models")
    return folder


@pytest.fixture(scope="session")
def corpus(corpus_folder):
    return functools.cache(lambda name: read_model(next(corpus_folder.glob(f"{name}.[nm][lp]*gz"))))


@pytest.fixture(scope="session")
def reference(corpus_folder):
    objectives = {}
    for name in ("reference.csv", "reference-pipe-pivtol.csv"):
        with open(corpus_folder / name) as file:
            objectives |= {
                row["path"].split(".")[0]: float(row["objective"] or "nan") for row in csv.DictReader(file)
            }
    return objectives


@pytest.fixture(scope="session")
def functions_library(tmp_path_factory):
    """A library of AMPL's external functions, compiled from tests/formats/functions.c."""
    library, source = (
        tmp_path_factory.mktemp("with space") / "functions.so",
        Path(__file__).parent / "formats",
    )
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC"))
    subprocess.run([*compiler, "-shared", "-fPIC", "-o", library, source / "functions.c", "-lm"], check=True)
    return str(library)
