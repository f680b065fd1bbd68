"""How many threads and how much memory a factorisation may take."""

import ctypes
import math
import os
import re
from contextlib import suppress
from pathlib import Path

# The limit, the use, and the statistic for the part of that which is only cache; in version 2 and version 1.
_GROUP_FILES = (
    ("", "memory.max", "memory.current", "file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_cache"),
)


def thread_count() -> int:
    """By the variables that limit BLAS."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        with suppress(ValueError):
            return max(1, int(os.environ.get(name, "").split(",")[0]))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def return_freed_memory() -> None:
    """glibc keeps what was freed, and large blocks seldom fit into the gaps."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def spare_bytes(root: Path = Path("/")) -> float:
    """Linux grants more than it has and kills the process later. Elsewhere an allocation fails in time."""
    spare = math.inf
    with suppress(OSError, KeyError):
        kilobytes = _statistics(root / "proc/meminfo")
        spare = 1024 * (kilobytes["MemAvailable"] + kilobytes["SwapFree"])
    with suppress(OSError):
        for own in re.findall(r"^\d+:(?:memory)?:/(.*)", (root / "proc/self/cgroup").read_text(), re.M):
            for group in (Path(own), *Path(own).parents):
                spare = min(spare, _spare_in_group(root / "sys/fs/cgroup", group))
    return spare


def _spare_in_group(mount: Path, group: Path) -> float:
    """Containers and batch jobs set their limits this way."""
    for controller, limit, use, cache in _GROUP_FILES:
        with suppress(OSError, KeyError, ValueError):
            folder = mount / controller / group
            left = int((folder / limit).read_text()) - int((folder / use).read_text())
            return left + _statistics(folder / "memory.stat")[cache]
    return math.inf


def _statistics(path: Path) -> dict[str, int]:
    return {name: int(number) for name, number in re.findall(r"^(\w+):? +(\d+)", path.read_text(), re.M)}
