"""Presolve for Ipopt: solve a smaller problem, get the answer to the one you wrote."""

from .formats import read_model
from .fronts.cyipopt_front import Problem, wrap_with_presolve
from .fronts.minimize import minimize_ipopt
from .model.errors import EvaluationError as CyIpoptEvaluationError
from .options import PresolveOptions
from .report import Report

__all__ = [
    "CyIpoptEvaluationError",
    "PresolveOptions",
    "Problem",
    "Report",
    "minimize_ipopt",
    "read_model",
    "wrap_with_presolve",
]
