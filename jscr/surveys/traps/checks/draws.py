"""The model at one posterior draw, in NumPy and float64, over the pairs that are within reach."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import expit, gammaln, logit, xlogy

from jscr.components.parameters import Parameter, Predictor
from jscr.mcmc.run import Snapshots
from jscr.results.correlogram import quick_tree
from jscr.surveys.traps.problem import TrapProblem

REACH = 6.0  # in sigmas: beyond it a rate is under 2e-8 of its peak
_FEW_PAIRS = 30_000  # a table of them all is then quicker than a tree
_POINTS_AT_ONCE = 20_000
_NEARLY_ONE = 1 - 1e-12
_LOG_SMALL_RATE = -40.0  # below this the odds of a record are proportional to the rate


class Pairs(NamedTuple):
    point: np.ndarray
    site: np.ndarray
    squares: np.ndarray  # of their distances


class Sites:
    """Fixed places, such as traps."""

    def __init__(self, xy: np.ndarray) -> None:
        self.xy = xy

    def near(self, points: np.ndarray, reach: float) -> Pairs:
        """Every pair within reach, and perhaps others."""
        if len(points) * len(self.xy) <= _FEW_PAIRS:
            point, site = np.indices((len(points), len(self.xy))).reshape(2, -1)
            return Pairs(point, site, cdist(points, self.xy, "sqeuclidean").ravel())
        found = quick_tree(points).sparse_distance_matrix(self._tree, reach, output_type="ndarray")
        return Pairs(found["i"].copy(), found["j"].copy(), found["v"] ** 2)

    def near_in_parts(self, points: np.ndarray, reach: float) -> Iterator[Pairs]:
        """For sums over very many points, in bounded memory."""
        for first in range(0, len(points), _POINTS_AT_ONCE):
            pairs = self.near(points[first : first + _POINTS_AT_ONCE], reach)
            yield pairs._replace(point=pairs.point + first)

    @cached_property
    def _tree(self) -> KDTree:
        return quick_tree(self.xy)


def ranks_within(groups: np.ndarray) -> np.ndarray:
    """0, 1, ... along each run of a sorted array."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


class Pools(NamedTuple):
    """A trap's occasions that the model cannot tell apart. Unused pools have no effort."""

    occasion: np.ndarray  # (traps, pools): one that stands for the pool
    effort: np.ndarray  # (traps, pools): the mean over its occasions
    times: np.ndarray  # (traps, pools): their number
    pool: np.ndarray  # (traps, occasions): of each occasion with effort


@dataclass(frozen=True)
class Law:
    """`count` records have the log chance constant + count * log_hit + effort * log_miss.

    A rate is for one unit of effort, and `effort` is that of one occasion.
    """

    log_constant: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of a count and the effort
    log_hit: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of a log rate and the effort
    log_miss: Callable[[np.ndarray], np.ndarray]  # of a rate
    mean: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of a rate and the effort
    # Of a generator, a rate, the effort, and the number of such occasions to add up.
    simulate: Callable[..., np.ndarray]
    additive: bool = True  # many animals are recorded as one with the sum of their rates would be
    censored: bool = False  # unequal efforts cannot be pooled

    def log_chance(self, count: np.ndarray, rate: np.ndarray, effort: np.ndarray) -> np.ndarray:
        """Where the effort is above 0."""
        hits = count * self.log_hit(np.log(np.maximum(rate, np.finfo(float).tiny)), effort)
        return self.log_constant(count, effort) + hits + effort * self.log_miss(rate)


class Stage:
    def __init__(self, problem: TrapProblem) -> None:
        self.problem, self.survey = problem, problem.survey
        self.traps = Sites(problem.survey.xy)
        self.law = self.law_at(np.arange(len(problem.survey.traps)))

    def law_at(self, trap: np.ndarray) -> Law:
        """For arrays whose first axis runs over these traps."""
        kinds = self.problem.kinds
        laws = [LAWS[name] for name in self.problem.observations]
        return mixed(laws, kinds.of_trap[trap] if kinds else trap)

    @cached_property
    def counted(self) -> np.ndarray:
        """(traps, occasions): the effort behind the counts."""
        everyone_is_marked = self.problem.marks == "all"
        return self.survey.effort * ~(self.problem.identifies & everyone_is_marked)[:, None]

    @cached_property
    def pools(self) -> Pools:
        effort, problem = self.survey.effort, self.problem
        trap, occasion = np.nonzero(effort)
        kind = np.zeros(len(trap), np.int64)
        traits = [predictor.row for predictor in problem.predictors]
        traits = [row for rows in traits if rows.shape[2] > 1 for row in rows]
        for trait in [*traits, *[effort] * self.law.censored]:
            _, code = np.unique(np.broadcast_to(trait, effort.shape)[trap, occasion], False, True)
            _, kind = np.unique(kind * len(trap) + code, return_inverse=True)
        _, first, which = np.unique(trap * len(trap) + kind, return_index=True, return_inverse=True)
        place = trap[first], ranks_within(trap[first])
        shape = len(effort), place[1].max(initial=0) + 1
        pools = Pools(
            np.zeros(shape, int), np.zeros(shape), np.zeros(shape, int), np.zeros(effort.shape, int)
        )
        pools.occasion[place], pools.times[place] = occasion[first], np.bincount(which)
        pools.effort[place] = np.bincount(which, effort[trap, occasion]) / pools.times[place]
        pools.pool[trap, occasion] = place[1][which]
        return pools


