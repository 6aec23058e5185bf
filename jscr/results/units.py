"""The units of the quantities that a fit reports."""

from jscr.components.parameters import PARAMETERS
from jscr.config import Config
from jscr.problem.problem import Problem
from jscr.results.derived import ESA
from jscr.space.coordinates import length_name

DENSITIES = ("D", "D_expected", "D0")
_NUMBERS = ("N", "N_region", "N_occasion", "m")
_RATES = ("lam0", "lam0_marking")
_NONE = "1"  # as netCDF's conventions write it


def density_unit(config: Config) -> str:
    if config.space.segments is not None:
        return "a segment"
    return "per km²" if config.data.units else "per square unit"


def is_length(name: str) -> bool:
    return name in PARAMETERS and PARAMETERS[name].units == "length"


def unit_of_variable(name: str, problem: Problem) -> str:
    """Of a variable in posterior.nc. A probability, or an effect on a link's scale, has none."""
    config, system = problem.config, problem.coordinates.user
    length = config.data.units or "units of x and y"
    if name in DENSITIES:
        return f"animals {density_unit(config)}"
    if name == ESA:
        return density_unit(config).removeprefix("per ")
    if name == "center":
        return (length_name(system) or "degrees") if system else length
    if name in _RATES:
        return "records per unit of effort"
    return length if is_length(name) else "animals" if name in _NUMBERS else _NONE
