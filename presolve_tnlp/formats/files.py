"""Reading model files and their companions, gzipped or not."""

import codecs
import gzip
import io
import re
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from ..model.arrays import Floats
from ..model.errors import InputError

MAX_BYTES = 2**30
_BEST_COMPRESSION = 1100
_WESTERN = "cp1252"
_Result = TypeVar("_Result")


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
    variable_names: Sequence[str] | None
    constraint_names: Sequence[str] | None


def warn_about_integers(path: Path, count: int, stacklevel: int = 4) -> None:
    if count:
        message = f"{path}: {count} integer variable(s) are relaxed to continuous ones"
        warnings.warn(message, stacklevel=stacklevel)


def without_gz(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def model_suffix(path: Path) -> str:
    return without_gz(path).suffix.lower()


def read_bytes(path: Path) -> bytes:
    with _opened(path) as file:
        return file.read()


def read_lines(path: Path, read: Callable[[Iterable[str]], _Result]) -> _Result:
    """Gives `read` the lines one by one, decoded as by `decode`. It may have to start again."""
    with _opened(path) as file:
        wide = _wide_encoding(file.read(2))
        file.seek(0)
        text = io.TextIOWrapper(file, wide or "utf-8-sig", "replace" if wide else "strict")
        try:
            return read(text)
        except UnicodeDecodeError:
            text.seek(0)
            text.reconfigure(encoding=_WESTERN, errors="replace")
            return read(text)


def decode(data: bytes) -> str:
    """UTF-8, or what a byte-order mark says; failing that, the Windows code page of western Europe."""
    if wide := _wide_encoding(data):
        return data.decode(wide, errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode(_WESTERN, errors="replace")


def as_utf8(data: bytes) -> bytes:
    """Text with one byte for each ASCII character, and no byte-order mark."""
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in data[:2]
    return decode(data).encode() if is_wide else data.removeprefix(codecs.BOM_UTF8)


def read_text(path: Path) -> str:
    """With one kind of line end, and without the mark that closes a file from DOS."""
    return decode(read_bytes(path)).rstrip().rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_names(model_path: Path, suffix: str, count: int) -> list[str] | None:
    """The first `count` lines of the model's `.row` or `.col` file, if there is one."""
    for ending in (suffix, suffix.upper()):
        plain = without_gz(model_path).with_suffix(ending)
        for path in (plain, plain.with_name(plain.name + ".gz"), plain.with_name(plain.name + ".GZ")):
            if path.is_file():
                # Only real line ends count, since a name may hold any other character.
                lines = islice(re.finditer(r"\S.*", read_text(path)), count)
                names = [line[0].rstrip() for line in lines]
                if len(names) == count:
                    return names
                # Pyomo leaves empty ones behind, and wrong names are no reason not to solve.
                if names:
                    warnings.warn(
                        f"{path}: ignored, as it has {len(names)} names for {count} items", stacklevel=4
                    )
    return None


def _wide_encoding(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-le" if data[0] else "utf-16-be"
    return None


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """The file's contents, unpacked, if they are within the size limit."""
    _check_size(path, path.stat().st_size)
    with path.open("rb") as file:
        is_archive = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        if not is_archive:
            yield file
            return
        try:
            _check_archive(path)
            with gzip.open(file) as unpacked:
                yield unpacked
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(
                f"{path}: the gzip archive is damaged or cut short ({error}); copy it again"
            ) from None


def _check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{path}: larger than the size limit of {MAX_BYTES // 2**20} MiB, unpacked")


def _check_archive(path: Path) -> None:
    """An archive may lie about its size, so it is counted in small pieces before anything is kept."""
    if path.stat().st_size * _BEST_COMPRESSION <= MAX_BYTES:
        return
    size = 0
    with gzip.open(path) as file:
        while piece := file.read(2**20):
            size += len(piece)
            _check_size(path, size)
