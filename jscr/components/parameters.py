"""Parameters: their declarations, and how a model's formulas lay them out."""

import hashlib
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, TypeVar

import numpy as np

from jscr.components.distributions import POSITIVE, REAL, UNIT, Bounds
from jscr.components.priors import Prior
from jscr.faults import listing, refusal

if TYPE_CHECKING:
    from jscr.formula import Design

# What must be computed again when a parameter changes. A sweep updates them in this order.
Outdates = Literal["rate sums", "histories", "density", "marking", "nothing"]
Part = TypeVar("Part")


class DesignPrior(NamedTuple):
    """A default LogNormal prior whose median follows from the survey's design."""

    median: str  # the property of `Scales` that gives it
    log_sd: float
    advice: str = ""


@dataclass(frozen=True)
class ParameterSpec:
    """The declaration from which the config, the samplers and the report learn of a parameter.

    Attributes:
        name: Its name in `[priors]`, in `[truth]` and in the results.
        range: The ends of its range, such as `(0, math.inf)`. They decide its link: log above a
            bound, logit between two, and otherwise the identity.
        meaning: What it is, as words that can follow "shape was".
        default: Its prior where the config gives none, as the config would write it. Its support
            must be the whole range.
        why: What the default prior means, as words that can follow it.
        units: "length", or nothing.
        outdates: The cached quantity that a change in it makes stale.
    """

    name: str
    range: Bounds
    meaning: str
    default: str | DesignPrior = "Beta(1, 1)"
    why: str = ""
    units: Literal["length", ""] = ""
    outdates: Outdates = "nothing"

    @property
    def link(self) -> Literal["log", "logit", "identity"]:
        low, high = self.range
        return "identity" if low == -math.inf else "log" if high == math.inf else "logit"

    @property
    def requirement(self) -> str:
        """Its range, as words that can follow "must"."""
        low, high = self.range
        return f"be above {low:g}" if high == math.inf else f"lie between {low:g} and {high:g}"

    def coefficients(self) -> "ParameterSpec":
        """Those of its formula. Their default priors are scaled to the covariates."""
        meaning = f"an effect on {self.name}"
        return ParameterSpec(f"beta_{self.name}", REAL, meaning, outdates=self.outdates)


def _chance(
    name: str, meaning: str, outdates: Outdates = "nothing", why: str = ""
) -> ParameterSpec:
    return ParameterSpec(name, UNIT, meaning, why=why or "which is flat", outdates=outdates)


_HOME_RANGE = ". If you know the size of a home range, give [priors] home_range"
_EVERY = "which makes every {} equally likely"
_WITH_FORMULAS = (
    ParameterSpec(
        "sigma",
        POSITIVE,
        "the scale of detection",
        DesignPrior("sigma", 0.75, _HOME_RANGE),
        units="length",
        outdates="rate sums",
    ),
    ParameterSpec(
        "lam0", POSITIVE, "the encounter rate", DesignPrior("rate", 1.5), outdates="histories"
    ),
    _chance("p0", "the probability of detection at the centre", "histories"),
    _chance("c", "the probability that a marked animal's record is identified"),
    _chance("p", "the probability of counting an animal that is in the plot"),
    _chance("phi", "the probability of staying available"),
)
_SCALARS = (
    ParameterSpec(
        "tau", POSITIVE, "the scale of movement", DesignPrior("length", 1.0), units="length"
    ),
    ParameterSpec(
        "sigma_marking",
        POSITIVE,
        "the scale of marking",
        DesignPrior("half_extent", 1.0),
        units="length",
        outdates="marking",
    ),
    ParameterSpec(
        "lam0_marking",
        POSITIVE,
        "the capture rate",
        DesignPrior("capture_rate", 1.5),
        outdates="marking",
    ),
    _chance("p0_marking", "the probability of capture at the centre", "marking"),
    _chance("theta", "the highest probability of being marked", "marking"),
    _chance("omega", "the probability that a record's mark status is not seen"),
    _chance("psi", "the inclusion probability", why=_EVERY.format("N up to M")),
    _chance(
        "psi_marked",
        "the inclusion probability of the marked",
        why=_EVERY.format("number of marked animals up to max_marked"),
    ),
    ParameterSpec("beta_density", REAL, "an effect on density", outdates="density"),
)


