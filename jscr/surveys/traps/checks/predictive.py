"""Posterior predictive checks. A new kind of record is a function, and an entry in `CHECKS`.

Each draw's animals make a new set of records, which is measured against what they were expected to
make, as the real records are. Centres were fitted to the real ones, so the checks are lenient.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.random import Generator

from jscr.components.observation.base import MIN_RATE
from jscr.components.observation.bernoulli import BERNOULLI
from jscr.data import Survey
from jscr.mcmc.run import Run
from jscr.results.checks import Discrepancy, freeman_tukey
from jscr.results.replicates import Replicates
from jscr.surveys.traps.checks.draws import HostModel, PosteriorDraw
from jscr.surveys.traps.model.detection import for_classes
from jscr.surveys.traps.model.expected import counted_effort
from jscr.surveys.traps.problem import TrapProblem, unidentified_words

BY_ANIMAL, FIXES = "Identified records by animal", "Telemetry fixes beyond the 99% range"
_MAX_DRAWS = 200
_TRIES = 32  # to place a record within its polygon
_MAX_KEPT = 5_000_000  # totals of one kind; a larger survey keeps fewer of its replicates


class Totals(NamedTuple):
    """The real records and the simulated ones by trap or occasion, to be kept for ArviZ."""

    kind: str
    real: np.ndarray
    simulated: np.ndarray
    by: str = "trap"


# A title, the discrepancies of the real records and of the simulated ones, and perhaps the totals.
Measures = Iterator[tuple[str, float, float] | tuple[str, float, float, Totals]]


def predictive_checks(run: Run, models: Sequence[HostModel]) -> tuple[Discrepancy, ...]:
    """There is a model for each session, and the sessions' discrepancies add up."""
    rng = np.random.default_rng([run.problem.config.sampler.seed, 2])
    step = -(-_MAX_DRAWS * sum(len(x.problem.survey.traps) for x in models) // _MAX_KEPT)
    sums: dict[str, np.ndarray] = {}
    replicates: dict[str, dict[str, Replicates]] = defaultdict(dict)
    for label, part, model in zip(run.problem.sessions or [""], run.parts, models, strict=True):
        if part.snapshots is None:
            return ()
        measures = [measure for applies, measure in CHECKS if applies(part.problem)]
        found, kept = defaultdict(list), defaultdict[str, list[Totals]](list)
        to_keep = part.snapshots.positions(_MAX_DRAWS)[::step]
        for draw in model.draws(part.snapshots, _MAX_DRAWS):
            for measure in measures:
                for title, real, simulated, *totals in measure(draw, rng):
                    found[title].append((real, simulated))
                    kept[title] += totals if draw.at[1] in to_keep else []
        sums |= {x: sums.get(x, 0) + np.transpose(both) for x, both in found.items()}
        for title in filter(kept.get, kept):
            replicates[title][label] = _replicates(kept[title], len(to_keep), model.problem.survey)
    joined = {
        title: Replicates.of_sessions(each) if run.problem.sessions else each[""]
        for title, each in replicates.items()
    }
    return tuple(
        Discrepancy(
            title, real, simulated, _is_of_detection(title, run.problem.marks), joined.get(title)
        )
        for title, (real, simulated) in sums.items()
    )


def _replicates(kept: list[Totals], draws: int, survey: Survey) -> Replicates:
    kind, real, _, by = kept[0]
    labels = survey.traps if by == "trap" else survey.occasions
    predicted = np.reshape([totals.simulated for totals in kept], (-1, draws, len(labels)))
    return Replicates(kind, by, labels, real, predicted)


def _totals(kind: str, real: np.ndarray, simulated: np.ndarray) -> Totals:
    """From tables (traps, occasions), or (occasions,) where no trap was noted."""
    if real.ndim == 1:
        return Totals(kind, real, simulated, "occasion")
    return Totals(kind, real.sum(axis=1), simulated.sum(axis=1))


def _is_of_detection(title: str, marks: str) -> bool:
    """Where all are identified, N follows from their number, unless animals differ unseen."""
    return title == FIXES or (marks == "all" and title != BY_ANIMAL and "Counts" not in title)


def _counts(draw: PosteriorDraw, rng: Generator) -> Measures:
    problem = draw.problem
    observation = draw.detection.observation
    effort = counted_effort(draw.problem)
    trials, trap = problem.traps_with("trials")[:, None], np.arange(len(effort))[:, None]
    rates, efforts = draw.count_rates, (effort, effort)
    simulated, means = observation.replicate(
        lambda: rng, draw.values, rates * ~trials, efforts, trap
    )
    if trials.any():  # animal by animal
        trap, chances = draw.counted_trials()
        made = BERNOULLI.simulate(rng, chances, effort[trap])
        pair, occasion = np.nonzero(made)
        np.add.at(simulated, (trap[pair], occasion), made[pair, occasion])
        means = means + trials * BERNOULLI.mean(rates, effort)
    tables = np.asarray(problem.survey.counts), simulated, means
    by_trap = [table.sum(axis=1) for table in tables]
    yield *freeman_tukey("Counts by trap", *by_trap), Totals("counts", *by_trap[:2])
    if effort.shape[1] > 1:
        yield freeman_tukey("Counts by occasion", *(table.sum(axis=0) for table in tables))
        yield freeman_tukey("Counts by trap and occasion", *tables)


def _encounters(draw: PosteriorDraw, rng: Generator) -> Measures:
    detection, animals, seen = draw.detection, draw.marked, draw.problem.survey.encounters
    pairs, traps = draw.traps.near(animals.xy, draw.reach), len(draw.problem.survey.traps)
    own, trap = animals.classes[pairs.point], pairs.site
    rates = draw.identified_values.baseline[draw.stratum(own), :, trap]  # (pairs, groups)
    rates = rates * (draw.detected(pairs, own) * draw.problem.identifies[trap])[:, None]
    efforts = detection.occasion_effort.T[trap], detection.effort.T[trap]
    both = detection.observation.replicate(lambda: rng, draw.values, rates, efforts, trap[:, None])
    simulated, expected = (values.sum(axis=1) for values in both)
    real = seen.individual.astype(np.int64) * traps + seen.trap
    keys, which = np.unique(np.concatenate([real, pairs.point * traps + trap]), False, True)
    by_pair = [np.bincount(which[: len(real)], seen.count, len(keys))]
    by_pair += [np.bincount(which[len(real) :], x, len(keys)) for x in (simulated, expected)]
    yield freeman_tukey(BY_ANIMAL, *(np.bincount(keys // traps, values) for values in by_pair))
    by_trap = [np.bincount(keys % traps, values, traps) for values in by_pair]
    kept = Totals("encounters", by_trap[0], by_trap[1])
    yield *freeman_tukey("Identified records by trap", *by_trap), kept
    yield freeman_tukey("Identified records by animal and trap", *by_pair)


def _sequences(draw: PosteriorDraw, rng: Generator) -> Measures:
    """Where an animal's earlier records matter, each history has expectations of its own.

    An animal that died is lost to the simulated survey on the same occasion.
    """
    survey, seen = draw.problem.survey, draw.problem.survey.encounters
    meetings, place, working = draw.meetings()
    trap, occasions = meetings.trap, len(survey.occasions)
    last = np.full((len(trap), 1), occasions)
    if seen.died is not None:
        last[seen.individual[seen.died], 0] = seen.occasion[seen.died]
    # The real counts and their means, and then the same of the simulated ones.
    totals, by_occasion = np.zeros((2, 2, *trap.shape)), np.zeros((2, 2, occasions))
    memories = [meetings.naive, meetings.naive]
    for k in range(occasions):
        real, now = np.zeros(trap.shape, int), seen.occasion == k
        np.add.at(real, (seen.individual[now], place[now]), seen.count[now])
        given = draw.cell[trap, k], draw.problem.identifying_effort[trap, k] * working * (k <= last)
        for side, memory in enumerate(memories):
            counts, means = meetings.replicate(lambda: rng, rng.random(last.shape), memory, *given)
            both = counts if side else real, means
            totals[side] += both
            by_occasion[side, :, k], memories[side] = np.sum(both, (1, 2)), memory.after(both[0])
    by_trap = [
        [np.bincount(trap.ravel(), x.ravel(), len(survey.traps)) for x in side] for side in totals
    ]
    tables = {"animal": totals.sum(-1), "trap": by_trap, "animal and trap": totals}
    for what, sides in (tables | ({"occasion": by_occasion} if occasions > 1 else {})).items():
        title = f"Identified records by {what}"
        of_real, of_simulated = (freeman_tukey(title, y, y, means)[1] for y, means in sides)
        if what == "trap":
            yield title, of_real, of_simulated, Totals("encounters", sides[0][0], sides[1][0])
        else:
            yield title, of_real, of_simulated


def _places_in_areas(draw: PosteriorDraw, rng: Generator) -> Measures:
    """Each record is moved to another place in its polygon, unless too few tries land there."""
    survey, function, seen = (
        draw.problem.survey,
        draw.detection.function,
        draw.problem.survey.encounters,
    )
    centers, classes = (values[seen.individual] for values in draw.marked)
    sigma = for_classes(draw.values.sigma, classes)
    offsets = function.simulate_offsets(rng, (_TRIES, len(sigma)), **draw.values.of(function))
    points = centers + sigma[:, None] * offsets
    inside = shapely.contains_xy(survey.shapes[seen.trap], points[..., 0], points[..., 1])
    moved, kept = offsets[inside.argmax(0), np.arange(len(sigma))], inside.any(0)
    real = (survey.encounter_xy - centers) / sigma[:, None]
    of_real, of_moved = (float((x[kept] ** 2).sum()) for x in (real, moved))
    yield "Distances of records from their centres", of_real, of_moved


def _unidentified(draw: PosteriorDraw, rng: Generator) -> Measures:
    means, real = draw.unidentified, np.asarray(draw.problem.survey.unidentified)
    simulated, _ = draw.detection.observation.replicate(
        lambda: rng, draw.values, means, 2 * (np.ones(real.shape),), draw.unidentified_traps
    )
    title = unidentified_words(draw.problem).capitalize()
    yield *freeman_tukey(title, real, simulated, means), _totals("unidentified", real, simulated)


def _shown_classes(draw: PosteriorDraw, rng: Generator) -> Measures:
    """Given how many of a cell's records show a factor, which levels they show, by trap."""
    classes, tables = draw.problem.classes, []
    for key, shown in draw.problem.survey.shown_classes.items():
        rates = np.moveaxis(np.maximum(draw.class_rates(key), MIN_RATE), 0, -1)
        for factor, level in zip(classes.factors, classes.levels.T, strict=True):
            members = level[:, None] == np.arange(len(factor.levels))
            allowed = classes.shown[key] @ members
            real = shown.counts @ (allowed & (allowed.sum(1, keepdims=True) == 1))
            number, shares = real.sum(-1), rates @ members / rates.sum(-1, keepdims=True)
            each = real, rng.multinomial(number, shares), number[..., None] * shares
            tables.append([(x.sum(1) if x.ndim == 3 else x).ravel() for x in each])
    yield freeman_tukey("Classes that unnamed records show", *np.hstack(tables))


def _status_unseen(draw: PosteriorDraw, rng: Generator) -> Measures:
    means, real = draw.status_unseen, np.asarray(draw.problem.survey.status_unseen)
    title, simulated = "Records of unseen status", np.asarray(rng.poisson(means))
    yield *freeman_tukey(title, real, simulated, means), _totals("status_unseen", real, simulated)


def _fixes(draw: PosteriorDraw, rng: Generator) -> Measures:
    (squares, sigma), function = draw.fix_distances(), draw.detection.function
    far = int(
        np.count_nonzero(squares > (function.radius(0.99, **draw.values.of(function)) * sigma) ** 2)
    )
    yield FIXES, far, rng.binomial(len(squares), 0.01)


CHECKS: tuple[
    tuple[Callable[[TrapProblem], bool], Callable[[PosteriorDraw, Generator], Measures]], ...
] = (
    (lambda problem: problem.survey.counts is not None, _counts),
    (lambda problem: bool(problem.survey.individuals) and not problem.has_sequences, _encounters),
    (lambda problem: bool(problem.survey.individuals) and problem.has_sequences, _sequences),
    (lambda problem: problem.survey.encounters.xy is not None, _places_in_areas),
    (lambda problem: problem.survey.unidentified is not None, _unidentified),
    (
        lambda problem: bool(problem.survey.shown_classes and problem.classes.factors),
        _shown_classes,
    ),
    (lambda problem: problem.survey.status_unseen is not None, _status_unseen),
    (lambda problem: len(problem.survey.fixes.xy) > 0, _fixes),
)
