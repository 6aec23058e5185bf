"""R-style formulas, which are parsed and never run, and the design matrices that they describe."""

from jscr.formula.design import Design
from jscr.formula.expression import factor_codes, factor_levels, is_factor, match_column
from jscr.formula.fitting import fit_design
from jscr.formula.parsing import Formula, parse

__all__ = [
    "Design",
    "Formula",
    "factor_codes",
    "factor_levels",
    "fit_design",
    "is_factor",
    "match_column",
    "parse",
]
