"""Reading model files and their companions, gzipped or not."""

import codecs
import gzip
import warnings
import zlib
from pathlib import Path

from ..model.arrays import Floats
from ..model.errors import InputError


class FileModel:
    """A cyipopt problem object read from a file. The objective has the sign that the file gives it."""

    n: int
    m: int
    lb: Floats
    ub: Floats
    cl: Floats
    cu: Floats
    x0: Floats
    maximize: bool
    variable_names: list[str] | None
    constraint_names: list[str] | None


def warn_about_integers(path: Path, count: int) -> None:
    if count:
        warnings.warn(f"{path}: {count} integer variable(s) are relaxed to continuous ones", stacklevel=4)


def _without_gz(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def model_suffix(path: Path) -> str:
    return _without_gz(path).suffix.lower()


def read_text(path: Path) -> str:
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: the gzip archive is damaged ({error}); copy it again") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    return data.decode("utf-8-sig", errors="replace")


def read_names(model_path: Path, suffix: str, count: int) -> list[str] | None:
    """The first `count` lines of the model's `.row` or `.col` file, if there is one."""
    for ending in (suffix, suffix.upper()):
        plain = _without_gz(model_path).with_suffix(ending)
        for path in (plain, plain.with_name(plain.name + ".gz")):
            if path.is_file():
                names = read_text(path).rstrip().splitlines()
                if len(names) < count:
                    raise InputError(
                        f"{path}: {len(names)} names for {count} items; "
                        "write it again with the model, or remove it"
                    )
                return [name.strip() for name in names[:count]]
    return None
