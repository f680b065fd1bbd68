"""Where the distillation problem converges, over volatility and feed fraction: plain beside presolved."""

from contenders import QUIET, configured  # isort: skip

import argparse
import itertools
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from distillation import Distillation
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from presolve_tnlp import sweep, wrap_with_presolve


def build(value, steps, enabled):
    volatility, feed_fraction = value
    column = Distillation(steps, volatility=volatility, feed_fraction=feed_fraction, horizon=steps / 6)
    return configured(wrap_with_presolve(column, enabled=enabled), column, QUIET), column.x0


def draw(maps, volatilities, fractions, path):
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    panels = figure.subplots(1, len(maps), sharey=True)
    for axes, (label, instances) in zip(panels, maps.items(), strict=True):
        counts = [item.info["presolve"].iterations if item.solved else np.nan for item in instances]
        table = np.reshape(counts, (volatilities.size, fractions.size)).T
        mesh = axes.pcolormesh(volatilities, fractions, table, norm=LogNorm(5, 3000), cmap="viridis_r")
        axes.plot(*np.reshape([item.value for item in instances if not item.solved], (-1, 2)).T, "rx")
        title = f"{label}: {sum(item.solved for item in instances)} of {len(instances)} solved"
        axes.set(title=title, xlabel="relative volatility")
    panels[0].set_ylabel("feed fraction")
    figure.colorbar(mesh, ax=panels, label="iterations (a cross is a failure)")
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=11, help="values of each parameter (11)")
    parser.add_argument("--steps", type=int, default=20, help="time steps (20)")
    parser.add_argument("--plot", default="convergence.png", metavar="FILE", help="(%(default)s)")
    arguments = parser.parse_args()
    volatilities, fractions = (
        np.linspace(1.01, 10, arguments.points),
        np.linspace(0.01, 0.99, arguments.points),
    )
    values, maps = list(itertools.product(volatilities, fractions)), {}
    with ProcessPoolExecutor() as executor:
        for label, enabled in (("plain Ipopt", False), ("presolved", True)):
            maps[label] = sweep(
                partial(build, steps=arguments.steps, enabled=enabled), values, executor, progress=True
            )
            reports = [item.info["presolve"] for item in maps[label] if item.solved]
            print(
                f"{label}: {len(reports)} of {len(values)} solved, "
                f"{sum(report.iterations for report in reports)} iterations, "
                f"{sum(bool(report.fallback) for report in reports)} fallbacks, "
                f"{sum(report.plan != 'new' for report in reports)} plans reused",
                flush=True,
            )
    lost = sum(plain.solved and not ours.solved for plain, ours in zip(*maps.values(), strict=True))
    draw(maps, volatilities, fractions, arguments.plot)
    print(f"Presolve loses {lost}. The map is in {arguments.plot}.")


if __name__ == "__main__":
    main()
