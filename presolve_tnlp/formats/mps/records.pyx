"""The records of an MPS file, fixed or free. Each takes effect, or draws a warning or a refusal."""

cimport cython
from cpython.array cimport array
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, isnan

from ..nl.growing cimport push_real
from .entries cimport Entries

import numpy as np

cdef frozenset _PLAIN_HEADINGS = frozenset("ROWS COLUMNS RHS RANGES BOUNDS QUADOBJ QMATRIX ENDATA".split())
cdef frozenset _HEADINGS_WITH_VALUE = frozenset("OBJSENSE OBJSENCE OBJNAME QSECTION".split())
_SENSES = {start + end: start == "MAX" for start in ("MIN", "MAX") for end in ("", "IMIZE", "IMISE")}
cdef str _GIVEN = "the record's value"
# What each kind of bound sets the lower and the upper bound to.
cdef dict _BOUNDS = {
    "LO": (_GIVEN, None), "UP": (None, _GIVEN), "FX": (_GIVEN, _GIVEN), "LI": (_GIVEN, None),
    "UI": (None, _GIVEN), "FR": (-INFINITY, INFINITY), "MI": (-INFINITY, None), "PL": (None, INFINITY),
    "BV": (0.0, 1.0),
}
# Where the six fields of the fixed format lie, with blanks between. A card's number may follow in column 73.
cdef Py_ssize_t[7] _STARTS = [1, 4, 14, 24, 39, 49, 72], _ENDS = [3, 12, 22, 36, 47, 61, 72]
cdef double _INFINITE = 1e20
# More than any record has, so a file without line ends is not split into words.
cdef int _MOST_WORDS = 8


class Fault(Exception):
    """Its arguments are how far the file was read, the line, and the cause."""


cdef struct Pairs:
    int count
    int[2] numbers
    double[2] values


