"""Scripts that ask for HSL's routines, which many libraries do by default, on a machine without them."""

import warnings
from dataclasses import replace
from functools import cache

from ..model.settings import Settings
from . import choose_engine
from .option_types import has_linear_solver
from .options_file import with_file_applied

SOLVERS = ("ma27", "ma57", "ma77", "ma86", "ma97")
# Values that make Ipopt look for other HSL routines in `hsllib`.
SCALINGS = {"linear_system_scaling": "mc19", "nlp_scaling_method": "equilibration-based"}


def without_missing_hsl(engine: str, settings: Settings) -> tuple[Settings, str | None]:
    """The options as if no solver had been named that this Ipopt cannot load, and a note if one was."""
    given = {name: str(value).lower() for name, value in (settings.added | settings.from_file).items()}
    named = {name: value for name, value in given.items() if _is(name, "linear_solver") and value in SOLVERS}
    if not named or any(_is(name, "hsllib") for name in given):
        return settings, None
    ipopt = choose_engine(engine)[1]
    missing = [name for name, solver in named.items() if not has_linear_solver(ipopt, solver)]
    if not missing:
        return settings, None
    note = f"HSL's {named[missing[0]]} cannot be loaded, so another linear solver stands in. "
    note += "Set hsllib to use HSL's library."
    _warn_once(f"presolve_tnlp: {note}")
    # That solver's scaling comes from the same library.
    missing += [
        name for name, value in given.items() if _is(name, "linear_system_scaling") and value == "mc19"
    ]
    applied = with_file_applied(ipopt, settings) if settings.from_file else settings
    kept = {name: value for name, value in applied.added.items() if name not in missing}
    return replace(applied, added=kept), note


def _is(name: str, option: str) -> bool:
    """A prefix such as `resto.` limits an option to one phase."""
    return name.rpartition(".")[2] == option


@cache
def _warn_once(message: str) -> None:
    """Python's own memory of a warning is lost whenever a library touches the filters."""
    warnings.warn(message, stacklevel=1)