class Herd(NamedTuple):
    """The animals that are present in some slots, in order. The listed ones always are."""

    xy: np.ndarray
    classes: np.ndarray


class Scene:
    def __init__(self, stage: Stage, snapshots: Snapshots, at: tuple[int, int]) -> None:
        self.stage, self._snapshots, self._at = stage, snapshots, at
        self.point = {name: float(values[at]) for name, values in snapshots.draws.items()}

    @cached_property
    def marked(self) -> Herd:
        return self._herd(slice(self.stage.problem.marked_slots))

    @cached_property
    def unmarked(self) -> Herd:
        return self._herd(slice(self.stage.problem.marked_slots, None))

    @cached_property
    def sigma(self) -> np.ndarray:
        """(classes,)."""
        problem = self.stage.problem
        by_class = values_at(problem.sigma, self.point).ravel()
        return np.broadcast_to(by_class, len(problem.classes.levels))

    @property
    def reach(self) -> float:
        return REACH * float(self.sigma.max())

    @cached_property
    def shares(self) -> np.ndarray:
        """(classes,)."""
        classes = self.stage.problem.classes
        shares = np.ones(len(classes.levels))
        for factor, levels in zip(classes.factors, classes.levels.T, strict=True):
            shares *= np.array([self.point[f"share[{label}]"] for label in factor.labels])[levels]
        return shares

    @cached_property
    def baseline(self) -> np.ndarray:
        """(classes, traps, occasions)."""
        shape = (len(self.sigma), *self.stage.survey.effort.shape)
        return np.broadcast_to(baseline_at(self.stage.problem, self.point), shape)

    @cached_property
    def status_seen(self) -> np.ndarray:
        """(traps, 1): the chance that a record shows whether its animal is marked."""
        return self.stage.problem.identifies[:, None] * (1 - self.point.get("omega", 0.0))

    @cached_property
    def identified(self) -> np.ndarray:
        """(traps, occasions): the chance that a marked animal's record names it."""
        predictor = self.stage.problem.identification
        chance = values_at(predictor, self.point)[0] if predictor else 1.0
        return np.broadcast_to(chance * self.status_seen, self.stage.survey.effort.shape)

    @cached_property
    def pooled_baseline(self) -> np.ndarray:
        """(classes, traps, pools): of identified records."""
        occasion = self.stage.pools.occasion
        trap = np.arange(len(occasion))[:, None]
        return self.baseline[:, trap, occasion] * self.identified[trap, occasion]

    def kernel(self, pairs: Pairs, classes: np.ndarray | int) -> np.ndarray:
        """`classes` are the pairs' own, or one for all."""
        return np.exp(pairs.squares * (-0.5 / self.sigma**2)[classes])

    def rates(self, herd: Herd) -> np.ndarray:
        """(traps, occasions): the sum of the animals' rates, for one unit of effort."""
        classes, traps, _ = self.baseline.shape
        sums = np.zeros(classes * traps)
        for pairs in self.stage.traps.near_in_parts(herd.xy, self.reach):
            own = herd.classes[pairs.point]
            sums += np.bincount(own * traps + pairs.site, self.kernel(pairs, own), len(sums))
        return np.einsum("cjk,cj->jk", self.baseline, sums.reshape(classes, traps))

    def count_rates(self) -> np.ndarray:
        """(traps, occasions): the rate of what goes into the counts."""
        identifies, rates = self.stage.problem.identifies[:, None], self.rates(self.unmarked)
        if identifies.all():
            return self.status_seen * rates
        return np.where(identifies, self.status_seen * rates, rates + self.rates(self.marked))

    def counted_trials(self) -> tuple[Pairs, np.ndarray, np.ndarray]:
        """The pairs of a bernoulli trap and an animal that it may count; classes; kernels."""
        problem = self.stage.problem
        herd = self.marked if problem.marks == "all" else self.unmarked
        pairs = self.stage.traps.near(herd.xy, self.reach)
        counted = problem.traps_under("bernoulli") & self.stage.counted.any(axis=1)
        pairs = Pairs(*(values[counted[pairs.site]] for values in pairs))
        own = herd.classes[pairs.point]
        return pairs, own, self.kernel(pairs, own)

    def status_unseen_means(self) -> np.ndarray:
        rates = self.rates(self.marked) + self.rates(self.unmarked)
        return self.point["omega"] * self.stage.problem.identifying_effort * rates

    def unidentified_means(self) -> np.ndarray:
        """With the shape of the unidentified records: by trap and occasion, or by occasion."""
        survey = self.stage.survey
        means = (self.status_seen - self.identified) * survey.effort * self.rates(self.marked)
        return means if np.asarray(survey.unidentified).ndim == 2 else means.sum(axis=0)

    def fix_squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Each telemetry fix's squared distance from its centre in sigmas, and that sigma."""
        fixes = self.stage.survey.fixes
        sigma = self.sigma[self.marked.classes[fixes.individual]]
        return ((fixes.xy - self.marked.xy[fixes.individual]) ** 2).sum(axis=1) / sigma**2, sigma

    def _herd(self, slots: slice) -> Herd:
        kept, at = self._snapshots, (*self._at, slots)
        present = kept.present[at]
        return Herd(kept.offsets[at][present] + kept.origin, kept.classes[at][present].astype(int))


