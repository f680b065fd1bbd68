"""The user's Ipopt options, as far as presolve has to understand them."""

import math
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from .arrays import Floats
from .errors import InputError

OptionValue = str | int | float
TOLERANCES = ("tol", "constr_viol_tol", "dual_inf_tol", "compl_inf_tol")

# Ipopt 3.14's defaults for the options that we read.
_DEFAULTS: dict[str, OptionValue] = {
    "tol": 1e-8,
    "dual_inf_tol": 1.0,
    "constr_viol_tol": 1e-4,
    "compl_inf_tol": 1e-4,
    "acceptable_iter": 15,
    "acceptable_tol": 1e-6,
    "acceptable_dual_inf_tol": 1e10,
    "acceptable_constr_viol_tol": 1e-2,
    "acceptable_compl_inf_tol": 1e-2,
    "s_max": 100.0,
    "mu_target": 0.0,
    "bound_relax_factor": 1e-8,
    "honor_original_bounds": "no",
    "bound_push": 1e-2,
    "bound_frac": 1e-2,
    "warm_start_init_point": "no",
    "warm_start_bound_push": 1e-3,
    "warm_start_bound_frac": 1e-3,
    "nlp_lower_bound_inf": -1e19,
    "nlp_upper_bound_inf": 1e19,
    "nlp_scaling_method": "gradient-based",
    "nlp_scaling_max_gradient": 100.0,
    "nlp_scaling_min_value": 1e-8,
    "nlp_scaling_obj_target_gradient": 0.0,
    "nlp_scaling_constr_target_gradient": 0.0,
    "obj_scaling_factor": 1.0,
    "hessian_approximation": "exact",
    "gradient_approximation": "exact",
    "jacobian_approximation": "exact",
    "findiff_perturbation": 1e-7,
    "fixed_variable_treatment": "make_parameter",
    "derivative_test": "none",
    "print_level": 5,
    "file_print_level": 5,
}
_OLD_DEFAULTS = _DEFAULTS | {"honor_original_bounds": "yes"}


@dataclass(frozen=True)
class UserScaling:
    """The arguments of `set_problem_scaling`."""

    objective: float = 1.0
    variables: Floats | None = None
    rows: Floats | None = None


@dataclass(frozen=True)
class Settings:
    """Options from `add_option`, and from the options file, which wins as it does in Ipopt."""

    added: dict[str, OptionValue] = field(default_factory=dict)
    from_file: dict[str, str] = field(default_factory=dict)
    user_scaling: UserScaling | None = None
    # Before 3.14, as in Debian and Ubuntu.
    is_old_ipopt: bool = False

    @classmethod
    def collect(
        cls, added: dict[str, OptionValue], user_scaling: UserScaling | None, is_old_ipopt: bool = False
    ) -> "Settings":
        from_file = _read_option_file(str(added.get("option_file_name", "ipopt.opt")))
        return cls(dict(added), from_file, user_scaling, is_old_ipopt)

    def is_set(self, name: str) -> bool:
        return name in self.from_file or name in self.added

    def text(self, name: str) -> str:
        defaults = _OLD_DEFAULTS if self.is_old_ipopt else _DEFAULTS
        return str(self.from_file.get(name, self.added.get(name, defaults.get(name)))).lower()

    def number(self, name: str) -> float:
        if (number := self._numbers.get(name)) is None:
            number = self._numbers[name] = self._parsed(name)
        return number

    @cached_property
    def _numbers(self) -> dict[str, float]:
        return {}

    def _parsed(self, name: str) -> float:
        try:
            return float(self.text(name).replace("d", "e"))
        except ValueError:
            # Only a file can hold a malformed number, and Ipopt reports that itself.
            return float(_DEFAULTS.get(name, 1e20))

    def flag(self, name: str) -> bool:
        return self.text(name) == "yes"

    @cached_property
    def most_relaxation(self) -> float:
        """How far `bound_relax_factor` may move a limit."""
        return math.inf if self.is_old_ipopt else self.number("constr_viol_tol")

    @cached_property
    def exact_hessian(self) -> bool:
        return self.text("hessian_approximation") == "exact"

    @cached_property
    def differenced(self) -> tuple[str, ...]:
        """The callbacks that Ipopt was told to replace by finite differences."""
        return tuple(
            name for name in ("gradient", "jacobian") if self.text(f"{name}_approximation") != "exact"
        )

    @cached_property
    def loosens_acceptable(self) -> bool:
        """Has the user made an "acceptable" end easier to reach than it is by default?"""
        names = (f"acceptable_{name}" for name in TOLERANCES)
        is_sooner = 0 < self.number("acceptable_iter") < float(_DEFAULTS["acceptable_iter"])
        return is_sooner or any(self.number(name) > float(_DEFAULTS[name]) for name in names)

    @cached_property
    def applied_scaling(self) -> UserScaling | None:
        return self.user_scaling if self.text("nlp_scaling_method") == "user-scaling" else None

    @cached_property
    def objective_factor(self) -> float:
        """The part of the objective scaling that the user chose. Negative means maximise."""
        factor = self.number("obj_scaling_factor")
        return factor * self.applied_scaling.objective if self.applied_scaling else factor

    @cached_property
    def sense(self) -> float:
        return -1.0 if self.objective_factor < 0 else 1.0


def _read_option_file(name: str) -> dict[str, str]:
    try:
        return parse_options(Path(name).read_text(errors="replace"))
    except OSError:
        return {}


def parse_options(text: str, complete_in: str | None = None) -> dict[str, str]:
    """Ipopt's file format, in which the first value wins. `complete_in` names a file to complain about."""
    words = [word.strip('"') for word in re.findall(r'#.*|"[^"]*"|\S+', text) if not word.startswith("#")]
    if complete_in and len(words) % 2:
        raise InputError(f"{complete_in}: an option has no value; write one name and one value per line")
    options: dict[str, str] = {}
    for key, value in zip(words[::2], words[1::2], strict=False):
        options.setdefault(key.lower(), value)
    return options
