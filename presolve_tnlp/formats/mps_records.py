"""The records of an MPS file, fixed or free. Each takes effect, or draws a warning or a refusal."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from ..model.errors import InputError

_PLAIN_HEADINGS = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "ENDATA")
_HEADINGS_WITH_VALUE = ("OBJSENSE", "OBJSENCE", "OBJNAME", "QSECTION")
_SENSES = {start + end: start == "MAX" for start in ("MIN", "MAX") for end in ("", "IMIZE", "IMISE")}
_GIVEN = "the record's value"
# What each kind of bound sets the lower and the upper bound to.
_BOUNDS: dict[str, tuple[float | str | None, float | str | None]] = {
    "LO": (_GIVEN, None), "UP": (None, _GIVEN), "FX": (_GIVEN, _GIVEN), "LI": (_GIVEN, None),
    "UI": (None, _GIVEN), "FR": (-math.inf, math.inf), "MI": (-math.inf, None), "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}  # fmt: skip
# Six fields, with blanks between them; a card's number may follow in column 73.
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) {11}")
_INFINITE = 1e20


class _Fault(Exception):
    """Its arguments are how far the file was read, the offset of the line, and the cause."""


def read_records(path: Path, text: str) -> "Records":
    """Free format is tried first; names with spaces make it a fixed one."""
    faults = []
    for is_fixed in (False, True):
        try:
            return Records(text, is_fixed)
        except _Fault as fault:
            faults.append(fault.args)
    _, offset, cause = max(faults, key=lambda fault: fault[0])
    raise InputError(f"{path}, line {_line_at(text, offset)}: {cause}")


def _line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


class Records:
    """Rows and columns are numbered as they come, the objective and other free rows among them."""

    def __init__(self, text: str, is_fixed: bool) -> None:
        self._text, self._is_fixed, self._offset, self._end = text, is_fixed, 0, 0
        self.rows: dict[str, int] = {}
        self.row_kinds: list[str] = []
        self.columns: dict[str, int] = {}
        self.entries: dict[tuple[int, int], float] = {}
        self.quadratic: dict[tuple[int, int], float] = {}
        self.right_sides: dict[int, float] = {}
        self.ranges: dict[int, float] = {}
        self.bounds: tuple[dict[int, float], dict[int, float]] = {}, {}
        self.integers: set[int] = set()
        self._free_rows: dict[int, int] = {}
        self._settings: dict[str, tuple[str, int]] = {}
        self._set_names: dict[str, str] = {}
        self._squares: set[tuple[int, int]] = set()
        self._doubts: dict[str, list[int]] = {}
        self._is_integer = False
        self._read_lines()
        self._end = self._offset
        self.objective = self._choose_objective()
        self.maximize = self._choose_sense()

    def warnings(self) -> Iterator[str]:
        """One for each kind of doubt, at its first line."""
        for doubt, offsets in self._doubts.items():
            more = f" (and {len(offsets) - 1} more like it)" if len(offsets) > 1 else ""
            yield f"line {_line_at(self._text, offsets[0])}: {doubt}{more}"

    def _doubt(self, doubt: str) -> None:
        self._doubts.setdefault(doubt, []).append(self._offset)

    def _refuse(self, cause: str) -> _Fault:
        return _Fault(max(self._offset, self._end), self._offset, cause)

    def _read_lines(self) -> None:
        section = ""
        for match in re.finditer(r"^(?!\*)[^\S\n]*\S.*", self._text, re.MULTILINE):
            line, self._offset = match[0], match.start()
            words = line.split()
            if section == "ENDATA":
                self._doubt("what follows ENDATA is ignored")
                break
            if (len(words) < 3 or not section) and (heading := self._heading(section, line, words)):
                section = heading
            elif section in _HEADINGS_WITH_VALUE:
                self._set(section, line)
            else:
                self._read_record(section, self._fields(line) if self._is_fixed else words)
        if section != "ENDATA":
            raise self._refuse("the file ends without ENDATA; it is cut short or not MPS")
        if not self.columns:
            raise self._refuse("the file has no columns")

    def _heading(self, section: str, line: str, words: list[str]) -> str | None:
        """A row or a column may have a section's name, so the other words on the line decide."""
        word, is_indented = words[0].upper(), line[0].isspace()
        if word == "NAME" and not section:
            return word
        if is_indented and (len(words) > 1 or (section == "OBJNAME" and section not in self._settings)):
            return None
        if word in _PLAIN_HEADINGS and (len(words) == 1 or word != section):
            return word
        if word in _HEADINGS_WITH_VALUE:
            word = word.replace("OBJSENCE", "OBJSENSE")
            if len(words) > 1:
                self._set(word, words[1])
            return "QUADOBJ" if word == "QSECTION" else word
        if (len(words) == 1 and section not in _HEADINGS_WITH_VALUE) or word == "QCMATRIX":
            raise self._refuse(f"unknown or unsupported section {words[0][:20]!r}")
        return None

    def _set(self, name: str, text: str) -> None:
        value = text.strip().upper() if name == "OBJSENSE" else text.strip()
        if name == "OBJSENSE" and value not in _SENSES:
            raise self._refuse(f"expected MIN or MAX, found {value[:20]!r}")
        if self._settings.setdefault(name, (value, self._offset))[0] != value:
            raise self._refuse(f"{name} is given twice, with different values")

    def _fields(self, line: str) -> list[str]:
        match = _FIXED.match(line.ljust(72))
        if not match:
            raise self._refuse("a name has a space, but the fields are not in the fixed format's columns")
        return [word for field in match.groups() if (word := field.strip())]

    def _read_record(self, section: str, words: list[str]) -> None:
        if section == "COLUMNS" and words:
            self._read_column(words)
        elif section in ("RHS", "RANGES"):
            self._read_limits(section, words)
        elif section == "ROWS":
            self._read_row(words)
        elif section == "BOUNDS" and words:
            self._read_bound(words[0].upper(), words[1:])
        elif section in ("QUADOBJ", "QMATRIX") and words:
            self._read_square(section, words)
        else:
            raise self._refuse("expected the name of a section, such as ROWS")

    def _read_row(self, words: list[str]) -> None:
        if len(words) != 2 or words[0].upper() not in ("N", "L", "G", "E"):
            raise self._refuse("expected a row type (N, L, G or E) and a name")
        if words[1] in self.rows:
            raise self._refuse(f"there is already a row {words[1][:40]!r}; rename one")
        if words[0].upper() == "N":
            self._free_rows[len(self.rows)] = self._offset
        self.rows[words[1]] = len(self.rows)
        self.row_kinds.append(words[0].upper())

    def _read_column(self, words: list[str]) -> None:
        if words[1:2] == ["'MARKER'"]:
            if words[2:] not in (["'INTORG'"], ["'INTEND'"]):
                raise self._refuse("the only markers supported are 'INTORG' and 'INTEND'")
            self._is_integer = words[2] == "'INTORG'"
            return
        column = self.columns.setdefault(words[0], len(self.columns))
        if self._is_integer:
            self.integers.add(column)
        for row, value in self._pairs(words[1:], self.rows, "row"):
            if (row, column) in self.entries:
                self._doubt("this entry is repeated, and the values are added")
                value += self.entries[row, column]
            self.entries[row, column] = self._finite(value)

    def _read_limits(self, section: str, words: list[str]) -> None:
        limits = self.right_sides if section == "RHS" else self.ranges
        pairs = list(self._pairs(words[len(words) % 2 :], self.rows, "row"))
        if len(words) % 2 and self._is_later_set(section, words[0]):
            return
        for row, value in pairs:
            if row in limits:
                self._doubt(f"this row is already in {section}, and the later value counts")
            if section == "RANGES" and row in self._free_rows:
                self._doubt("a range on a row of type N is ignored")
            limits[row] = self._finite(value) if row in self._free_rows else _limit(value)

    def _read_bound(self, kind: str, words: list[str]) -> None:
        if kind in ("SC", "SI"):
            raise self._refuse("semi-continuous variables are not supported; Ipopt cannot solve them")
        if kind not in _BOUNDS:
            raise self._refuse(f"unknown bound type {kind[:20]!r}")
        if _GIVEN not in _BOUNDS[kind] and (
            len(words) == 1 or (len(words) == 2 and words[1] in self.columns)
        ):
            words = [*words, "0"]
        if len(words) not in (2, 3):
            raise self._refuse("expected the name of the set of bounds, a column and a number")
        ((column, value),) = self._pairs(words[-2:], self.columns, "column")
        if len(words) == 3 and self._is_later_set("BOUNDS", words[0]):
            return
        for side, setting in zip(self.bounds, _BOUNDS[kind], strict=True):
            if setting is not None:
                bound = _limit(value) if isinstance(setting, str) else setting
                if math.isfinite(side.get(column, math.inf)) and side[column] != bound:
                    self._doubt("this bound is given twice, and the later value counts")
                side[column] = bound
        if kind in ("LI", "UI", "BV"):
            self.integers.add(column)
        if kind in ("UP", "UI") and value < 0 and column not in self.bounds[0]:
            self._doubt("a negative upper bound, with no lower one before it, makes that minus infinity")
            self.bounds[0][column] = -math.inf

    def _read_square(self, section: str, words: list[str]) -> None:
        """QUADOBJ has one triangle and QMATRIX both. `quadratic` gets the lower one."""
        first = self._number_of(words[0], self.columns, "column")
        for second, value in self._pairs(words[1:], self.columns, "column"):
            lower = max(first, second), min(first, second)
            written = (first, second) if section == "QMATRIX" else lower
            if written in self._squares:
                self._doubt(f"this entry of {section} is repeated, and the values are added")
            self._squares.add(written)
            share = 0.5 if section == "QMATRIX" and first != second else 1.0
            self.quadratic[lower] = self._finite(self.quadratic.get(lower, 0.0) + share * value)

    def _is_later_set(self, section: str, name: str) -> bool:
        """Sets are alternatives."""
        first = self._set_names.setdefault(section, name)
        if name != first:
            self._doubt(f"only the first set in {section} counts, {first[:40]!r}, so this record is ignored")
        return name != first

    def _pairs(self, words: list[str], known: dict[str, int], what: str) -> Iterator[tuple[int, float]]:
        if len(words) > 2 and words[2][0] == "$" and words[2] not in known:
            words = words[:2]
        if len(words) not in (2, 4):
            raise self._refuse(f"expected one or two pairs of a {what} and a number")
        for k in range(0, len(words), 2):
            yield self._number_of(words[k], known, what), self._real(words[k + 1])

    def _number_of(self, name: str, known: dict[str, int], what: str) -> int:
        if name not in known:
            raise self._refuse(f"unknown {what} {name[:40]!r}")
        return known[name]

    def _real(self, word: str) -> float:
        try:
            value = float(word.replace("D", "e").replace("d", "e"))
        except ValueError:
            value = math.nan
        if value != value or "_" in word:
            raise self._refuse(f"{word[:20]!r} is not a number")
        return value

    def _finite(self, value: float) -> float:
        if not math.isfinite(value):
            raise self._refuse(f"the coefficient {value} is not a finite number")
        return value

    def _choose_objective(self) -> int | None:
        objective = next(iter(self._free_rows), None)
        if "OBJNAME" in self._settings:
            name, self._offset = self._settings["OBJNAME"]
            if (objective := self.rows.get(name)) not in self._free_rows:
                raise self._refuse(f"OBJNAME needs a row of type N, and there is none called {name[:40]!r}")
        else:
            for offset in list(self._free_rows.values())[1:]:
                self._offset = offset
                self._doubt("only the first row of type N is the objective, and this one is dropped")
        if "QSECTION" in self._settings:
            name, self._offset = self._settings["QSECTION"]
            if self.rows.get(name, -1) != objective:
                raise self._refuse(f"only the objective may be quadratic, and that is not {name[:40]!r}")
        return objective

    def _choose_sense(self) -> bool:
        if "OBJSENSE" in self._settings:
            return _SENSES[self._settings["OBJSENSE"][0]]
        if self._text.startswith("*SENSE:Max"):
            self._offset = 0
            self._doubt("a comment does not make this a maximisation; add the line OBJSENSE MAX")
        return False


def _limit(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) >= _INFINITE else value
