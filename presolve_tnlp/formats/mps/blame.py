"""Which field of a refused record is at fault. A set's name is optional, so counting fields cannot tell."""

import math
from collections.abc import Container
from typing import NamedTuple

from .records import real


class Layout(NamedTuple):
    """Up to `pairs` times: a `known` name of a row or column, which `noun` says, and a number."""

    known: Container[str]
    noun: str
    pairs: int = 2
    needs_number: bool = True

    def blame(self, words: list[str]) -> str:
        return self._misfits(words)[0]

    def blame_after_set(self, words: list[str], set_name: str | None) -> str:
        """The first word may be a set's name, as `set_name` was before. The reading with less wrong wins."""
        with_set, without = self._misfits(words[1:]), self._misfits(words)
        first = words[0] if words else ""
        leaning = 1.5 if first == set_name else -0.5 if first in self.known or len(words) < 3 else 0.5
        has_set = len(with_set) - leaning < len(without)
        return ((with_set if has_set else without) or with_set or without)[0]

    def _misfits(self, words: list[str]) -> list[str]:
        if not words:
            return [f"expected a {self.noun}" + " and a number" * self.needs_number]
        found, rest = [], words[::-1]
        for _ in range(self.pairs):
            if not rest:
                break
            name = rest.pop()
            has_number = bool(rest) and _is_number(rest[-1])
            if name not in self.known and _is_number(name) and not has_number:
                found.append(f"expected a {self.noun} before the number {name[:20]}")
                continue
            if name not in self.known:
                found.append(f"unknown {self.noun} {name[:40]!r}")
            if has_number:
                rest.pop()
            elif rest and not (rest[-1] in self.known and len(rest) > 1):
                found.append(f"{rest.pop()[:20]!r} is not a number")
            elif self.needs_number:
                found.append(f"{self.noun} {name[:40]!r} has no number")
        return found + [f"{word[:20]!r} is one field too many" for word in reversed(rest)]


def _is_number(word: str) -> bool:
    return not math.isnan(real(word))