@cython.final
cdef class Records:
    """Rows and columns are numbered as they come. A limit or a bound that the file leaves out is NaN.

    `matrix` has the rows with a limit, then the objective, then the other rows of type N.
    """

    cdef readonly dict rows, columns
    cdef readonly bytearray row_kinds, is_integer
    cdef readonly array right_sides, ranges, lower, upper
    cdef readonly object objective, maximize, matrix, quadratic
    cdef Entries _entries, _squares
    cdef dict _free_rows, _settings, _set_names, _doubts
    cdef str _squares_section
    cdef int _line, _last_line
    cdef bint _is_fixed, _in_integers

    def __init__(self, lines, bint is_fixed):
        self.rows, self.columns, self.row_kinds, self.is_integer = {}, {}, bytearray(), bytearray()
        self.right_sides, self.ranges, self.lower, self.upper = [array("d") for _ in range(4)]
        self._free_rows, self._settings, self._set_names, self._doubts = {}, {}, {}, {}
        self._entries, self._squares, self._is_fixed, self._line = Entries(), Entries(), is_fixed, 1
        first_line = self._read_lines(lines)
        self._last_line = self._line
        self.objective = self._choose_objective()
        self.maximize = self._choose_sense(first_line)
        self.matrix = self._assemble(self._entries, self._row_places(), False)
        places = np.arange(len(self.columns), dtype=np.intc)
        self.quadratic = self._assemble(self._squares, places, True)

    def warnings(self):
        """One for each kind of doubt, at its first line."""
        for doubt, (line, count) in self._doubts.items():
            yield f"line {line}: {doubt}" + (f" (and {count - 1} more like it)" if count > 1 else "")

    cdef _doubt(self, str doubt, Py_ssize_t count=1):
        self._doubts.setdefault(doubt, [self._line, 0])[1] += count

    cdef _refuse(self, str cause):
        return Fault(max(self._line, self._last_line), self._line, cause)

    cdef str _read_lines(self, lines):
        """Returns the first."""
        cdef str section = "", first = "", line, heading
        cdef list words
        cdef int number = 0
        for line in lines:
            number += 1
            first = first or line
            words = line.split(None, _MOST_WORDS)
            # \x1a closes a file from DOS.
            if not words or line[0] == "*" or (line[0] == "\x1a" and words == ["\x1a"]):
                continue
            self._line = number
            if section == "ENDATA":
                self._doubt("what follows ENDATA is ignored")
                break
            heading = self._heading(section, line, words) if len(words) < 3 or not section else None
            if heading:
                section = heading
            elif section in _HEADINGS_WITH_VALUE:
                self._set(section, line)
            else:
                self._read_record(section, self._fields(line) if self._is_fixed else words)
        if section != "ENDATA":
            raise self._refuse("the file ends without ENDATA; it is cut short or not MPS")
        if not self.columns:
            raise self._refuse("the file has no columns")
        return first

    cdef str _heading(self, str section, str line, list words):
        """A row or a column may have a section's name, so the other words on the line decide."""
        cdef bint is_indented = line[0].isspace(), is_alone = len(words) == 1
        if not section and words[0].upper() == "NAME":
            return "NAME"
        if is_indented and (not is_alone or (section == "OBJNAME" and section not in self._settings)):
            return None
        cdef str word = words[0].upper().rstrip("\x1a")
        if word in _PLAIN_HEADINGS and (is_alone or word != section):
            return word
        if word in _HEADINGS_WITH_VALUE:
            word = word.replace("OBJSENCE", "OBJSENSE")
            if not is_alone:
                self._set(word, words[1])
            return "QUADOBJ" if word == "QSECTION" else word
        if (is_alone and section not in _HEADINGS_WITH_VALUE) or word == "QCMATRIX":
            raise self._refuse(f"unknown or unsupported section {words[0][:20]!r}")
        return None

    cdef _set(self, str name, str text):
        value = text.strip().upper() if name == "OBJSENSE" else text.strip()
        if name == "OBJSENSE" and value not in _SENSES:
            raise self._refuse(f"expected MIN or MAX, found {value[:20]!r}")
        if self._settings.setdefault(name, (value, self._line))[0] != value:
            raise self._refuse(f"{name} is given twice, with different values")

    cdef list _fields(self, str line):
        cdef Py_ssize_t at = 0, end, k
        cdef list words = []
        for k in range(7):
            for at in range(at, min(_STARTS[k], len(line))):
                if line[at] not in " \n":
                    raise self._refuse("a name has a space, but the fields are not in the fixed columns")
            at, end = _STARTS[k], min(_ENDS[k], len(line))
            while at < end and line[at].isspace():
                at += 1
            while at < end and line[end - 1].isspace():
                end -= 1
            if at < end:
                words.append(line[at:end])
            at = _ENDS[k]
        return words

    cdef _read_record(self, str section, list words):
        if section == "COLUMNS" and words:
            self._read_column(words)
        elif section == "RHS" or section == "RANGES":
            self._read_limits(section, words)
        elif section == "ROWS":
            self._read_row(words)
        elif section == "BOUNDS" and words:
            self._read_bound(words[0].upper(), words)
        elif (section == "QUADOBJ" or section == "QMATRIX") and words:
            self._read_square(section, words)
        else:
            raise self._refuse("expected the name of a section, such as ROWS")

    cdef _read_row(self, list words):
        cdef str kind = words[0].upper() if words else ""
        if kind not in ("N", "L", "G", "E"):
            raise self._refuse(f"expected a row type (N, L, G or E), found {kind and words[0][:20]!r}")
        if len(_without_comment(words, {})) != 2:
            surplus = words[2:] and f"{words[2][:20]!r} is one field too many"
            raise self._refuse(surplus or "the row has no name")
        row = len(self.rows)
        if self.rows.setdefault(words[1], row) != row:
            raise self._refuse(f"there is already a row {words[1][:40]!r}; rename one")
        if kind == "N":
            self._free_rows[row] = self._line
        self.row_kinds.append(ord(kind))
        push_real(self.right_sides, NAN)
        push_real(self.ranges, NAN)

    cdef _read_column(self, list words):
        if len(words) > 1 and words[1] == "'MARKER'":
            if words[2:] not in (["'INTORG'"], ["'INTEND'"]):
                raise self._refuse("the only markers supported are 'INTORG' and 'INTEND'")
            self._in_integers = words[2] == "'INTORG'"
            return
        cdef int column = self.columns.setdefault(words[0], len(self.columns)), k
        if column == len(self.is_integer):
            self.is_integer.append(False)
            push_real(self.lower, NAN)
            push_real(self.upper, NAN)
        if self._in_integers:
            self.is_integer[column] = True
        cdef Pairs pairs = self._pairs(words, self.rows, "row")
        for k in range(pairs.count):
            self._entries.add(pairs.numbers[k], column, self._finite(pairs.values[k]), self._line)

    cdef _read_limits(self, str section, list words):
        cdef double* limits = (self.right_sides if section == "RHS" else self.ranges).data.as_doubles
        cdef Pairs pairs
        cdef int k, row
        words = _without_comment(words, self.rows)
        if not _read_pairs(words, len(words) % 2, self.rows, &pairs):
            raise self._refuse(_layout(self.rows, "row").blame_after_set(words, self._set_names.get(section)))
        if len(words) % 2 and self._is_later_set(section, words[0]):
            return
        for k in range(pairs.count):
            row = pairs.numbers[k]
            if not isnan(limits[row]):
                self._doubt(f"this row is already in {section}, and the later value counts")
            if self.row_kinds[row] != ord("N"):
                limits[row] = _limit(pairs.values[k])
                continue
            if section == "RANGES":
                self._doubt("a range on a row of type N is ignored")
            limits[row] = self._finite(pairs.values[k])

    cdef _read_bound(self, str kind, list words):
        if kind in ("SC", "SI"):
            raise self._refuse("semi-continuous variables are not supported; Ipopt cannot solve them")
        if kind not in _BOUNDS:
            raise self._refuse(f"unknown bound type {kind[:20]!r}")
        lower, upper = _BOUNDS[kind]
        cdef bint needs_value = _GIVEN in (lower, upper)
        cdef Pairs pairs
        cdef list given = _without_comment(words, self.columns)
        words = given
        if not needs_value and (len(words) == 2 or (len(words) == 3 and words[2] in self.columns)):
            words = [*words, "0"]
        if len(words) not in (3, 4) or not _read_pairs(words, len(words) - 2, self.columns, &pairs):
            layout = _layout(self.columns, "column", 1, needs_value)
            raise self._refuse(layout.blame_after_set(given[1:], self._set_names.get("BOUNDS")))
        cdef int column = pairs.numbers[0]
        cdef double value = pairs.values[0]
        if len(words) == 4 and self._is_later_set("BOUNDS", words[1]):
            return
        self._set_bound(&self.lower.data.as_doubles[column], lower, value)
        self._set_bound(&self.upper.data.as_doubles[column], upper, value)
        if kind in ("LI", "UI", "BV"):
            self.is_integer[column] = True
        if value < 0 and kind in ("UP", "UI") and isnan(self.lower.data.as_doubles[column]):
            self._doubt("a negative upper bound, with no lower one before it, makes that minus infinity")
            self.lower.data.as_doubles[column] = -INFINITY

    cdef _set_bound(self, double* side, setting, double value):
        if setting is None:
            return
        cdef double bound = _limit(value) if setting is _GIVEN else setting
        if isfinite(side[0]) and side[0] != bound:
            self._doubt("this bound is given twice, and the later value counts")
        side[0] = bound

    cdef _read_square(self, str section, list words):
        """QUADOBJ has one triangle and QMATRIX both."""
        cdef int first = self._number_of(words[0], self.columns, "column"), second, k
        cdef Pairs pairs = self._pairs(words, self.columns, "column")
        cdef double value
        self._squares_section = section
        for k in range(pairs.count):
            second, value = pairs.numbers[k], self._finite(pairs.values[k])
            if section == "QMATRIX":
                self._squares.add(first, second, value if first == second else value / 2, self._line)
            else:
                self._squares.add(max(first, second), min(first, second), value, self._line)

    cdef bint _is_later_set(self, str section, str name) except -1:
        """Sets are alternatives."""
        cdef str first = self._set_names.setdefault(section, name)
        if name != first:
            self._doubt(f"only the first set in {section} counts, {first[:40]!r}, so this record is ignored")
        return name != first

    cdef Pairs _pairs(self, list words, dict known, str what) except *:
        """Those after a column's name."""
        cdef Pairs pairs
        words = _without_comment(words, known)
        if not _read_pairs(words, 1, known, &pairs):
            raise self._refuse(_layout(known, what).blame(words[1:]))
        return pairs

    cdef int _number_of(self, str name, dict known, str what) except -1:
        number = known.get(name)
        if number is None:
            raise self._refuse(f"unknown {what} {name[:40]!r}")
        return number

    cdef double _finite(self, double value) except? -1:
        if not isfinite(value):
            raise self._refuse(f"the coefficient {value} is not a finite number")
        return value

    cdef _choose_objective(self):
        objective = next(iter(self._free_rows), None)
        if "OBJNAME" in self._settings:
            name, self._line = self._settings["OBJNAME"]
            objective = self.rows.get(name)
            if objective not in self._free_rows:
                raise self._refuse(f"OBJNAME needs a row of type N, and there is none called {name[:40]!r}")
        else:
            for self._line in list(self._free_rows.values())[1:]:
                self._doubt("only the first row of type N is the objective, and this one is dropped")
        if "QSECTION" in self._settings:
            name, self._line = self._settings["QSECTION"]
            if self.rows.get(name, -1) != objective:
                raise self._refuse(f"only the objective may be quadratic, and that is not {name[:40]!r}")
        return objective

    cdef _choose_sense(self, str first_line):
        if "OBJSENSE" in self._settings:
            return _SENSES[self._settings["OBJSENSE"][0]]
        if first_line.startswith("*SENSE:Max"):
            self._line = 1
            self._doubt("a comment does not make this a maximisation; add the line OBJSENSE MAX")
        return False

    cdef _row_places(self):
        is_free = np.frombuffer(self.row_kinds, "S1") == b"N"
        places = np.cumsum(~is_free, dtype=np.intc) - np.intc(1)
        free = sorted(self._free_rows, key=lambda row: row != self.objective)
        places[free] = range(places.size - len(free), places.size)
        return places

    cdef _assemble(self, Entries entries, places, bint mirrors):
        matrix = entries.matrix(places, len(self.columns), mirrors)
        if entries.first_overflow:
            self._line = entries.first_overflow
            raise self._refuse("the sum of these repeated entries is not a finite number")
        if entries.repeats:
            self._line = entries.first_repeat
            what = f"this entry of {self._squares_section}" if mirrors else "this entry"
            self._doubt(f"{what} is repeated, and the values are added", entries.repeats)
        return matrix