def scenes(stage: Stage, snapshots: Snapshots, most: float) -> Iterator[Scene]:
    """Evenly spaced draws, chain after chain: as many of each, and at least one."""
    chains, draws = snapshots.present.shape[:2]
    chosen = np.linspace(0, draws - 1, int(np.clip(most / chains, 1, draws))).round().astype(int)
    return (Scene(stage, snapshots, (chain, draw)) for chain in range(chains) for draw in chosen)


def _any_record(rate: np.ndarray, effort: np.ndarray) -> np.ndarray:
    return -np.expm1(-rate * effort)


def _log_odds_of_any(log_rate: np.ndarray, effort: np.ndarray) -> np.ndarray:
    floored = np.maximum(log_rate, _LOG_SMALL_RATE)
    expected = np.exp(floored) * effort
    return expected + np.log(-np.expm1(-expected)) + (log_rate - floored)


def _log_failure(chance: np.ndarray) -> np.ndarray:
    return np.log1p(-np.minimum(chance, _NEARLY_ONE))


POISSON = Law(
    log_constant=lambda count, effort: xlogy(count, effort) - gammaln(count + 1),
    log_hit=lambda log_rate, effort: log_rate,
    log_miss=np.negative,
    mean=np.multiply,
    simulate=lambda rng, rate, effort, times: rng.poisson(rate * effort * times),
)
BINARY = Law(
    log_constant=lambda count, effort: np.zeros(np.shape(count)),
    log_hit=_log_odds_of_any,
    log_miss=np.negative,
    mean=_any_record,
    simulate=lambda rng, rate, effort, times: rng.binomial(times, _any_record(rate, effort)),
    censored=True,
)
BERNOULLI = Law(
    log_constant=lambda n, trials: gammaln(trials + 1) - gammaln(n + 1) - gammaln(trials - n + 1),
    log_hit=lambda log_rate, effort: log_rate - _log_failure(np.exp(log_rate)),
    log_miss=_log_failure,
    mean=np.multiply,
    simulate=lambda rng, p, effort, times: rng.binomial(np.rint(effort * times).astype(int), p),
    additive=False,
)
LAWS = {"poisson": POISSON, "binary": BINARY, "bernoulli": BERNOULLI}


def mixed(laws: Sequence[Law], kind: np.ndarray) -> Law:
    """The law of arrays whose first axis runs over entries of these kinds."""
    if len(set(laws)) == 1:
        return laws[0]

    def by_kind(name: str) -> Callable[..., np.ndarray]:
        def call(*arguments: Any) -> np.ndarray:
            generator = arguments[: name == "simulate"]
            arrays = np.broadcast_arrays(*arguments[len(generator) :])
            result = np.zeros(arrays[0].shape)
            for at, law in enumerate(laws):
                own = kind == at
                result[own] = getattr(law, name)(*generator, *(array[own] for array in arrays))
            return result

        return call

    return Law(
        **{
            name: by_kind(name)
            for name in ("log_constant", "log_hit", "log_miss", "mean", "simulate")
        },
        additive=all(law.additive for law in laws),
        censored=any(law.censored for law in laws),
    )


def typical_values(predictor: Predictor, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """At the posterior medians, with the shape of `predictor.row`."""
    parameters = filter(None, (predictor.baseline, predictor.coefficients))
    names = [name for parameter in parameters for name in parameter.names]
    return values_at(predictor, {name: float(np.median(draws[name])) for name in names})


def typical_baseline(problem: TrapProblem, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """At the posterior medians, and averaged over the classes."""
    point = {name: float(np.median(values)) for name, values in draws.items()}
    return baseline_at(problem, point).mean(axis=0)


def baseline_at(problem: TrapProblem, point: Mapping[str, float]) -> np.ndarray:
    """Each trap's lam0 or p0, to be broadcast to (classes, traps, occasions)."""
    values = values_at(problem.baseline, point)
    if problem.trial_baseline is None:
        return values
    trials = problem.traps_under("bernoulli")[:, None]
    return np.where(trials, values_at(problem.trial_baseline, point), values)


def values_at(predictor: Predictor, point: Mapping[str, float]) -> np.ndarray:
    """At one value of each parameter, with the shape of `predictor.row`."""
    values = vector_of(predictor.baseline, point)[predictor.level]
    if predictor.coefficients:
        shift = predictor.matrix @ vector_of(predictor.coefficients, point)
        values = values * np.exp(shift) if predictor.link == "log" else expit(logit(values) + shift)
    return values[predictor.row]


def vector_of(parameter: Parameter, point: Mapping[str, float]) -> np.ndarray:
    return np.array([point[name] for name in parameter.names], dtype=float)
