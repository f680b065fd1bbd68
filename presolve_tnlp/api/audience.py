"""What all drop-ins in the process share: the options that `patch` set, and who hears of each solve."""

import sys
from collections.abc import Callable
from typing import Any

from ..plan.options import PresolveOptions
from ..plan.report import Report

DEFAULTS: dict[str, Any] = {}
# Each gets the report and the status of every solve with diagnostics on.
LISTENERS: list[Callable[[Report, int], None]] = []


def publish(report: Report, options: PresolveOptions, status: int) -> None:
    if options.diagnostics:
        print(report, file=sys.stderr)
        for listener in LISTENERS:
            listener(report, status)
