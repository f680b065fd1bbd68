"""What the flags -= and --print-options print."""

import re

from ..api.ampl.solving import engine_for
from ..api.ampl.text_options import AMPL_NAMES, AMPL_OPTIONS
from ..ipopt.option_types import manual

# The ipopt executable takes only these on its command line, and callers compare its list with their own.
_KEYWORDS = """
acceptable_compl_inf_tol acceptable_constr_viol_tol acceptable_dual_inf_tol acceptable_tol alpha_for_y
bound_frac bound_mult_init_val bound_push bound_relax_factor compl_inf_tol constr_mult_init_max
constr_viol_tol diverging_iterates_tol dual_inf_tol expect_infeasible_problem file_print_level
hessian_approximation honor_original_bounds linear_scaling_on_demand linear_solver linear_system_scaling
ma27_pivtol ma27_pivtolmax ma57_pivot_order ma57_pivtol ma57_pivtolmax max_cpu_time max_iter
max_refinement_steps max_soc min_refinement_steps mu_init mu_max mu_oracle mu_strategy
nlp_scaling_max_gradient nlp_scaling_method obj_scaling_factor option_file_name output_file
pardiso_matching_strategy print_level print_options_documentation print_user_options
required_infeasibility_reduction slack_bound_frac slack_bound_push tol warm_start_bound_push
warm_start_init_point warm_start_mult_bound_push watchdog_shortened_iter_trigger
"""


def keyword_list() -> str:
    """Each with the first line of its entry in Ipopt's manual."""
    entries = dict(re.findall(r"^(\w+) .*\(.*\).*\n +(.*)", option_manual("text"), re.MULTILINE))
    meanings = {name: entries.get(name, "") for name in _KEYWORDS.split()} | AMPL_OPTIONS
    meanings |= {short: f"The same as {name}." for short, name in AMPL_NAMES.items()}
    return "\n".join(f"{name:33} {meaning}".rstrip() for name, meaning in sorted(meanings.items()))


def option_manual(mode: str) -> str:
    return manual(engine_for("auto", {})[1], mode)
