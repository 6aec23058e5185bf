"""The entries of `[priors]`: which names exist, and what each may be given."""

import ast
import math
import re
from numbers import Real
from typing import Any

from jscr.components.distributions import POSITIVE, UNIT, Z_975
from jscr.components.parameters import PARAMETERS, base_name
from jscr.components.priors import Prior, number_of, parse_expression
from jscr.faults import refusal, suggestion

SQUARE_METRES = {"m2": 1.0, "ha": 1e4, "km2": 1e6}
_LARGEST_LOG = 20  # no length or rate is as large as exp(20), in any unit


def check_entry(name: str, value: Any, units: str | None) -> None:
    """Raise InputError unless `value` can stand under `name`."""
    source, base = f"[priors] {name}", base_name(name)
    if base in ("N", "D"):
        remedy = (
            'Give psi a prior: "Beta(1, 1)" makes N uniform, "Beta(0.001, 1)" is 1/N. Or set '
            '[model] abundance = "poisson", and give one to the density D0.'
        )
        raise refusal(source, f"{base} has no prior of its own.", remedy)
    if base not in (names := (*PARAMETERS, "share", "home_range")):
        raise refusal(source, f"No parameter is called {base}.", suggestion(base, names))
    if base == "share":
        dirichlet_concentration(value, source)
    elif base == "home_range":
        home_range_areas(value, units, source)
    else:
        _check_support(Prior.parse(value, source), base, source)


def _check_support(prior: Prior, base: str, source: str) -> None:
    if prior.family == "LogNormal" and abs(loc := prior.arguments[0]) > _LARGEST_LOG:
        problem = f"{prior} has its median at exp({loc:g})."
        raise refusal(source, problem, "Give the logarithm of the median as its first argument.")
    (low, high), (least, most) = prior.bounds, PARAMETERS[base].range
    if least <= low and high <= most and high > least:
        return
    allowed = PARAMETERS[base].requirement
    if prior.fixed is not None:
        raise refusal(source, f"{base} is fixed at {prior}.", f"It must {allowed}.")
    usual = {UNIT: "Beta or Uniform(0, 1)", POSITIVE: "Gamma, LogNormal or HalfNormal"}
    examples = usual.get((least, most), PARAMETERS[base].default)
    problem = f"{prior} has support from {low:g} to {high:g}, but {base} must {allowed}."
    raise refusal(source, problem, f"Use a distribution with that support, such as {examples}.")


def dirichlet_concentration(value: Any, source: str) -> tuple[float, ...]:
    """The numbers in "Dirichlet([a, b])"."""
    node = parse_expression(value, source) if isinstance(value, str) else None
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "Dirichlet":
        given = [*node.args, *(k.value for k in node.keywords if k.arg == "concentration")]
        if len(given) == 1 and isinstance(given[0], ast.List | ast.Tuple):
            numbers = tuple(number_of(item, source) for item in given[0].elts)
            if len(numbers) > 1 and all(0 < number < math.inf for number in numbers):
                return numbers
    remedy = 'Write "Dirichlet([1, 1])", with a positive number for each level.'
    raise refusal(source, f"{value!r} is not a prior for class shares.", remedy)


def home_range_areas(value: Any, units: str | None, source: str) -> tuple[float, float]:
    """The two ends of the range, in squared data units."""
    if not isinstance(value, list | tuple) or len(value) != 2:
        remedy = 'Give the smallest and largest plausible area, such as ["2 ha", "10 ha"].'
        raise refusal(source, f"{value!r} is not a range of areas.", remedy)
    low, high = (_area(end, units, source) for end in value)
    if not 0 < low < high < math.inf:
        remedy = "Give two different areas above 0, the smaller first."
        raise refusal(source, f"The range is {value[0]} to {value[1]}.", remedy)
    return low, high


def _area(value: Any, units: str | None, source: str) -> float:
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    text = str(value).lower().replace("\N{SUPERSCRIPT TWO}", "2").replace("^", "").strip()
    match = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(m2|ha|km2)?", text)
    if not match:
        remedy = 'Give a number, or a number and one of m2, ha and km2, such as "2.5 ha".'
        raise refusal(source, f"{value!r} is not an area.", remedy)
    if not match[2]:
        return float(match[1])
    if units is None:
        problem = f"{value!r} has a unit, but the coordinates have none."
        raise refusal(source, problem, 'Set [data] units to "m" or "km".')
    return float(match[1]) * SQUARE_METRES[match[2]] / SQUARE_METRES[f"{units}2"]


def home_range_prior(low: float, high: float, square_sigmas: float) -> Prior:
    """The LogNormal prior on sigma whose central 95% gives home ranges from `low` to `high`.

    `square_sigmas` is the area of a home range under the detection function, where sigma is 1.
    """
    ends = [math.log(area / square_sigmas) / 2 for area in (low, high)]
    loc, scale = sum(ends) / 2, (ends[1] - ends[0]) / (2 * Z_975)
    return Prior("LogNormal", (round(loc, 5), float(f"{scale:.5g}")))
