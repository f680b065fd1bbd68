"""Every rule, in the order in which it runs within its tier. docs/adding-a-rule.md explains the columns."""

from enum import Enum
from typing import NamedTuple

Tier = Enum("Tier", "FOLD CLEAN_UP CHEAP MEDIUM DEAR ONCE REWRITE")
# What a rule needs in order to find anything. A pivot is a constant entry of an equality. An equality can be
# in a block only if it has no more variables than there are equalities.
NOTHING, LINEAR_ROW, LINEAR_COLUMN, TWO_EQUALITIES, BLOCK_ROW, PIVOT = range(6)


class Rule(NamedTuple):
    """`home` is the function under presolve/rules/.

    `switch` is the option that turns the rule on. A `structural` rule looks at which limits exist and
    at the coefficients, not at the values of limits or costs.
    """

    name: str
    home: str
    tier: Tier
    needs: int = NOTHING
    structural: bool = False
    switch: str = "linear"


RULES = {rule.name: rule for rule in (
    Rule("symmetry", "symmetry.find_fold", Tier.FOLD, switch="symmetry"),
    Rule("fixed_columns", "columns.fixed.remove_fixed_columns", Tier.CLEAN_UP, structural=True),
    Rule("empty_rows", "rows.empty.remove_empty_rows", Tier.CLEAN_UP, LINEAR_ROW, True),
    Rule("free_rows", "rows.free.remove_free_rows", Tier.CHEAP, structural=True),
    Rule("singleton_rows", "rows.singleton.remove_singleton_rows", Tier.CHEAP, LINEAR_ROW, True),
    Rule("empty_columns", "columns.empty.remove_empty_columns", Tier.CHEAP, LINEAR_COLUMN),
    Rule("aggregation", "aggregation.aggregate_linear_rows", Tier.CHEAP, PIVOT, True, "aggregation"),
    Rule("forcing_rows", "rows.forcing.remove_forcing_rows", Tier.MEDIUM, LINEAR_ROW),
    Rule("redundant_rows", "rows.redundant.remove_redundant_rows", Tier.MEDIUM, LINEAR_ROW),
    Rule("dominated_columns", "columns.dominated.remove_dominated_columns", Tier.MEDIUM, LINEAR_COLUMN),
    Rule("duplicate_rows", "rows.duplicate.remove_duplicate_rows", Tier.MEDIUM, LINEAR_ROW, True),
    Rule("duplicate_columns", "columns.duplicate.remove_duplicate_columns", Tier.MEDIUM, LINEAR_COLUMN),
    Rule("implied_free_columns", "columns.implied_free.remove_implied_free", Tier.MEDIUM, LINEAR_COLUMN,
         switch="auto"),
    Rule("singleton_columns", "columns.singleton.remove_singleton_columns", Tier.DEAR, LINEAR_COLUMN),
    Rule("shadow_prices", "columns.shadow_prices.activate_rows", Tier.DEAR, LINEAR_COLUMN),
    Rule("auxiliary", "auxiliary.remove_blocks", Tier.DEAR, BLOCK_ROW, True, "auxiliary"),
    Rule("bound_tightening", "rows.tightening.tighten_bounds", Tier.DEAR, LINEAR_ROW),
    Rule("surplus_rows", "rows.overdetermined.remove_surplus_rows", Tier.DEAR, BLOCK_ROW),
    Rule("dependent_rows", "rows.dependent.remove_dependent_rows", Tier.ONCE, TWO_EQUALITIES, True),
    Rule("implied_bounds", "implied_bounds.drop_implied_bounds", Tier.ONCE, PIVOT, switch="auto"),
    Rule("sparsify", "rows.sparsify.sparsify", Tier.REWRITE, switch="off"),
    Rule("split_dense_columns", "columns.split_dense.split_dense_columns", Tier.REWRITE, switch="off"),
)}  # fmt: skip

# Those that `rules={name: bool}` can switch. "auto" means linear=True with aggregation="auto".
LINEAR_RULES = tuple(name for name, rule in RULES.items() if rule.switch in ("linear", "auto", "off"))
