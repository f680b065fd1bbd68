"""The two encodings of an `.nl` file behind one way of reading them.

A layout has one letter per field: i for an integer, h for a short one, d for a real, s for a name.
"""

import struct
from typing import Any

from ..model.errors import InputError
from .files import decode, split_lines

HEADER_LINES = 10
_CONVERTERS: dict[str, Any] = {"i": int, "h": int, "d": float, "s": str}
_TOO_EARLY = "the file ends too early; write it again"


class TextSource:
    def __init__(self, data: bytes) -> None:
        self._lines = split_lines(decode(data))
        self.capacity = len(self._lines)
        self._position, self._rest = 0, ""

    @property
    def place(self) -> str:
        return f"line {self._position}"

    @property
    def at_end(self) -> bool:
        return self._position >= self.capacity

    def line(self) -> str:
        while self._position < self.capacity:
            self._position += 1
            if text := self._lines[self._position - 1].partition("#")[0].strip():
                return text
        raise InputError(_TOO_EARLY)

    def key(self) -> str:
        """The letter that opens a record. `fields` reads the rest of it."""
        text = self.line()
        self._rest = text[1:]
        return text[0]

    def integer(self) -> int:
        return int(self._rest)

    def real(self, _layout: str) -> float:
        return float(self._rest)

    def fields(self, layout: str) -> list[Any]:
        words = self._rest.split()
        if len(words) < len(layout):
            raise InputError(f"expected {len(layout)} value(s) here, found {len(words)}")
        return [_CONVERTERS[letter](word) for letter, word in zip(layout, words, strict=False)]

    def record(self, layout: str) -> list[Any]:
        self._rest = self.line()
        return self.fields(layout)


class BinarySource:
    """Its header is text."""

    def __init__(self, data: bytes) -> None:
        self._data, self._position, self.capacity = data, 0, len(data)
        self.byte_order = "<"

    @property
    def place(self) -> str:
        return f"byte {self._position}"

    @property
    def at_end(self) -> bool:
        return self._position >= self.capacity

    def line(self) -> str:
        end = self._data.find(b"\n", self._position)
        if end < 0:
            raise InputError(_TOO_EARLY)
        return self._take(end + 1 - self._position).decode("latin-1").partition("#")[0].strip()

    def key(self) -> str:
        return self._take(1).decode("latin-1")

    def integer(self) -> int:
        return self.fields("i")[0]

    def real(self, layout: str) -> float:
        return float(self.fields(layout)[0])

    def fields(self, layout: str) -> list[Any]:
        numbers = struct.Struct(self.byte_order + layout.replace("s", "i"))
        values: list[Any] = list(numbers.unpack(self._take(numbers.size)))
        if layout.endswith("s"):
            values[-1] = decode(self._take(values[-1]))
        return values

    record = fields

    def _take(self, count: int) -> bytes:
        if not 0 <= count <= self.capacity - self._position:
            raise InputError(_TOO_EARLY)
        self._position += count
        return self._data[self._position - count : self._position]


Source = TextSource | BinarySource


def open_source(data: bytes) -> Source:
    return BinarySource(data) if data[:1] == b"b" else TextSource(data)
