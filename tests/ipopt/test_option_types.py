import sys
from types import SimpleNamespace

import numpy as np
import pytest

from presolve_tnlp.ipopt import choose_engine
from presolve_tnlp.ipopt.option_types import typed_option


@pytest.mark.parametrize(
    ("name", "given", "typed"),
    [("tol", "1", 1.0), ("tol", "1D-3", 0.001), ("max_iter", 5.0, 5), ("max_iter", "1e3", 1000),
     ("output_file", "007", "007"), ("resto.tol", 1, 1.0), ("mu_strategy", "adaptive", "adaptive")],
)  # fmt: skip
def test_values_get_the_type_that_ipopt_wants_without_a_word(engine, capfd, name, given, typed):
    found = typed_option(choose_engine(engine)[1], name, given)
    assert (found, type(found)) == (typed, type(typed)) and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("value", ["1.5", "-1", "1e30", 2**32 + 5, "many"])
def test_other_values_are_refused(engine, value):
    with pytest.raises(TypeError, match=r"max_iter=.*0 <= \( 3000\)"):
        typed_option(choose_engine(engine)[1], "max_iter", value)


def test_an_old_cyipopt_is_found_and_gets_lists(monkeypatch):
    """Version 1.3 has its class in a top-level module, and compares the multipliers with []."""

    class Problem:
        def solve(self, x, *multipliers):
            return multipliers

    for name, members in (("cyipopt.ipopt_wrapper", {}), ("ipopt_wrapper", {"Problem": Problem})):
        monkeypatch.setitem(sys.modules, name, SimpleNamespace(__name__=name, **members))
    name, engine = choose_engine("auto")
    assert name == "cyipopt" and engine().solve(np.zeros(1), np.ones(2), np.ones(0)) == ([1, 1], [])
