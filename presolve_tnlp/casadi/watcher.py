"""The user's `iteration_callback`, which sees their own variables and rows in every run."""

import sys
from collections.abc import Callable
from time import perf_counter, process_time
from typing import Any

import casadi

from ..model.arrays import Floats
from .buffers import is_interrupt
from .statistics import CallRecord

# It gets x, f, g, lam_x and lam_g, and returns whether to go on.
Viewer = Callable[[list[Floats]], bool]


class Watcher:
    """The observer of one call. `restore` turns (x, g, lam_x, lam_g) into the user's last three."""

    def __init__(self, record: CallRecord, viewer: Viewer | None, step: int, restore: Any) -> None:
        self.record, self.viewer, self._step, self._restore = record, viewer, step, restore
        record.timings["callback_fun"] = (0, 0.0, 0.0)

    def __call__(self, view: Any, progress: tuple[Any, ...]) -> bool:
        """Without a `view` it is about a run of CasADi's own solver, which reports through `show`."""
        if view is None:
            return True
        self.record.history.append(progress)
        if not self.wants(progress[1]) or (now := view.get_current_iterate()) is None:
            return True
        return self.show(now["x"], progress[2], now["g"], now["mult_x_U"] - now["mult_x_L"], now["mult_g"])

    def wants(self, iteration: int) -> bool:
        return self.viewer is not None and iteration % self._step == 0

    def show(self, x: Floats, f: Any, *rest: Floats) -> bool:
        assert self.viewer is not None
        cpu, wall = process_time(), perf_counter()
        try:
            return self.viewer([x, f, *(self._restore(x, *rest) if self._restore else rest)])
        finally:
            calls, cpu_before, wall_before = self.record.timings["callback_fun"]
            spent = cpu_before + process_time() - cpu, wall_before + perf_counter() - wall
            self.record.timings["callback_fun"] = (calls + 1, *spent)


def viewer_of(opts: dict[str, Any], sizes: list[int]) -> Viewer | None:
    """`sizes` are those of `nlpsol`'s outputs."""
    if (callback := opts.get("iteration_callback")) is None:
        return None
    if not (
        isinstance(callback, casadi.Function)
        and (callback.n_in(), callback.n_out(), callback.numel_out()) == (len(sizes), 1, 1)
        and all(callback.numel_in(k) in (0, size) for k, size in enumerate(sizes))
    ):
        raise RuntimeError(
            "Callback function input size mismatch: iteration_callback must be a Function from nlpsol's "
            f"outputs, of sizes {sizes}, to one scalar"
        )

    unused = {k: casadi.DM(callback.sparsity_in(k)) for k in range(len(sizes)) if not callback.nnz_in(k)}

    def view(values: list[Floats]) -> bool:
        arguments = [unused.get(k, value) for k, value in enumerate([*values, 0.0])]
        try:
            return not float(callback.call(arguments)[0])
        except (RuntimeError, SystemError) as error:
            if is_interrupt(error):
                raise KeyboardInterrupt from None
            print(f"iteration_callback failed: {error}", file=sys.stderr)
            return bool(opts.get("iteration_callback_ignore_errors"))

    return view