def _random(owner: str, outdates: Outdates) -> tuple[ParameterSpec, ...]:
    """The sd of a formula's random terms, and their standard normal deviates."""
    meaning = f"the sd of a random effect on {owner}"
    return (
        ParameterSpec(f"sd_{owner}", POSITIVE, meaning, "HalfNormal(1)", outdates=outdates),
        ParameterSpec(deviates_key(owner), REAL, "a deviate", "Normal(0, 1)", outdates=outdates),
    )


def deviates_key(owner: str) -> str:
    """The key in a `Theta` of the standard normal deviates behind a formula's random terms."""
    return f"deviates_{owner}"


# These names were free in earlier releases, so a registered part may have taken one.
LATER_PARAMETERS = (
    ParameterSpec(
        "D0",
        POSITIVE,
        "the density where every covariate is 0",
        DesignPrior("density", 2.0),
        outdates="density",
    ),
    ParameterSpec(
        "range_density",
        POSITIVE,
        "the range of the Gaussian process",
        DesignPrior("quarter_side", 0.75),
        units="length",
        outdates="density",
    ),
    *_random("density", "density"),
    *_random("lam0", "histories"),
    *_random("p0", "histories"),
)
PARAMETERS = {
    spec.name: spec
    for spec in (
        *(*_WITH_FORMULAS, *_SCALARS, *LATER_PARAMETERS),
        *(spec.coefficients() for spec in _WITH_FORMULAS),
    )
}
_RESERVED = (
    *("N", "D", "D_expected", "m", "share", "home_range", "from_prior"),
    *("z", "center", "chain", "draw", "slot", "individual", "axis"),  # in posterior.nc
    *("rng", "size", "count", "rate", "effort", "squared_distance"),  # arguments beside them
)


def default_medians(specs: Iterable[ParameterSpec]) -> dict[str, float]:
    """Typical values of a detection function's or an observation model's own parameters."""
    return {spec.name: Prior.parse(str(spec.default)).quantile(0.5) for spec in specs}


def default_extremes(specs: Sequence[ParameterSpec]) -> list[dict[str, float]]:
    """Every combination of their default priors' far ends."""
    ends = [Prior.parse(str(spec.default)).quantile([0.001, 0.999]) for spec in specs]
    return [dict(zip((x.name for x in specs), at, strict=True)) for at in itertools.product(*ends)]


def base_name(name: str) -> str:
    """`sigma` for `sigma[female]`."""
    return name.partition("[")[0].strip()


def split_name(name: str) -> tuple[str, str | None]:
    """The base name and the label. A label is the user's text, and may itself hold brackets."""
    base, bracket, rest = name.partition("[")
    return base, rest[:-1] if bracket else None


@dataclass(frozen=True)
class Factor:
    """An individual covariate that a formula uses. Its shares have a Dirichlet prior."""

    name: str
    levels: tuple[str, ...]
    labels: tuple[str, ...]  # of `share[...]`: the levels, qualified where two factors share one
    concentration: tuple[float, ...]
    recorded: bool = True  # false of a mixture, whose level is known of no animal

    @property
    def share_names(self) -> tuple[str, ...]:
        return tuple(f"share[{label}]" for label in self.labels)

    def distribution(self) -> Any:
        """The NumPyro distribution of its shares."""
        import jax.numpy as jnp  # checking a config must not load JAX
        from numpyro import distributions

        return distributions.Dirichlet(jnp.array(self.concentration, float))


def dirichlet_text(factor: Factor) -> str:
    """The prior of its shares, as a config would give it."""
    return f"Dirichlet([{', '.join(f'{number:g}' for number in factor.concentration)}])"


