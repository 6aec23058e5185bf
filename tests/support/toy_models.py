"""Small models and their data in plain NumPy and SciPy, for the oracle and the simulator.

Nothing here comes from jscr. `theta` maps each parameter's reported name to a vector of values.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

SEXES = ("female", "male")


class Law(NamedTuple):
    """One prior, as a config gives it and as SciPy does. A fixed value has no distribution."""

    text: str | float
    distribution: Any = None

    def quantile(self, level):
        if self.distribution is None:
            return np.full(np.shape(level), self.text)
        return self.distribution.ppf(level)


class _Above(NamedTuple):
    whole: Any
    low: float

    def ppf(self, level):
        return self.whole.isf((1 - level) * self.whole.sf(self.low))


def cut_below(law, low):
    """The config gives the whole prior, and it is for jscr to cut it off."""
    return Law(law.text, _Above(law.distribution, low))


def fixed(value):
    return Law(float(value))


def gamma(shape, rate):
    return Law(f"Gamma({shape}, {rate})", stats.gamma(shape, scale=1 / rate))


def log_normal(median, log_sd):
    return Law(f"LogNormal({np.log(median)}, {log_sd})", stats.lognorm(log_sd, scale=median))


def uniform(low, high):
    return Law(f"Uniform({low}, {high})", stats.uniform(low, high - low))


def normal(mean, sd):
    return Law(f"Normal({mean}, {sd})", stats.norm(mean, sd))


def beta(a, b):
    return Law(f"Beta({a}, {b})", stats.beta(a, b))


def pareto(shape):
    return Law(f"Pareto(1, {shape})", stats.pareto(shape))


def deviates(term, levels):
    """Standard normal priors that the oracle needs, and a config does not give."""
    return {f"deviate[{term}, {level}]": normal(0, 1) for level in range(levels)}


def lattice(columns, rows, spacing=1.0, first=(0.5, 0.5)):
    return np.indices((columns, rows)).reshape(2, -1).T * spacing + first


@dataclass(frozen=True)
class Space:
    """Equal squares, given to jscr as `bounds`, `polygon`, `pixels` or `continuous pixels`."""

    kind: str
    middles: np.ndarray
    side: float = 1.0
    cover: np.ndarray | None = None  # a covariate of the squares

    @property
    def area(self):
        return len(self.middles) * self.side**2

    def nodes(self, order):
        """A Gauss rule: its points, their squares and their weights."""
        steps, weights = np.polynomial.legendre.leggauss(1 if self.kind == "pixels" else order)
        offsets = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) * self.side / 2
        square = np.repeat(np.arange(len(self.middles)), len(offsets))
        points = (self.middles[:, None] + offsets).reshape(-1, 2)
        return points, square, np.tile(np.outer(weights, weights).ravel(), len(self.middles))


class Animal(NamedTuple):
    """A marked animal that the data list."""

    history: np.ndarray  # (traps, occasions)
    fixes: Any = ()
    sex: str | None = None
    died: int | None = None  # the occasion, counted from 1
    places: Any = ()  # in an area search: each record's polygon, occasion from 0, x and y


class Data(NamedTuple):
    counts: np.ndarray | None = None  # (traps, occasions), of unmarked animals
    animals: tuple[Animal, ...] = ()
    unidentified: np.ndarray | None = None  # (traps, occasions), or (occasions,)
    # Under "counts" or "unidentified": those of its records that show each sex, on a first axis.
    sexed: dict[str, np.ndarray] | None = None


@dataclass(frozen=True)
class Toy:
    space: Space
    traps: np.ndarray
    effort: np.ndarray  # (traps, occasions)
    M: int
    priors: dict[str, Law]  # of every parameter, by its reported name
    observation: str = "poisson"
    marks: str = "none"
    max_marked: int | None = None
    formulas: dict[str, str] = field(default_factory=dict)  # terms joined by " + "
    height: np.ndarray | None = None  # a covariate of the traps
    cut: bool = False
    detection: str = "half-normal"
    rain: np.ndarray | None = None  # a covariate of the occasions
    kinds: tuple[str, ...] | None = None  # each trap's observation; "counts" names no animal
    areas: Any = None  # in place of the traps: the convex quadrilaterals that make up each polygon

    @property
    def is_poisson(self):
        """Of N."""
        return any(name.startswith("D0") for name in self.priors)

    def mean_size(self, theta, order):
        points, square, weights = self.space.nodes(order)
        mean = self.intensity(theta, points, square) @ weights / weights.sum()
        return theta["D0"] * self.space.area * mean

    def observation_at(self, trap):
        return self.kinds[trap] if self.kinds else self.observation

    @property
    def unnamed_observation(self):
        """That of the records that name no animal. A kind that only counts follows the priors."""
        if self.kinds:
            return "negative-binomial" if "dispersion" in self.priors else "poisson"
        return self.observation

    def baseline_at(self, trap):
        observation = self.observation_at(trap)
        if observation.endswith("-catch"):
            return "p0" if any(name.startswith("p0") for name in self.priors) else "lam0"
        return "p0" if observation == "bernoulli" else "lam0"

    @property
    def has_mixture(self):
        """Then h2's two levels stand where the sexes would."""
        return "share[1]" in self.priors

    @property
    def first_share(self):
        return "share[1]" if self.has_mixture else "share[female]"

    @property
    def sexes(self):
        return 2 if self.first_share in self.priors else 1

    def allows(self, theta):
        """(values,): whether they lie in the part of the priors that the model keeps."""
        allowed = np.ones(len(self.shares(theta)), bool)
        if name := next((x for x in ("sigma", "lam0", "p0") if "h2" in self.terms(x)), None):
            by_level = self.predicted(name, theta)[:, :, 0, 0]
            allowed = by_level[:, 1] > by_level[:, 0]
        return allowed

    def terms(self, name):
        return [term for term in self.formulas.get(name, "1").split(" + ") if term != "1"]

    def shares(self, theta):
        """(values, sexes)."""
        if self.sexes == 1:
            return np.ones((len(next(iter(theta.values()))), 1))
        return np.column_stack([theta[self.first_share], 1 - theta[self.first_share]])

    def sigma(self, theta):
        """(values, sexes)."""
        return self.predicted("sigma", theta)[:, :, 0, 0]

    def baseline(self, theta, responses=None):
        names = [self.baseline_at(trap) for trap in range(len(self.effort))]
        each = {name: self.predicted(name, theta, responses) for name in set(names)}
        return np.stack([each[name][:, :, trap] for trap, name in enumerate(names)], axis=2)

    def predicted(self, name, theta, responses=None):
        """(values, sexes, traps, occasions). Without `responses`, they are all 0."""
        terms, shape = self.terms(name), (self.sexes, *self.effort.shape)
        sex, trap, occasion = np.indices(shape)
        factors = {"sex": (sex, SEXES), "occasion": (occasion, range(1, shape[2] + 1))}
        factors["h2"] = sex, (1, 2)
        if len(terms) == 1 and terms[0] in factors:
            code, levels = factors[terms[0]]
            return np.column_stack([theta[f"{name}[{level}]"] for level in levels])[:, code]
        numbers = dict.fromkeys(("b", "bk", "B", "Bk"), 0) | (responses or {})
        numbers |= {"sex[male]": sex, "rain": self.rain}
        numbers["height"] = None if self.height is None else self.height[trap]
        columns = {}
        groups = {f"(1 | {g})": (g, code) for g, code in (("trap", trap), ("occasion", occasion))}
        for term in set(terms) - set(factors) - set(groups):
            label = term.replace("sex", "sex[male]")
            columns[label] = math.prod(numbers[x] for x in label.split(":")) * np.ones(shape)
        for term in set(terms) & set(factors):
            code, levels = factors[term]
            columns |= {f"{term}[{level}]": code == at for at, level in enumerate(levels) if at}
        shift = np.zeros((len(theta[name]), *shape))
        for label, column in columns.items():
            shift += np.multiply.outer(theta[f"beta_{name}[{label}]"], column)
        for group, code in (groups[term] for term in terms if term in groups):
            deviates = [theta[f"deviate[{group}, {level}]"] for level in range(code.max() + 1)]
            shift += (theta[f"sd_{name}[{group}]"] * deviates).T[:, code]
        base = theta[name][:, None, None, None]
        if name in ("sigma", "lam0"):
            return base * np.exp(shift)
        return special.expit(special.logit(base) + shift)

    def intensity(self, theta, points, square):
        """(values, points): the density of centres, not normalized."""
        linear = np.zeros((len(self.shares(theta)), len(points)))
        for term in self.terms("density"):
            if term.startswith("gp"):
                linear += self.field(theta, points)
                continue
            column = self.space.cover[square] if term == "cover" else points[:, "xy".index(term)]
            linear += np.outer(theta[f"beta_density[{term}]"], column)
        return np.exp(linear)

    def field(self, theta, points):
        """(values, points): `gp(x, y, k=2)`, from Solin and Särkkä's formulas."""
        low, high = self.space.middles.min(0), self.space.middles.max(0)
        half = 0.75 * (high - low + self.space.side)
        sd, length, total = theta["sd_density[gp]"], theta["range_density[gp]"], 0
        for at, waves in enumerate([(1, 1), (1, 2), (2, 1), (2, 2)]):
            frequency = np.pi * np.array(waves) / (2 * half)
            sines = np.sin(frequency * (points - (low + high) / 2 + half)).prod(1)
            rate = np.sqrt(3) / length
            spectrum = 6 * np.pi * sd**2 * rate**3 / (rate**2 + frequency @ frequency) ** 2.5
            weight = np.sqrt(spectrum / half.prod()) * theta[f"deviate[gp, {at}]"]
            total = total + np.outer(weight, sines)
        return total

    def rates(self, theta, points):
        """(values, sexes, points, traps, occasions): lam0 e or p0 e, for a unit of effort."""
        e = self.detected(theta, points, self.traps)
        return self.baseline(theta)[:, :, None] * e[..., None]

    def detected(self, theta, points, sites):
        """(values, sexes, points, sites): e."""
        distances = np.linalg.norm(points[:, None] - np.asarray(sites), axis=-1)
        scaled = distances / self.sigma(theta)[:, :, None, None]
        if self.detection == "power-exponential":
            return np.exp(-(scaled ** theta["kappa"][:, None, None, None]))
        if self.detection == "hazard-rate":
            with np.errstate(divide="ignore", over="ignore"):
                return -np.expm1(-(scaled ** -theta["shape"][:, None, None, None]))
        return np.exp({"half-normal": -(scaled**2) / 2, "exponential": -scaled}[self.detection])

    def fix_density(self, theta, points, fixes):
        """(values, sexes, points): of all the fixes together, about a centre at each point."""
        area = 2 * np.pi * self.sigma(theta) ** 2
        if self.detection == "power-exponential":
            area = area * (special.gamma(2 / theta["kappa"]) / theta["kappa"])[:, None]
        if self.detection == "hazard-rate" and len(fixes):
            area = area * special.gamma(1 - 2 / theta["shape"])[:, None] / 2
        e = self.detected(theta, points, np.reshape(fixes, (-1, 2)))
        return (e / area[:, :, None, None]).prod(-1)
