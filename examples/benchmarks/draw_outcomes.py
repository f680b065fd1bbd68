"""A picture of the models that only one side solves, from files that `public.py --json` wrote."""

import argparse
import json
from pathlib import Path

from matplotlib.figure import Figure

from presolve_tnlp.ipopt.status import SUCCESSES

ENDINGS = {
    2: "infeasible", 4: "diverges", -1: "iteration limit", -2: "restoration fails", -5: "time limit",
    -10: "too many equalities",
}  # fmt: skip
SIDES = {"plain": ("plain Ipopt", "tab:red"), "default": ("presolve_tnlp", "tab:blue")}


def is_solved(model, side):
    return model[side]["status"] in SUCCESSES


def draw_set(axes, title, models, differing):
    for row, model in enumerate(differing):
        axes.plot([model[side]["seconds"] for side in SIDES], [row, row], color="0.85", zorder=1)
        for side, (_, colour) in SIDES.items():
            axes.plot(model[side]["seconds"], row, "o" if is_solved(model, side) else "x", color=colour)
            if not is_solved(model, side):
                ending = ENDINGS.get(model[side]["status"], f"status {model[side]['status']}")
                axes.text(1.02, row, ending, color=colour, va="center", transform=axes.get_yaxis_transform())
    counts = [
        f"{label} solves {sum(is_solved(m, side) for m in models)}" for side, (label, _) in SIDES.items()
    ]
    axes.set_title(f"{len(models)} {title}: {', '.join(counts)}", loc="right", fontsize=10, weight="bold")
    axes.set_yticks(range(len(differing)), [model["name"] for model in differing], parse_math=False)
    axes.set(xscale="log", ylim=(len(differing) - 0.4, -0.6))
    axes.xaxis.set_major_formatter("{x:g}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", metavar="TITLE=FILE")
    parser.add_argument("--plot", default="outcomes.png", metavar="FILE", help="(%(default)s)")
    arguments, sets = parser.parse_args(), []
    for title, _, path in (given.rpartition("=") for given in arguments.sets):
        models = [json.loads(line) for line in Path(path).read_text().splitlines()]
        differing = [model for model in models if is_solved(model, "plain") != is_solved(model, "default")]
        sets.append((title, models, differing))
    heights = [len(differing) + 1 for *_, differing in sets]
    figure = Figure(figsize=(8, 1 + 0.4 * len(sets) + 0.2 * sum(heights)), layout="constrained")
    panels = figure.subplots(len(sets), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    for axes, own in zip(panels, sets, strict=True):
        draw_set(axes, *own)
    panels[-1].set_xlabel("seconds until solved (dot) or given up (cross)")
    handles = [panels[0].plot([], [], "s", color=colour, label=label)[0] for label, colour in SIDES.values()]
    figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(arguments.plot, dpi=100)
    print(f"The picture is in {arguments.plot}.")


if __name__ == "__main__":
    main()