def _layout(*fields):
    from .blame import Layout

    return Layout(*fields)


cdef list _without_comment(list words, dict known):
    """One begins with a dollar sign where a name could follow a number."""
    cdef Py_ssize_t k
    for k in range(2, len(words)):
        if (<str>words[k])[0] == "$" and words[k] not in known:
            return words[:k]
    return words


cdef bint _read_pairs(list words, Py_ssize_t start, dict known, Pairs* pairs) except -1:
    """Whether the words from `start` on are one or two known names, each with a number."""
    cdef Py_ssize_t count = len(words) - start, k
    if count != 2 and count != 4:
        return False
    pairs.count = count // 2
    for k in range(pairs.count):
        number, pairs.values[k] = known.get(words[start + 2 * k]), real(words[start + 2 * k + 1])
        if number is None or isnan(pairs.values[k]):
            return False
        pairs.numbers[k] = number
    return True


cpdef double real(str word) except? -1:
    """NaN if it is no number. Fortran writes D for the exponent."""
    cdef str text = word
    cdef Py_UCS4 letter
    for letter in word:
        if letter in "Dd_":
            text = text.replace(letter, "?" if letter == "_" else "e")
    try:
        return float(text)
    except ValueError:
        return NAN


cdef inline double _limit(double value) noexcept:
    return copysign(INFINITY, value) if fabs(value) >= _INFINITE else value
