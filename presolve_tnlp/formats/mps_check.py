"""Finding the first bad line of an MPS file. HiGHS would skip many of them without a word."""

from pathlib import Path

from ..model.errors import InputError

_PASSED_ON = ("NAME", "OBJSENSE", "OBJSENCE", "OBJNAME", "MAX", "MIN", "QUADOBJ", "QMATRIX", "QSECTION")
_CHECKED = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_BOUNDS_WITH_VALUE, _BOUNDS_WITHOUT = ("UP", "LO", "FX", "LI", "UI", "SC"), ("FR", "MI", "PL", "BV")
_FIXED_FIELDS = (slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 36), slice(39, 47), slice(49, 61))


def check_mps(path: Path, lines: list[str]) -> None:
    """Free format is tried first; names with spaces make it a fixed one."""
    free = _first_fault(lines, fixed=False)
    if free and (fixed := _first_fault(lines, fixed=True)):
        number, cause = max(free, fixed, key=lambda fault: fault[0])
        raise InputError(f"{path}, line {number}: {cause}")


def _first_fault(lines: list[str], fixed: bool) -> tuple[int, str] | None:
    section, rows, columns = "", set[str](), set[str]()
    for number, line in enumerate(lines, 1):
        words = line.split()
        if not words or line.startswith("*"):
            continue
        heading = words[0].upper()
        is_heading = not line[0].isspace() and (
            len(words) == 1 or heading in _PASSED_ON or section not in _CHECKED
        )
        if is_heading and heading == "ENDATA":
            return None if columns else (number, "the file has no columns")
        if is_heading and not heading.startswith(_PASSED_ON + _CHECKED):
            return number, f"unknown or unsupported section {words[0][:20]!r}"
        if is_heading:
            section = heading
        elif section in _CHECKED:
            words = [word for field in _FIXED_FIELDS if (word := line[field].strip())] if fixed else words
            if cause := _fault_in(section, words, rows, columns):
                return number, cause
    return len(lines), "the file ends without ENDATA; it is cut short or not MPS"


def _fault_in(section: str, words: list[str], rows: set[str], columns: set[str]) -> str | None:
    if section == "ROWS":
        if len(words) != 2 or words[0].upper() not in ("N", "L", "G", "E"):
            return "expected a row type (N, L, G or E) and a name"
        rows.add(words[1])
        return None
    if section == "BOUNDS":
        kind = words[0].upper() if words else ""
        if kind in _BOUNDS_WITHOUT:
            return None if columns.intersection(words[1:3]) else "expected a known column"
        return (
            _fault_in_pairs(words[1:][-2:], columns, "column")
            if kind in _BOUNDS_WITH_VALUE
            else "unknown bound type"
        )
    if section == "COLUMNS":
        if "'MARKER'" in words:
            return None
        columns.update(words[:1])
        return _fault_in_pairs(words[1:], rows, "row")
    return _fault_in_pairs(words[len(words) % 2 :], rows, "row")


def _fault_in_pairs(words: list[str], known: set[str], what: str) -> str | None:
    if len(words) not in (2, 4):
        return f"expected one or two pairs of a {what} and a number"
    for name, value in zip(words[::2], words[1::2], strict=True):
        if name not in known:
            return f"unknown {what} {name[:40]!r}"
        try:
            number = float(value.upper().replace("D", "E"))
        except ValueError:
            number = float("nan")
        if number != number or "_" in value:
            return f"{value[:20]!r} is not a number"
    return None
