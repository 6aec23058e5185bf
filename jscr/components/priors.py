"""A prior as a plain value. Its text is parsed, and never evaluated."""

import ast
import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from jscr.components.distributions import DISCRETE_STEMS, FAMILIES, REAL, Argument, Bounds, Family
from jscr.faults import InputError, nearest, refusal

# A truncation must leave this much of a prior, whose draws are then made by rejection.
LEAST_MASS = 1e-4
_FIXED = "Fixed"
_LONGEST_TEXT = 500
_FORM = 'Write a NumPyro distribution with numbers, such as "Gamma(13, 0.2)", or a bare number.'


@dataclass(frozen=True)
class Prior:
    """A continuous NumPyro distribution of one variable, or a fixed value.

    Make one with `Prior.parse("Gamma(13, 0.2)")` or `Prior.parse(0.5)`.
    """

    family: str  # NumPyro's name, or "Fixed"
    arguments: tuple[Any, ...]  # all of the family's, in order: floats, or a Prior to wrap
    cut: Bounds = REAL  # where the model truncates it. No config can write this

    @classmethod
    def parse(cls, value: "str | float | Prior", source: str = "[priors]") -> "Prior":
        if isinstance(value, Prior):
            return value
        if isinstance(value, Real) and not isinstance(value, bool):
            return _fixed(float(value), source)
        if not isinstance(value, str):
            raise refusal(source, f"{value!r} is not a prior.", _FORM)
        node = parse_expression(value, source)
        if isinstance(node, ast.Call):
            return _from_call(node, source)
        return _fixed(number_of(node, source), source)

    @property
    def fixed(self) -> float | None:
        return self.arguments[0] if self.family == _FIXED else None

    @property
    def bounds(self) -> Bounds:
        """The ends of the support. Both are the value, where it is fixed."""
        if self.fixed is not None:
            return self.fixed, self.fixed
        support = FAMILIES[self.family].support
        low, high = support(*self.arguments) if callable(support) else support
        return max(low, self.cut[0]), min(high, self.cut[1])

    @property
    def is_cut(self) -> bool:
        return self.cut != REAL

    @property
    def can_be_traced(self) -> bool:
        """Whether `distribution` may be handed traced arguments: it makes no choice by them."""
        is_plain = all(isinstance(x, float) and math.isfinite(x) for x in self.arguments)
        return is_plain and not self.is_cut and "Truncated" not in self.family

    def cut_off(self, low: float, high: float) -> "Prior":
        """Truncated to these limits, where it reaches past them. Some of it must lie between."""
        if self.fixed is not None:
            return self
        (least, most), (below, above) = self.bounds, self.cut
        return replace(self, cut=(low if low > least else below, high if high < most else above))

    def chance_below(self, other: "Prior") -> float:
        """That a draw of this prior is less than one of the other."""
        if self.fixed is not None:
            return 1 - other.cdf(self.fixed)
        from jscr.components.host_distributions import LEVELS, WEIGHTS

        return float(WEIGHTS @ self.cdf(other.quantile(LEVELS)))

    @property
    def beta_shapes(self) -> tuple[float, float] | None:
        """(a, b), if this is a Beta distribution under any name."""
        if self.is_cut:
            return None
        if self.family == "Beta":
            return self.arguments[0], self.arguments[1]
        if self.family == "BetaProportion":
            mean, total = self.arguments
            return mean * total, (1 - mean) * total
        return (1.0, 1.0) if (self.family, self.arguments) == ("Uniform", (0.0, 1.0)) else None

    def distribution(self) -> Any:
        """The NumPyro distribution; a Delta where the value is fixed."""
        from numpyro import distributions

        if self.fixed is not None:
            return distributions.Delta(self.fixed)
        if self.is_cut:
            from jscr.components.cut_off import CutOff

            whole, (low, high) = replace(self, cut=REAL), self.bounds
            return CutOff(whole.distribution(), low, high, whole.cdf(high) - whole.cdf(low))
        given = {
            name: value.distribution() if isinstance(value, Prior) else value
            for name, value in self._named().items()
        }
        return getattr(distributions, self.family)(**given)

    def quantile(self, q: Any) -> Any:
        return self._on_host("ppf", q, lambda q: q * 0 + self.arguments[0])

    def pdf(self, x: Any) -> Any:
        """The density. A fixed value has none, and gives 0."""
        return self._on_host("pdf", x, lambda x: x * 0)

    def cdf(self, x: Any) -> Any:
        return self._on_host("cdf", x, lambda x: 1.0 * (x >= self.arguments[0]))

    def __str__(self) -> str:
        if self.fixed is not None:
            return _spell(self.fixed)
        by_keyword = ("low", "high") if self.family.startswith("Truncated") else ()
        words = [
            f"{name}={_spell(value)}" if name in by_keyword else _spell(value)
            for name, value in self._named().items()
        ]
        ends = zip(("below", "above"), self.cut, strict=True)
        cuts = " and ".join(f"{side} {_spell(at)}" for side, at in ends if math.isfinite(at))
        return f"{self.family}({', '.join(words)})" + f" cut off {cuts}" * self.is_cut

    def _named(self) -> dict[str, Any]:
        """The arguments by name, less any limit that is not set."""
        pairs = zip(FAMILIES[self.family].arguments, self.arguments, strict=True)
        return {slot.name: x for slot, x in pairs if not (isinstance(x, float) and math.isinf(x))}

    def _curve(self) -> Any:
        from jscr.components import host_distributions as curves

        values = [v._curve() if isinstance(v, Prior) else v for v in self.arguments]
        whole = FAMILIES[self.family].curve(curves, *values)
        return curves.truncated(whole, *self.bounds) if self.is_cut else whole

    def _on_host(self, method: str, at: Any, if_fixed: Any) -> Any:
        import numpy as np

        function = if_fixed if self.fixed is not None else getattr(self._curve(), method)
        with np.errstate(all="ignore"):
            values = np.asarray(function(np.asarray(at, dtype=float)))
        return values if values.ndim else float(values)


