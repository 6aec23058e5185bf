"""One draw of the parameters and of every animal."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jscr.inference.run import Snapshots
from jscr.results.predictors import baseline_at, values_at
from jscr.results.scenes.pairs import REACH, Pairs
from jscr.results.scenes.stage import Stage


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