class Order(NamedTuple):
    """The positions of two entries of a parameter, whose prior is truncated to lower < upper."""

    lower: int | None  # None for the number 0
    upper: int


class Contrast(NamedTuple):
    """An entry that is for a mixture's level 2, and the entry that is for level 1."""

    entry: int
    reference: tuple[str, int]  # its parameter, and its position there
    is_difference: bool  # on the link's scale, as a coefficient is


@dataclass(frozen=True)
class Parameter:
    """A scalar such as `psi`, or a vector such as `lam0[1]`, `lam0[2]`, with a prior for each."""

    name: str
    labels: tuple[str, ...]  # empty for a scalar
    priors: tuple[Prior, ...]
    order: Order | None = None  # which tells a mixture's levels apart
    contrasts: tuple[Contrast, ...] = ()  # where it differs between them, and has no order

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{self.name}[{label}]" for label in self.labels) or (self.name,)

    def ordered_pair(self, values: Any, zero: Any = 0.0) -> tuple[Any, Any]:
        """Of one value for each entry, the two that its `order` is about: the lower first."""
        assert self.order is not None
        lower, upper = self.order
        return zero if lower is None else values[lower], values[upper]

    @property
    def ordered_priors(self) -> tuple[Prior, Prior]:
        return self.ordered_pair(self.priors, Prior.parse(0.0))

    @property
    def order_text(self) -> str:
        """Such as `sigma[2] > sigma[1]`."""
        lower, upper = self.ordered_pair(self.names, "0")
        return f"{upper} > {lower}"

    @property
    def is_coupled(self) -> bool:
        """Whether both sides of its order are free. If not, the priors' own limits keep it."""
        return self.order is not None and all(x.fixed is None for x in self.ordered_priors)


def standard_normal(owner: str, labels: Sequence[str]) -> Parameter:
    """The deviates of a formula's random terms. Samplers move these, and not the effects."""
    return Parameter(
        deviates_key(owner), tuple(labels), (Prior("Normal", (0.0, 1.0)),) * len(labels)
    )


@dataclass(frozen=True)
class RandomEffects:
    """The terms `(1 | g)` of one formula. A level's effect is its term's sd times its deviate."""

    sd: Parameter  # an entry for each term
    deviates: Parameter  # an entry for each level of each term
    term: np.ndarray  # (levels,): each one's entry of `sd`
    level: np.ndarray  # (values, terms): the levels that each of a predictor's values has


@dataclass(frozen=True)
class Predictor:
    """How a detection parameter varies over classes of animal, traps and occasions.

    It takes few distinct values. Value r is inverse_link(link(baseline[level[r]]) + matrix[r] @
    coefficients + its random effects), and `row` says which of them applies where.
    """

    link: str  # "log" or "logit"
    baseline: Parameter
    coefficients: Parameter | None
    level: np.ndarray  # (values,)
    matrix: np.ndarray  # (values, coefficients)
    row: np.ndarray  # (classes, traps, occasions), with length 1 on each axis that has no effect
    responses: tuple[str, ...] = ()  # the behavioural ones that its formula names
    # With those, `row` in each state of behaviour: (classes, states, traps, occasions).
    state_rows: np.ndarray | None = None
    random: RandomEffects | None = None
    design: "Design | None" = None  # which gave `matrix`
    covariates: Any = None  # a DataFrame of the values of every session, if it has a formula

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those that are reported."""
        found = self.baseline, self.coefficients, self.random.sd if self.random else None
        return tuple(filter(None, found))


@dataclass(frozen=True)
class Classes:
    """Every combination of the factors' levels. Without factors there is one class."""

    factors: tuple[Factor, ...]
    levels: np.ndarray  # (classes, factors): the position of each class's level
    possible: np.ndarray  # (individuals, classes): which classes fit what was recorded
    # The same, for each combination of levels that a table's records show, by the table's key.
    shown: dict[str, np.ndarray] = field(default_factory=dict)


def share_key(factor: Factor) -> str:
    """The key of a factor's shares in a `Theta`."""
    return f"share:{factor.name}"