def plausible(value: float, prior: Prior) -> float:
    """The nearest value to this one within the central 80% of the prior."""
    low, high = prior.quantile([0.1, 0.9])
    # In float32, those quantiles of a prior as vague as Gamma(0.001, 0.001) are 0.
    vague = prior.fixed is None and prior.bounds[0] == 0 and low < 1e-20 and value < prior.bounds[1]
    return value if vague else float(min(max(value, low), high))


def parse_expression(text: str, source: str) -> ast.expr:
    if len(text) > _LONGEST_TEXT:
        raise refusal(source, f"The prior is {len(text):,} characters long.", _FORM)
    try:
        return ast.parse(" ".join(text.split()).replace("\N{MINUS SIGN}", "-"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refusal(source, f"{text!r} cannot be read as a prior.", _FORM) from None


def number_of(node: ast.expr, source: str) -> float:
    """The value of a signed numeral, or of `inf`."""
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
        value = number_of(node.operand, source)
        return -value if isinstance(node.op, ast.USub) else value
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        return float(str(node.value))  # through text, a huge integer becomes inf and not an error
    if isinstance(node, ast.Name) and node.id.lower() == "inf":
        return math.inf
    raise refusal(source, f"{ast.unparse(node)!r} is not a number.", _FORM)


def _spell(value: Any) -> str:
    return str(value).removesuffix(".0")


def _fixed(value: float, source: str) -> Prior:
    if not math.isfinite(value):
        raise refusal(source, f"A parameter cannot be fixed at {value}.", "Give a finite number.")
    return Prior(_FIXED, (value,))


def _from_call(call: ast.Call, source: str) -> Prior:
    name = ast.unparse(call.func)
    for module in ("numpyro.distributions.", "dist."):
        name = name.removeprefix(module)
    if name not in FAMILIES:
        raise _unknown_family(name, source)
    family = FAMILIES[name]
    nodes = _bind(call, name, family, source)
    values = tuple(
        _value(slot, nodes.get(slot.name), name, family, source) for slot in family.arguments
    )
    prior = Prior(name, values)
    low, high = prior.bounds
    if not low < high:
        problem = f"{ast.unparse(call)} has a lower limit that is not below its upper limit."
        raise refusal(source, problem, "Give the smaller one first.")
    return prior


def _unknown_family(name: str, source: str) -> InputError:
    if name.startswith("Improper"):
        problem = f"{name} is improper, and the posterior would be too."
        return refusal(source, problem, "Use a proper prior, such as a wide Uniform.")
    if any(stem in name for stem in DISCRETE_STEMS):
        problem = f"{name} is a discrete distribution, and the parameter is continuous."
        return refusal(source, problem, "Use a continuous one, such as Gamma or Beta.")
    match = nearest(name, FAMILIES)
    remedy = f"Did you mean {match}?" if match else f"Use one of: {', '.join(FAMILIES)}."
    problem = f"{name!r} is not one of NumPyro's continuous distributions of one variable."
    return refusal(source, problem, remedy)


def _signature(name: str, family: Family) -> str:
    return f"Write {name}({', '.join(slot.name for slot in family.arguments)})."


def _bind(call: ast.Call, name: str, family: Family, source: str) -> dict[str, ast.expr]:
    names = [slot.name for slot in family.arguments]
    if len(call.args) > len(names):
        problem = f"{ast.unparse(call)} has too many arguments."
        raise refusal(source, problem, _signature(name, family))
    nodes = dict(zip(names, call.args, strict=False))
    for keyword in call.keywords:
        if keyword.arg not in names or keyword.arg in nodes:
            state = "twice" if keyword.arg in nodes else f"although {name} has none of that name"
            problem = f"{ast.unparse(call)} gives the argument {keyword.arg} {state}."
            raise refusal(source, problem, _signature(name, family))
        nodes[str(keyword.arg)] = keyword.value
    return nodes


def _value(slot: Argument, node: ast.expr | None, name: str, family: Family, source: str) -> Any:
    if node is None or (isinstance(node, ast.Constant) and node.value is None):
        if slot.default is None:
            raise refusal(source, f"{name} lacks its {slot.name}.", _signature(name, family))
        return slot.default
    if slot.name == "base_dist":
        base = _from_call(node, source) if isinstance(node, ast.Call) else None
        if base is None or base.family not in family.bases:
            problem = f"{name} cannot wrap {ast.unparse(node)}."
            raise refusal(source, problem, f"Wrap one of: {', '.join(family.bases)}.")
        return base
    value = number_of(node, source)
    low, high = slot.within
    if math.isinf(value) and value != slot.default:
        problem = f"{name} with {slot.name} = {value} is improper, and the posterior would be too."
        raise refusal(source, problem, "Give a finite number.")
    if math.isfinite(value) and not low < value < high:
        limits = [f"above {low:g}"] * (low > -math.inf) + [f"below {high:g}"] * (high < math.inf)
        problem = f"{name} has {slot.name} = {value:g}."
        raise refusal(source, problem, f"It must be {' and '.join(limits)}.")
    return value
