"""A parser for AMPL's text `.nl` format."""

from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from ..model.errors import InputError
from ..model.expressions import ExpressionBuilder
from .files import read_text

_UNARY = {
    13: "floor", 14: "ceil", 15: "fabs", 16: "neg", 34: "logic_not", 37: "tanh", 38: "tan", 39: "sqrt",
    40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh",
    49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos",
}  # fmt: skip
_BINARY = {
    0: "plus", 1: "minus", 2: "times", 3: "rdivide", 4: "fmod", 5: "power", 20: "logic_or",
    21: "logic_and", 22: "lt", 23: "le", 24: "eq", 28: "ge", 29: "gt", 30: "ne", 48: "atan2",
}  # fmt: skip
_LISTS = {11: "fmin", 12: "fmax", 54: "plus"}
_IF_THEN_ELSE = 35


class NlFile:
    """The contents of one file. Only the first objective is kept, as Ipopt does."""

    def __init__(self, path: Path) -> None:
        self._lines = read_text(path).rstrip().splitlines()
        self._position = 0
        try:
            self._read_header()
            while self._position < len(self._lines):
                self._read_segment()
            self._check_complete()
        except (ValueError, IndexError, OverflowError) as error:
            cause = error if isinstance(error, InputError) else "this line is malformed"
            raise InputError(f"{path}, line {self._position}: {cause}") from None
        rows, columns = np.array(self._linear_positions, dtype=np.intp).reshape(-1, 2).T
        linear = csr_array((np.array(self._coefficients), (rows, columns)), shape=(self.m + 1, self.n))
        linear.eliminate_zeros()
        self.expressions = self._graph.finish(self._roots, linear)

    def _line(self) -> str:
        if self._position >= len(self._lines):
            raise InputError("the file ends too early; write it again")
        self._position += 1
        return self._lines[self._position - 1].partition("#")[0].strip()

    def _integers(self) -> list[int]:
        return [int(word) for word in self._line().split()]

    def _read_header(self) -> None:
        first = self._line()
        if not first.startswith("g"):
            kind = "a binary .nl file" if first.startswith("b") else "not an .nl file"
            raise InputError(f"this is {kind}; write the model in the text .nl format")
        self.n, self.m = self._integers()[:2]
        if self.n < 1 or self.m < 0 or self.n + self.m > len(self._lines):
            raise InputError(f"{self.n} variables and {self.m} rows do not fit this file; is it cut short?")
        header = [self._integers() for _ in range(8)]
        self.integer_count = sum(header[4])
        self._declared_coefficients = sum(header[5][:2])
        self._seen_coefficients = 0
        self._missing = {"b", "r"} if self.m else {"b"}
        self._graph = ExpressionBuilder(self.n)
        self._roots = [self._graph.constant(0.0)] * (self.m + 1)
        self._defined: dict[int, int] = {}
        self._linear_positions: list[tuple[int, int]] = []
        self._coefficients: list[float] = []
        self.maximize = False
        self.x0 = np.zeros(self.n)
        self.cl = self.cu = np.zeros(0)

    def _check_complete(self) -> None:
        if self._missing or self._seen_coefficients < self._declared_coefficients:
            raise InputError("the file ends too early; write it again")

    def _read_segment(self) -> None:
        line = self._line()
        if not line:
            return
        kind, words = line[0], line[1:].split()
        self._missing.discard(kind)
        if kind == "C":
            row = _checked(words[0], self.m, "row")
            self._roots[row] = self._expression()
        elif kind == "O":
            root = self._expression()
            if int(words[0]) == 0:
                self._roots[self.m], self.maximize = root, int(words[1]) != 0
        elif kind == "V":
            self._read_defined_variable(int(words[0]), int(words[1]))
        elif kind == "J":
            self._read_linear_part(_checked(words[0], self.m, "row"), int(words[1]))
        elif kind == "G":
            self._read_linear_part(self.m if int(words[0]) == 0 else None, int(words[1]))
        elif kind == "x":
            for column, value in self._pairs(int(words[0])):
                self.x0[column] = value
        elif kind == "b":
            self.lb, self.ub = self._bounds(self.n)
        elif kind == "r":
            self.cl, self.cu = self._bounds(self.m)
        elif kind in "kdS":
            for _ in range(int(words[kind == "S"])):
                self._line()
        elif kind == "F":
            raise InputError(f"the external function {words[-1]} is not supported; write it out in the model")
        else:
            raise InputError(f"unknown or unsupported segment {line[:20]!r}")

    def _pairs(self, count: int) -> list[tuple[int, float]]:
        lines = (self._line().split() for _ in range(count))
        return [(_checked(index, self.n, "variable"), float(value)) for index, value in lines]

    def _read_linear_part(self, row: int | None, count: int) -> None:
        pairs = self._pairs(count)
        self._seen_coefficients += count
        if row is not None:
            self._linear_positions += [(row, column) for column, _ in pairs]
            self._coefficients += [value for _, value in pairs]

    def _read_defined_variable(self, index: int, count: int) -> None:
        graph, terms = self._graph, []
        for _ in range(count):
            column, value = self._line().split()
            terms.append(graph.apply("times", graph.constant(float(value)), self._variable(int(column))))
        self._defined[index] = graph.fold("plus", [*terms, self._expression()])

    def _variable(self, index: int) -> int:
        if 0 <= index < self.n:
            return index
        if index not in self._defined:
            raise InputError(f"variable {index} is not defined")
        return self._defined[index]

    def _bounds(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
        for index in range(count):
            kind, *values = self._line().split()
            if kind == "5":
                raise InputError("complementarity rows are not supported; Ipopt cannot solve them")
            if kind not in ("0", "1", "2", "3", "4"):
                raise InputError(f"unknown kind of bound {kind[:20]!r}")
            if kind in "024":
                lower[index] = float(values[0])
            if kind in "014":
                upper[index] = float(values[kind == "0"])
        return lower, upper

    def _expression(self) -> int:
        """Read one expression in prefix form, with a stack so that depth is no limit."""
        pending: list[tuple[int, int, list[int]]] = []
        while True:
            line = self._line()
            if line[0] == "o":
                code = int(line[1:])
                pending.append((code, self._operand_count(code), []))
                continue
            if line[0] == "v":
                node = self._variable(int(line[1:]))
            elif line[0] in "nsl":
                node = self._graph.constant(float(line[1:]))
            else:
                raise InputError(f"expected an operator, a variable or a number, found {line[:20]!r}")
            while pending:
                code, count, operands = pending[-1]
                operands.append(node)
                if len(operands) < count:
                    break
                node = self._combine(code, pending.pop()[2])
            else:
                return node

    def _operand_count(self, code: int) -> int:
        if code in _BINARY:
            return 2
        if code in _UNARY:
            return 1
        if code in _LISTS:
            return int(self._line())
        if code == _IF_THEN_ELSE:
            return 3
        raise InputError(f"operator o{code} is not supported")

    def _combine(self, code: int, operands: list[int]) -> int:
        graph = self._graph
        if code in _LISTS:
            return graph.fold(_LISTS[code], operands)
        if code == _IF_THEN_ELSE:
            condition, when_true, when_false = operands
            otherwise = graph.apply("where", graph.apply("logic_not", condition), when_false)
            return graph.apply("plus", graph.apply("where", condition, when_true), otherwise)
        return graph.apply(_BINARY.get(code) or _UNARY[code], *operands)


def _checked(word: str, limit: int, what: str) -> int:
    index = int(word)
    if not 0 <= index < limit:
        raise InputError(f"{what} {index} is out of range; the header declares {limit}")
    return index