class Registry(dict[str, Part]):
    """Detection functions or observation models, by name. Adding one declares its parameters.

    Args:
        base: The class that each derives from.
        outdates: What a change in one of their own parameters makes stale.
        built_in: jscr's own, which cannot be replaced.
        reserved: Other names that none may take.
    """

    _every: ClassVar[list["Registry"]] = []
    _replaceable: ClassVar[list[Any]] = []

    def __init__(
        self, base: type, outdates: Outdates, built_in: Iterable[Part], reserved: Iterable[str] = ()
    ) -> None:
        self._base, self._outdates = base, outdates
        for part in built_in:
            self._add(part)
        self._taken, self._parameters = {*self, *reserved}, {*PARAMETERS, *_RESERVED}
        self._fingerprints: dict[str, str] = {}
        self._every.append(self)

    def add_replaceable(self, part: Part) -> None:
        """One of jscr's that gives way to a user's part with its name or its parameter's name.

        Those names were free in earlier releases, and programs that took them must still run.
        """
        self._replaceable.append(part)
        self._add(part)

    def displaced(self, part: Any) -> list[str]:
        """Those of a part's parameters that a user's part has since declared otherwise."""
        own = (replace(spec, outdates=self._outdates) for spec in part.parameters)
        return [spec.name for spec in own if PARAMETERS[spec.name] != spec]

    def register(self, cls: Any) -> None:
        """Add an instance of a user's class, once all of it has been checked."""
        source = getattr(cls, "__name__", type(cls).__name__)
        if not (isinstance(cls, type) and issubclass(cls, self._base)):
            problem = f"It is not a subclass of jscr.{self._base.__name__}."
            raise refusal(source, problem, "Register the class, and not an instance of it.")
        missing = [name for name in ("name", "description") if not hasattr(cls, name)]
        if missing := missing + sorted(getattr(cls, "__abstractmethods__", ())):
            raise refusal(source, f"It has no {listing(missing)}.", "Add that to the class.")
        part: Any = cls()
        if part.name != part.name.strip().lower() or part.name in self._taken:
            problem = f"Its name, {part.name!r}, is one of jscr's own, or is not in lower case."
            raise refusal(source, problem, "Choose another.")
        for spec in part.parameters:
            self._check(spec, part.name)
        figures = [f"{value:.5g}" for value in part.check()]
        self._fingerprints[part.name] = hashlib.sha256(repr(figures).encode()).hexdigest()
        self._add(part)

    def fingerprints(self, names: Iterable[str]) -> dict[str, str]:
        """Digests of the users' parts among these, so that stored work notices a changed one."""
        own = (name for name in names if name in self._fingerprints)
        return {f"the formula of {name}": f"sha256:{self._fingerprints[name]}" for name in own}

    def _check(self, spec: ParameterSpec, owner: str) -> None:
        name, default, source = spec.name, spec.default, f"the parameter {spec.name}"
        yielded = {x.name for part in self._replaceable for x in part.parameters}
        yielded |= {x.name for x in LATER_PARAMETERS}
        if name in self._parameters - yielded or not re.fullmatch(r"(?!beta_)\w+", name):
            raise refusal(source, "That name is taken, or is not one word.", "Choose another.")
        for registry in self._every:
            for other, part in registry.items():
                if part in self._replaceable:
                    continue
                clashes = (x for x in part.parameters if registry is not self or x != spec)
                if (registry is not self or other != owner) and name in [x.name for x in clashes]:
                    problem = f"That name is taken, by another parameter of {other}."
                    raise refusal(source, problem, "Choose another.")
        if not isinstance(default, str) or Prior.parse(default, source).bounds != spec.range:
            problem = f"Its default prior, {default}, does not span its range, {spec.range}."
            raise refusal(source, problem, "Give a default with exactly that support.")

    def _add(self, part: Any) -> None:
        PARAMETERS.update({x.name: replace(x, outdates=self._outdates) for x in part.parameters})
        self[part.name] = part
