"""Model files."""

from os import PathLike
from pathlib import Path
from typing import Any

from ..model.errors import InputError
from .files import model_suffix


def read_model(path: str | PathLike[str]) -> Any:
    """Read an `.nl` file (with the `.row` and `.col` names beside it) or an `.mps` file, gzipped or not.

    The result is a cyipopt problem object with `n`, `m`, `lb`, `ub`, `cl`, `cu`, `x0`,
    `variable_names`, `constraint_names` and `maximize`.
    """
    path = Path(path)
    if model_suffix(path) == ".nl":
        from .nl.model import NlModel

        return NlModel(path)
    if model_suffix(path) == ".mps":
        from .mps.model import MpsModel

        return MpsModel(path)
    raise InputError(f"{path}: unknown kind of model file; the name must end in .nl or .mps, or that and .gz")
