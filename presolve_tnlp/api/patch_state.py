"""What all drop-ins in the process share: the options that `patch` set, and who hears of each solve.

The runner imports this before the script, which may have something to set before NumPy is imported.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..plan.options import PresolveOptions
    from ..plan.report import Report

# The options of the active patches, the latest last. None stands for the defaults.
PATCHED: list[PresolveOptions | None] = []
# Each gets the report and the status of every solve with diagnostics on, in place of standard error.
LISTENERS: list[Callable[[Report, int], None]] = []


def default_options() -> PresolveOptions | None:
    return PATCHED[-1] if PATCHED else None


def publish(report: Report, options: PresolveOptions, status: int) -> None:
    if not options.diagnostics:
        return
    for listener in LISTENERS:
        listener(report, status)
    if not LISTENERS:
        print(report, file=sys.stderr)
