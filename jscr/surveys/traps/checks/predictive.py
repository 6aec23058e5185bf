"""Posterior predictive checks. A new kind of record is a function, and an entry in `CHECKS`.

Each draw's animals make a new set of records, which is measured against what they were expected to
make, as the real records are. Centres were fitted to the real ones, so the checks are lenient.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator

from jscr.mcmc.run import Run
from jscr.results.checks import Discrepancy, freeman_tukey
from jscr.surveys.traps.checks.draws import BERNOULLI, Scene, Stage, scenes
from jscr.surveys.traps.problem import TrapProblem

_MAX_DRAWS = 200
_FAR = -2 * math.log(0.01)  # the squared radius, in sigmas, that holds 99% of an animal's fixes

# A title, and the discrepancies of the real records and of the simulated ones.
Measures = Iterator[tuple[str, float, float]]


def predictive_checks(run: Run[TrapProblem]) -> tuple[Discrepancy, ...]:
    if run.snapshots is None:
        return ()
    rng = np.random.default_rng([run.problem.config.sampler.seed, 2])
    measures = [measure for applies, measure in CHECKS if applies(run.problem)]
    found = defaultdict(list)
    for scene in scenes(Stage(run.problem), run.snapshots, _MAX_DRAWS):
        for measure in measures:
            for title, *both in measure(scene, rng):
                found[title].append(both)
    return tuple(Discrepancy(title, *np.transpose(both)) for title, both in found.items())


def _counts(scene: Scene, rng: Generator) -> Measures:
    stage, effort, rates = scene.stage, scene.stage.counted, scene.count_rates()
    adding = np.flatnonzero(~stage.problem.traps_under("bernoulli"))
    simulated = np.zeros(effort.shape)
    if len(adding):
        simulated[adding] = stage.law_at(adding).simulate(rng, rates[adding], effort[adding], 1)
    if not stage.law.additive:
        (_, trap, _), own, kernel = scene.counted_trials()
        chances = scene.baseline[own, trap] * kernel[:, None]
        np.add.at(simulated, trap, BERNOULLI.simulate(rng, chances, effort[trap], 1))
    tables = np.asarray(stage.survey.counts), simulated, stage.law.mean(rates, effort)
    yield freeman_tukey("Counts by trap", *(table.sum(axis=1) for table in tables))
    if effort.shape[1] > 1:
        yield freeman_tukey("Counts by occasion", *(table.sum(axis=0) for table in tables))
        yield freeman_tukey("Counts by trap and occasion", *tables)


def _encounters(scene: Scene, rng: Generator) -> Measures:
    stage, herd, seen = scene.stage, scene.marked, scene.stage.survey.encounters
    pairs, traps = stage.traps.near(herd.xy, scene.reach), len(stage.survey.traps)
    own, trap = herd.classes[pairs.point], pairs.site
    rates = scene.pooled_baseline[own, trap] * scene.kernel(pairs, own)[:, None]
    effort, times = stage.pools.effort[trap], stage.pools.times[trap]
    law = stage.law_at(trap)
    simulated = law.simulate(rng, rates, effort, times).sum(axis=1)
    expected = (times * law.mean(rates, effort)).sum(axis=1)

    real = seen.individual.astype(np.int64) * traps + seen.trap
    keys, which = np.unique(np.concatenate([real, pairs.point * traps + trap]), False, True)
    by_pair = [np.bincount(which[: len(real)], seen.count, len(keys))]
    by_pair += [np.bincount(which[len(real) :], x, len(keys)) for x in (simulated, expected)]
    for what, group in (("animal", keys // traps), ("trap", keys % traps)):
        totals = (np.bincount(group, values) for values in by_pair)
        yield freeman_tukey(f"Identified records by {what}", *totals)
    yield freeman_tukey("Identified records by animal and trap", *by_pair)


def _unidentified(scene: Scene, rng: Generator) -> Measures:
    means, real = scene.unidentified_means(), np.asarray(scene.stage.survey.unidentified)
    yield freeman_tukey("Records of unreadable marks", real, rng.poisson(means), means)


def _status_unseen(scene: Scene, rng: Generator) -> Measures:
    means, real = scene.status_unseen_means(), np.asarray(scene.stage.survey.status_unseen)
    yield freeman_tukey("Records of unseen status", real, rng.poisson(means), means)


def _fixes(scene: Scene, rng: Generator) -> Measures:
    squares, _ = scene.fix_squares()
    far = int(np.count_nonzero(squares > _FAR))
    yield "Telemetry fixes beyond the 99% range", far, rng.binomial(len(squares), 0.01)


CHECKS: tuple[tuple[Callable[[TrapProblem], bool], Callable[[Scene, Generator], Measures]], ...] = (
    (lambda problem: problem.survey.counts is not None, _counts),
    (lambda problem: len(problem.survey.individuals) > 0, _encounters),
    (lambda problem: problem.survey.unidentified is not None, _unidentified),
    (lambda problem: problem.survey.status_unseen is not None, _status_unseen),
    (lambda problem: len(problem.survey.fixes.xy) > 0, _fixes),
)
