"""R-style formulas, which are parsed and never run, and the design matrices that they describe."""

from jscr.formula.design import Design
from jscr.formula.fitting import fit_design
from jscr.formula.parsing import Formula, parse
from jscr.formula.variables import factor_codes, factor_levels, is_factor, match_column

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
