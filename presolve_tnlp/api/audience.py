"""What all drop-ins in the process share: the options that `patch` set, and who hears of each solve."""

import sys
from collections.abc import Callable

from ..plan.options import PresolveOptions
from ..plan.report import Report

# The options of the active patches, the latest last.
PATCHED: list[PresolveOptions] = []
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
