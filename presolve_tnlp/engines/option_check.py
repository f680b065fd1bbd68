"""Checking an Ipopt option when it is added, long before the real problem exists."""

from functools import lru_cache
from types import SimpleNamespace
from typing import Any

from ..model.settings import OptionValue


def checked_option(engine: Any, name: Any, value: Any) -> tuple[str, OptionValue]:
    """Apply cyipopt's rules for types, then ask Ipopt itself."""
    name = name.decode() if isinstance(name, bytes) else name
    value = value.decode() if isinstance(value, bytes) else value
    if not isinstance(name, str):
        raise TypeError(f"an Ipopt option's name must be a string, not {name!r}")
    if not isinstance(value, str) and type(value) not in (int, float):
        raise TypeError(
            f"Ipopt option {name!r}: {value!r} has type {type(value).__name__}; "
            "pass a plain str, int or float ('yes' and 'no' for switches)"
        )
    if not _accepts(engine, name, value):
        raise TypeError(
            f"Ipopt rejected the option {name}={value!r}: check the spelling, the range, and the type "
            "(1.0 for a real option, 1 for an integer one). Presolve's options are keywords of the wrapper."
        )
    return name.lower(), value


@lru_cache(maxsize=256, typed=True)
def _accepts(engine: Any, name: str, value: OptionValue) -> bool:
    """Cached, because creating an Ipopt instance costs as much as a small solve."""
    no_entries = lambda: ((), ())  # noqa: E731
    never_solved = SimpleNamespace(
        objective=sum, gradient=list, jacobianstructure=no_entries, hessianstructure=no_entries
    )
    ipopt = engine(1, 0, never_solved, [0.0], [1.0], [], [])
    try:
        ipopt.add_option(name, value)
    except (TypeError, OverflowError):
        return False
    finally:
        ipopt.close()
    return True
