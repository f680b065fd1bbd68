"""A parser for AMPL's `.nl` format, text or binary."""

from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from ..model.arrays import Floats
from ..model.errors import InputError
from .files import read_bytes, read_names
from .nl_expression import ExpressionReader
from .nl_source import HEADER_LINES, BinarySource, open_source

MAX_ITEMS = 50_000_000
ON_VARIABLES, ON_ROWS, ON_OBJECTIVES = 0, 1, 2
_REAL_SUFFIX, _BIG_ENDIAN = 4, 2
_BOUND_LAYOUTS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d"}


class NlFile:
    """The contents of one file. Only the first objective is kept, as Ipopt does."""

    def __init__(self, path: Path) -> None:
        self._path, self._source = path, open_source(read_bytes(path))
        try:
            self._read_header()
            while not self._source.at_end:
                self._read_segment()
            self._check_complete()
        except (ValueError, IndexError, OverflowError) as error:
            cause = error if isinstance(error, InputError) else "expected a number here"
            raise InputError(f"{path}, {self._source.place}: {cause}") from None
        positions = np.array(self._linear_rows, dtype=np.intp), np.array(self._linear_columns, dtype=np.intp)
        linear = csr_array((np.array(self._coefficients), positions), shape=(self.m + 1, self.n))
        linear.eliminate_zeros()
        self.expressions = self._trees.graph.finish(self._roots, linear)

    def _read_header(self) -> None:
        source = self._source
        first = source.line()
        if first[:1] not in ("g", "b"):
            raise InputError("this is not an .nl file, which would begin with g or b")
        self.header_options = (
            [int(word) for word in first[1:].split()[: 1 + int(first[1:].split()[0])]] if first[1:] else [0]
        )
        sizes = [int(word) for word in source.line().split()]
        self.n, self.m, self._objectives = sizes[:3]
        if max(sizes) > MAX_ITEMS:
            raise InputError(f"{max(sizes)} variables or rows are past the size limit of {MAX_ITEMS}")
        if self.n < 1 or min(sizes) < 0:
            raise InputError("the model needs at least one variable, and no negative counts")
        if self.n + self.m > source.capacity:
            raise InputError(f"{self.n} variables and {self.m} rows do not fit this file; is it cut short?")
        header = [[int(word) for word in source.line().split()] for _ in range(HEADER_LINES - 2)]
        if isinstance(source, BinarySource) and header[3][2:3] == [_BIG_ENDIAN]:
            source.byte_order = ">"
        self.integer_count = sum(header[4])
        self._missing_coefficients = sum(header[5][:2])
        self._missing = {"b", "r"} if self.m else {"b"}
        self._has_tree = np.append(np.zeros(self.m, dtype=bool), self._objectives == 0)
        self._trees = ExpressionReader(source, self.n)
        self._roots = [self._trees.graph.constant(0.0)] * (self.m + 1)
        self._linear_rows: list[int] = []
        self._linear_columns: list[int] = []
        self._coefficients: list[float] = []
        self.suffixes: dict[tuple[int, str], Floats] = {}
        self.maximize = False
        self.x0, self.duals = np.zeros(self.n), np.zeros(self.m)
        self.cl = self.cu = np.zeros(0)

    def _check_complete(self) -> None:
        if self._missing or self._missing_coefficients > 0 or not self._has_tree.all():
            raise InputError("the file ends before all that its header declares; write it again")

    def _read_segment(self) -> None:
        source = self._source
        kind = source.key()
        self._missing.discard(kind)
        if kind == "C":
            self._read_tree(_checked(source.integer(), self.m, "row"))
        elif kind == "O":
            index, sense = source.fields("ii")
            if _checked(index, self._objectives, "objective") == 0:
                self.maximize = sense != 0
            self._read_tree(None if index else self.m)
        elif kind == "V":
            self._trees.define(*source.fields("iii")[:2])
        elif kind in "JG":
            index, count = source.fields("ii")
            row = _checked(index, self.m, "row") if kind == "J" else None if index else self.m
            self._read_linear_part(row, count)
        elif kind in "xd":
            self._read_values(self.x0 if kind == "x" else self.duals, source.integer(), "id")
        elif kind == "b":
            self.lb, self.ub = self._read_bounds(self.n)
        elif kind == "r":
            self.cl, self.cu = self._read_bounds(self.m)
        elif kind == "k":
            for _ in range(source.integer()):
                source.record("i")
        elif kind == "S":
            self._read_suffix(*source.fields("iis"))
        elif kind == "F":
            name = source.fields("iiis")[3]
            raise InputError(f"the external function {name!r} is not supported; write it out in the model")
        else:
            raise InputError(
                "logical constraints are not supported" if kind == "L" else f"unknown segment {kind!r}"
            )

    def _read_tree(self, output: int | None) -> None:
        root = self._trees.read()
        if output is not None:
            self._roots[output], self._has_tree[output] = root, True

    def _read_linear_part(self, row: int | None, count: int) -> None:
        self._missing_coefficients -= count
        for _ in range(count):
            column, value = self._source.record("id")
            if value - value != 0:
                raise InputError(f"the coefficient {value} is not a finite number")
            if row is not None:
                self._linear_rows.append(row)
                self._linear_columns.append(_checked(column, self.n, "variable"))
                self._coefficients.append(value)

    def _read_values(self, values: Floats, count: int, layout: str) -> None:
        for _ in range(count):
            index, value = self._source.record(layout)
            values[_checked(index, values.size, "index")] = value

    def _read_suffix(self, kind: int, count: int, name: str) -> None:
        target = kind & 3
        values = self.suffixes[target, name] = np.zeros((self.n, self.m, self._objectives, 1)[target])
        self._read_values(values, count, "id" if kind & _REAL_SUFFIX else "ii")

    def _read_bounds(self, count: int) -> tuple[Floats, Floats]:
        lower, upper = [-np.inf] * count, [np.inf] * count
        for index in range(count):
            kind = self._source.key()
            if kind == "5":
                names = read_names(self._path, ".row", self.m)
                row = repr(names[index]) if names and index < self.m else index
                raise InputError(
                    f"row {row} is a complementarity condition, which Ipopt cannot solve; reformulate it"
                )
            if kind not in _BOUND_LAYOUTS:
                raise InputError(f"unknown kind of bound {kind!r}")
            values = self._source.fields(_BOUND_LAYOUTS[kind])
            if kind in "024":
                lower[index] = values[0]
            if kind in "014":
                upper[index] = values[-1]
        return np.array(lower), np.array(upper)


def _checked(index: int, limit: int, what: str) -> int:
    if not 0 <= index < limit:
        raise InputError(f"{what} {index} is out of range; the header declares {limit}")
    return index
