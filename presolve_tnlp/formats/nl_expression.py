"""The expression trees of an `.nl` file."""

from ..model.errors import InputError
from ..model.expressions import ExpressionBuilder
from .nl_source import Source

_UNARY = {
    13: "floor", 14: "ceil", 15: "fabs", 16: "neg", 34: "logic_not", 37: "tanh", 38: "tan", 39: "sqrt",
    40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh",
    49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos",
}  # fmt: skip
_BINARY = {
    0: "plus", 1: "minus", 2: "times", 3: "rdivide", 4: "fmod", 5: "power", 20: "logic_or",
    21: "logic_and", 22: "lt", 23: "le", 24: "eq", 28: "ge", 29: "gt", 30: "ne", 48: "atan2",
    76: "power", 78: "power",
}  # fmt: skip
_LISTS = {11: "fmin", 12: "fmax", 54: "plus", 70: "logic_and", 71: "logic_or"}
_EXCESS, _IF_THEN_ELSE, _PIECEWISE, _SQUARE = 6, 35, 64, 77
_OPERAND_COUNTS = (
    dict.fromkeys(_UNARY, 1) | dict.fromkeys(_BINARY, 2) | {_EXCESS: 2, _IF_THEN_ELSE: 3, _SQUARE: 1}
)
_NUMBER_LAYOUTS = {"n": "d", "s": "h", "l": "i"}


class ExpressionReader:
    def __init__(self, source: Source, n: int) -> None:
        self._source, self._n = source, n
        self.graph = ExpressionBuilder(n)
        self._defined: dict[int, int] = {}

    def read(self) -> int:
        """Read one tree in prefix form, with a stack so that depth is no limit."""
        source = self._source
        pending: list[tuple[int, int, list[int]]] = []
        while True:
            key = source.key()
            if key == "o" and (code := source.integer()) != _PIECEWISE:
                pending.append((code, _OPERAND_COUNTS.get(code) or self._list_length(code), []))
                continue
            if key == "v":
                node = self._variable(source.integer())
            else:
                node = self._piecewise() if key == "o" else self.graph.constant(self._number(key))
            while pending:
                code, count, operands = pending[-1]
                operands.append(node)
                if len(operands) < count:
                    break
                node = self._combine(code, pending.pop()[2])
            else:
                return node

    def define(self, index: int, linear_terms: int) -> None:
        graph, terms = self.graph, []
        if index < self._n:
            raise InputError(f"defined variable {index} has the number of an ordinary one")
        for _ in range(linear_terms):
            column, value = self._source.record("id")
            terms.append(graph.apply("times", graph.constant(value), self._variable(column)))
        self._defined[index] = graph.fold("plus", [*terms, self.read()])

    def _variable(self, index: int) -> int:
        if 0 <= index < self._n:
            return index
        if index not in self._defined:
            raise InputError(f"variable {index} is not defined")
        return self._defined[index]

    def _number(self, key: str) -> float:
        if key not in _NUMBER_LAYOUTS:
            raise InputError(f"expected an operator, a variable or a number, found {key!r}")
        return self._source.real(_NUMBER_LAYOUTS[key])

    def _list_length(self, code: int) -> int:
        if code not in _LISTS and code != _PIECEWISE:
            raise InputError(f"operator o{code} is not supported")
        if (length := self._source.record("i")[0]) < 1:
            raise InputError(f"operator o{code} needs at least one operand")
        return length

    def _piecewise(self) -> int:
        """AMPL's slopes and breakpoints, in turn, for a function that is 0 at 0."""
        graph, source = self.graph, self._source
        numbers = [self._number(source.key()) for _ in range(2 * self._list_length(_PIECEWISE) - 1)]
        if source.key() != "v":
            raise InputError("a piecewise-linear term must end in a variable")
        x = self._variable(source.integer())
        terms = [graph.apply("times", graph.constant(numbers[0]), x)]
        for before, corner, after in zip(numbers[::2], numbers[1::2], numbers[2::2], strict=False):
            beyond = graph.apply(
                "minus", graph.apply("fmax", x, graph.constant(corner)), graph.constant(max(corner, 0.0))
            )
            terms.append(graph.apply("times", graph.constant(after - before), beyond))
        return graph.fold("plus", terms)

    def _combine(self, code: int, operands: list[int]) -> int:
        graph = self.graph
        if name := _BINARY.get(code) or _UNARY.get(code):
            return graph.apply(name, *operands)
        if code in _LISTS:
            return graph.fold(_LISTS[code], operands)
        if code == _SQUARE:
            return graph.apply("power", operands[0], graph.constant(2.0))
        if code == _EXCESS:
            return graph.apply("fmax", graph.apply("minus", *operands), graph.constant(0.0))
        condition, when_true, when_false = operands
        otherwise = graph.apply("where", graph.apply("logic_not", condition), when_false)
        return graph.apply("plus", graph.apply("where", condition, when_true), otherwise)
