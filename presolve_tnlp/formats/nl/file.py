"""The contents of one `.nl` file, text or binary."""

import sys
from array import array
from pathlib import Path

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError
from ..files import as_utf8, decode, read_names
from .graph import NlGraph
from .scanner import Scanner
from .segments import Complementarity, Segments

MAX_ITEMS = 50_000_000
ON_VARIABLES, ON_ROWS, ON_OBJECTIVES = 0, 1, 2
# What the solver reads. Others are dropped, since a short file can declare very many.
_KNOWN_SUFFIXES = ("scaling_factor", "ipopt_zL_in", "ipopt_zU_in", "sos", "sosno")
_BIG_ENDIAN, _HAS_VBTOL = 2, 3


class NlFile:
    """Only the first objective is kept. An unset start is 0, in `ipopts_start` clipped to the bounds."""

    def __init__(self, path: Path, data: bytes) -> None:
        scanner = Scanner(data if data[:1] == b"b" and data[1:2] != b"\0" else as_utf8(data))
        try:
            coefficients = self._read_header(scanner, len(data))
            segments = Segments(scanner, self.n, self.m, self.objectives, coefficients)
        except Complementarity as error:
            names, row = read_names(path, ".row", self.m), error.args[0]
            raise InputError(
                f"{path}, {scanner.place}: row {repr(names[row]) if names else row} is a complementarity "
                "condition, which Ipopt cannot solve; reformulate it"
            ) from None
        except InputError as error:
            raise InputError(f"{path}, {scanner.place}: {error}") from None
        self._keep(segments)

    def _read_header(self, scanner: Scanner, file_size: int) -> int:
        """Returns the number of linear coefficients."""
        self._read_options(scanner.header_line())
        sizes = _counts(scanner.header_line(), 3)
        self.n, self.m, self.objectives = sizes[:3]
        if max(sizes) > MAX_ITEMS:
            raise InputError(f"{max(sizes)} variables or rows are past the size limit of {MAX_ITEMS}")
        if self.n < 1:
            raise InputError("the model needs at least one variable")
        if self.n + self.m + self.objectives > file_size:
            raise InputError(f"{self.n} variables and {self.m} rows do not fit this file; is it cut short?")
        _, _, _, machine, integers, nonzeros, _, _ = (_counts(scanner.header_line(), 1) for _ in range(8))
        scanner.end_header()
        is_big_endian = machine[2:3] == [_BIG_ENDIAN]
        scanner.swaps_bytes = scanner.is_binary and is_big_endian != (sys.byteorder == "big")
        self.integer_count = sum(integers)
        return min(sum(nonzeros[:2]), file_size)

    def _read_options(self, line: str) -> None:
        """AMPL wants these back in the `.sol` file."""
        if line[:1] not in ("g", "b"):
            raise InputError("this is not an .nl file, which would begin with g or b")
        words = line[1:].split() or ["0"]
        count = _counts(words[0], 1)[0]
        try:
            self.header_options = [count, *map(int, words[1 : 1 + count])]
            has_vbtol = self.header_options[2:3] == [_HAS_VBTOL]
            self.vbtol = float([*words, "0"][len(self.header_options)]) if has_vbtol else None
        except ValueError:
            raise InputError("expected the numbers of AMPL's options here") from None
        if len(self.header_options) <= count:
            raise InputError(f"expected {count} options here, found {len(words) - 1}")

    def _keep(self, segments: Segments) -> None:
        trees = segments.trees
        self.graph = NlGraph(
            self.n,
            np.asarray(trees.nodes).reshape(-1, 3),
            np.asarray(trees.constants),
            np.asarray(segments.roots),
            np.asarray(segments.linear_outputs),
            np.asarray(segments.linear_columns),
            np.asarray(segments.coefficients),
        )
        self.texts = list(trees.texts)
        self.calls = [(number, trees.functions[number], *rest) for number, *rest in sorted(trees.calls)]
        self.maximize = segments.maximize
        self.lb, self.ub = np.reshape(segments.variable_bounds, (-1, 2)).T.copy()
        self.cl, self.cu = np.reshape(segments.row_bounds, (-1, 2)).T.copy()
        self.x0, self.ipopts_start = (
            _filled(unset, segments.start_indices, segments.start_values)
            for unset in (np.zeros(self.n), np.maximum(self.lb, np.minimum(self.ub, 0.0)))
        )
        self.duals = _filled(np.zeros(self.m), segments.dual_indices, segments.dual_values)
        sizes = self.n, self.m, self.objectives, 1
        self.suffixes = {
            (target, decode(name)): _filled(np.zeros(sizes[target]), *entries)
            for (target, name), entries in segments.suffixes.items()
            if decode(name) in _KNOWN_SUFFIXES
        }


def _counts(line: str, at_least: int) -> list[int]:
    words = line.split()
    for word in words:
        if not (word.isascii() and word.isdigit()):
            raise InputError(f"expected a count, found {word[:20]!r}")
    if len(words) < at_least:
        raise InputError(f"expected {at_least} or more counts here, found {len(words)}")
    return [int(word) for word in words]


def _filled(vector: Floats, indices: "array[int]", values: "array[float]") -> Floats:
    vector[np.asarray(indices)] = values
    return vector
