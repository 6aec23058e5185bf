"""Starting values, read off the data and scattered. Nothing here affects the posterior."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from jscr.components.arrays import Leaf, array_namespace, whole_vectors
from jscr.components.layout import Layout, Theta
from jscr.components.parameters import PARAMETERS, share_key
from jscr.components.priors import Prior, plausible
from jscr.components.pytrees import pytree, sum_by
from jscr.problem.scales import Scales, typical_parameters
from jscr.surveys.traps.model.histories import Records
from jscr.surveys.traps.model.marking import Region, Trapping
from jscr.surveys.traps.model.model import TrapModel
from jscr.surveys.traps.model.unmarked import Listing, Sightings
from jscr.surveys.traps.problem import TrapProblem
from jscr.surveys.traps.sampler.conditional import ParameterDensity
from jscr.surveys.traps.sampler.state import Chain, Owners, Slots
from jscr_kernels.birth_death import Population
from jscr_kernels.coordinate_walk import log_ratio
from jscr_kernels.draws import below, random_bits, unit

_TRIES_NEARBY, _MAX_TRIES = 40, 1_000_000
_ASCENT_STEPS = 30
_SCATTER = 0.3  # of a large change, either way: chains that start apart make R-hat mean something
_APART = 1.3  # a mixture's levels start this factor below and above the common guess


@pytree
class StartingCenters:
    """Where some slots start. The others start anywhere."""

    near: Leaf  # (slots, 2)
    radius: Leaf  # (slots,), and 0 for the others


def marked_starts(model: TrapModel, sigma: Leaf) -> StartingCenters:
    assert model.marked is not None
    (owner, cell, records), roster = model.marked.identified, model.marked.roster
    xp, slots = array_namespace(records), len(roster.listed)
    traps = model.detection.traps[:, model.detection.trap_of(cell)]
    number = sum_by(owner, records, slots)
    totals = xp.stack([sum_by(owner, records * axis, slots) for axis in traps], axis=1)
    if fixes := roster.telemetry:
        number, totals = number + fixes.fixes, totals + fixes.fixes[:, None] * fixes.mean
    if isinstance(trapping := model.marking, Trapping):
        captures = trapping.captures.sum(1)
        number = number + captures.sum(1)
        totals = totals + (captures[:, None] * trapping.traps).sum(2)
    some = xp.maximum(number, 1)
    return StartingCenters(totals / some[:, None], xp.where(number > 0, sigma / xp.sqrt(some), 0))


def unmarked_starts(
    model: TrapModel, counts: Leaf, effort: Leaf, sigma: Leaf
) -> tuple[StartingCenters, Leaf, Leaf]:
    """Put at each trap the fewest animals that could have made its records.

    Where the records are listed, it also returns their owners, and which trial of those made each.
    """
    assert model.abundance is not None
    xp = array_namespace(counts)
    slots = model.abundance.free
    observation = model.detection.observation
    # Under `bernoulli` a visit's owners must stay distinct; otherwise neighbours may share one.
    shared = not observation.any("trials")
    has_trials = observation.where("trials")[: len(counts), None]
    trials = xp.maximum(xp.where(has_trials, effort, counts), 1).astype("int32")
    needed = (-(-counts // trials)).max(1)
    ends, slot = xp.cumsum(needed), xp.arange(whole_vectors(model.abundance.slots + 1))
    each = xp.maximum(ends[-1] / xp.maximum(slots, 1), 1) if shared else 1
    trap = xp.minimum(xp.searchsorted(ends, slot * each, side="right"), len(ends) - 1)
    radius = xp.where(slot < xp.minimum(ends[-1], slots), sigma, 0)
    starts = StartingCenters(model.detection.traps.T[trap], radius)
    if model.sightings is None:
        return starts, None, None
    trap, occasion, rank, counted = Listing.of(counts, len(model.sightings.cell))
    animal, trial = xp.divmod(rank, trials[trap, occasion])
    owners = (((ends - needed)[trap] + animal) / each).astype("int32") % xp.maximum(slots, 1)
    return starts, owners * counted, trial


@pytree
class Guesses:
    theta: dict[str, Leaf]
    nudged: dict[str, Leaf]  # theta, moved by what would be a large change in each entry
    precision: Leaf  # about how many times narrower than that the conditional posteriors are
    sigma: Leaf
    records_each: Leaf  # that are expected of an animal
    marked: StartingCenters | None = None
    unmarked: StartingCenters | None = None
    size: Leaf = 0  # of the unmarked population
    owners: Leaf = None  # of the unmarked records, where they are listed, and their trials
    trials: Leaf = None

    def start_and_spread(self, layout: Layout) -> tuple[Array, Array]:
        """A position, and what would be a large change in each of its coordinates."""
        position = layout.unconstrain(self.theta)
        return position, jnp.abs(layout.unconstrain(self.nudged) - position)

    def with_centers(self, model: TrapModel, counts: Leaf, effort: Leaf) -> "Guesses":
        """Where the animals start, and how many. The survey may be traced."""
        guesses = replace(self, marked=marked_starts(model, self.sigma) if model.marked else None)
        if model.abundance is None:
            return guesses
        counts = model.split.unmarked(counts)
        xp, slots = array_namespace(counts), model.abundance.free
        starts, owners, trials = unmarked_starts(model, counts, effort, self.sigma)
        implied = xp.minimum(counts.sum() / self.records_each, 0.8 * slots).astype("int32")
        size = xp.maximum(implied, (starts.radius > 0).sum().astype("int32"))
        return replace(guesses, unmarked=starts, size=size, owners=owners, trials=trials)


def guess(problem: TrapProblem, model: TrapModel) -> Guesses:
    survey, fixes = problem.survey, problem.every_fix
    counts = np.zeros(survey.effort.shape, int) if survey.counts is None else survey.counts
    scales = Scales(
        replace(survey, fixes=fixes), problem.space, problem.config.data.units, problem.ranges
    )
    typical = {"sigma": _sigma(scales), problem.baseline.baseline.name: _baseline(problem, counts)}
    theta, nudged = _parameters(problem, model, typical)
    sigma, baseline = (float(theta[name].max()) for name in typical)
    typical["sigma_marking"] = typical["range_density"] = math.sqrt(problem.space.area) / 4
    in_reach = min(problem.ranges.area * sigma**2 / problem.space.area, 1)
    guesses = Guesses(
        theta=theta,
        nudged=nudged,
        precision=math.sqrt(1 + counts.sum() + len(survey.encounters.trap) + len(fixes.xy)),
        sigma=sigma,
        records_each=max(baseline * survey.effort.sum() * in_reach, 1e-30),
    ).with_centers(model, counts, survey.effort)
    listed, slots = 1.5 * len(survey.individuals), model.abundance.usable if model.abundance else 0
    psi = ((guesses.size if slots else listed) + 1) / (max(slots or problem.M, listed) + 2)
    typical["D0"] = (guesses.size + listed + 1) / problem.area
    theta, nudged = _parameters(problem, model, typical | {"psi": psi})
    return replace(guesses, theta=theta, nudged=nudged)


def with_shared(guesses: Sequence[Guesses], richest: int, names: Collection[str]) -> list[Guesses]:
    """Sessions' guesses, all with those of one session for the named parameters."""
    theta = {name: guesses[richest].theta[name] for name in names}
    nudged = {name: guesses[richest].nudged[name] for name in names}
    # A covariate may be 0 throughout one session, and is then no guide to its coefficient's scale.
    for name in (name for name in names if name.startswith("beta_")):
        nudged[name] = np.min([each.nudged[name] for each in guesses], axis=0)
    return [replace(x, theta=x.theta | theta, nudged=x.nudged | nudged) for x in guesses]


def joined_guesses(each: Guesses, own: Collection[str]) -> Guesses:
    """From arrays that lead with an axis of sessions. `own` names those that are not shared."""

    def joined(theta: Theta) -> dict[str, Array]:
        return {x: theta[x][:, 0] if x in own else theta[x][0] for x in theta}

    theta, nudged = joined(each.theta), joined(each.nudged)
    return replace(each, theta=theta, nudged=nudged, precision=jnp.linalg.norm(each.precision))


def scattered(key: Array, position: Array, spread: Array) -> Array:
    return position + _SCATTER * spread * (2 * unit(random_bits(key, position.shape)) - 1)


def _sigma(scales: Scales) -> float:
    """The spread of the marked animals' locations, or else a little under the traps' spacing."""
    return scales.tracked_spread or scales.recapture_spread or 0.6 * scales.sigma[0]


def _baseline(problem: TrapProblem, counts: np.ndarray) -> float:
    """The rate of records where there were any: of marked animals, if some were seen."""
    records, effort = problem.survey.encounters, problem.survey.effort.sum(1)
    total, used = counts.sum() / 1.5, effort[counts.any(1)].sum()
    if len(records.trap):
        pairs = np.unique(np.column_stack([records.individual, records.trap]), axis=0)
        total, used = records.count.sum(), effort[pairs[:, 1]].sum()
    rate = (total + 0.5) / (used + (effort.max() or 1))
    return float(min(rate, 0.7) if problem.baseline.link == "logit" else rate)


def _within(prior: Prior, value: float) -> float:
    """A compromise between the prior and a positive guess that is good to a factor of two or so."""
    if prior.fixed is not None:
        return prior.fixed
    low, high = prior.bounds
    options = np.append(
        value * np.exp(np.linspace(-8, 8, 161)), prior.quantile(np.linspace(0.02, 0.98, 49))
    )
    margin = 0.02 * (high - low) if math.isfinite(high) else 0.0
    options = options[(options > max(low + margin * (low > 0), 1e-30)) & (options < high - margin)]
    with np.errstate(divide="ignore"):
        score = np.log(prior.pdf(options) * options) - 2 * np.log(options / value) ** 2
    return float(options[np.nanargmax(score)])


def _in_order(lower: Prior, upper: Prior, value: float) -> np.ndarray:
    """A mixture's two levels. Where they are alike, its likelihood has no slope to follow."""
    first, second = _within(lower, value / _APART), _within(upper, value * _APART)
    if upper.fixed is None and second < first * _APART:
        second = min(first * _APART, (first + upper.bounds[1]) / 2)
    return np.array([first, second])


def _nudged_above(value: float, floor: float, nudged_floor: float, high: float) -> float:
    """Twice the odds of its place between the floor and `high`, or twice its height above it."""
    if math.isinf(high):
        return nudged_floor + 2 * (value - floor)
    place = (value - floor) / (high - floor)
    return nudged_floor + (high - nudged_floor) * 2 * place / (1 + place)


def _parameters(
    problem: TrapProblem, model: TrapModel, typical: dict[str, float]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    spreads = _column_spreads(problem, model)
    theta, nudged = {}, {}
    for parameter in model.layout.parameters:
        name, priors = parameter.name, parameter.priors
        if parameter in problem.deviates:
            values, changes = np.zeros(len(priors)), np.ones(len(priors))
        elif name in spreads:
            values = np.array([np.clip(0, *prior.quantile([0.1, 0.9])) for prior in priors])
            widths = [np.ptp(prior.quantile([0.16, 0.84])) / 2 for prior in priors]
            changes = np.minimum(1 / np.maximum(spreads[name], 1e-30), widths)
        elif parameter in problem.own_parameters:  # which need not be positive
            value = typical_parameters(problem.config, [PARAMETERS[name]])[name]
            values = np.array([plausible(value, priors[0]) if priors[0].is_cut else value])
            changes = np.ptp(Prior.parse(str(PARAMETERS[name].default)).quantile([0.25, 0.75]))
        elif parameter.order:
            values = changes = _in_order(priors[0], priors[1], typical.get(name, 0.5))
        else:
            values = np.array([_within(prior, typical.get(name, 0.5)) for prior in priors])
            changes = values
        room = np.array([prior.bounds[1] for prior in priors]) - values
        theta[name], nudged[name] = values, values + np.minimum(changes, room / 2)
        if parameter.is_coupled:  # the second is nudged within what the first's nudge leaves it
            floor, raised = (max(x[name][0], priors[1].bounds[0]) for x in (theta, nudged))
            nudged[name][1] = _nudged_above(values[1], floor, raised, priors[1].bounds[1])
    for factor in model.layout.factors:
        levels = len(factor.levels)
        theta[share_key(factor)] = np.full(levels, 1 / levels)
        nudged[share_key(factor)] = _tilted(levels)
    return theta, nudged


def _tilted(levels: int) -> np.ndarray:
    """Shares that differ from equal ones in every stick-breaking coordinate."""
    weights = np.linspace(3, 1, levels)
    return weights / weights.sum()


def _column_spreads(problem: TrapProblem, model: TrapModel) -> dict[str, np.ndarray]:
    spreads = {
        p.coefficients.name: np.sqrt((p.matrix**2).mean(0))
        for p in problem.predictors
        if p.coefficients
    }
    if model.surface:
        nodes = model.surface.nodes + model.surface.means[:, None] * (problem.D0 is not None)
        spreads["beta_density"] = np.sqrt((nodes**2).mean(1)) if problem.D0 else nodes.std(1)
    return spreads


def place_animals(
    keys: Array, chain: Chain, model: TrapModel, guesses: Guesses, latent_slots: bool
) -> Chain:
    """Fill an empty chain with animals near their records, and give those records owners."""
    classes = len(model.detection.class_levels)

    if model.marked and guesses.marked:
        roster, unidentified = model.marked.roster, model.marked.unidentified
        centers = _scatter_centers(keys[0], model, guesses.marked, marked=True)
        first_class = jnp.zeros(len(centers), jnp.int32)
        if roster.possible is not None:
            first_class = roster.possible.argmax(1).astype(jnp.int32)
        allocated = _records(unidentified, 0) if unidentified else None
        chain = chain._replace(marked=Slots(centers, first_class, roster.listed, allocated, None))
        if model.anonymous:
            chain = _with_first_owners(chain, model.anonymous.sightings)
    if model.abundance and guesses.unmarked:
        centers = _scatter_centers(keys[1], model, guesses.unmarked, marked=False)
        drawn = below(random_bits(keys[2], (len(centers),)), classes)
        population, sightings = Population(centers, drawn, guesses.size), model.sightings
        chain = chain._replace(population=population)
        if latent_slots and sightings:
            size = model.abundance.slots
            sightings = (
                sightings.joined(model.anonymous.sightings) if model.anonymous else sightings
            )
            more = 0, len(sightings.cell) - len(guesses.owners)
            allocated = _records(sightings, jnp.pad(guesses.owners, more))
            trials = jnp.pad(guesses.trials, more) if sightings.visits else None
            latent = Slots(
                centers[:size], drawn[:size], population.present[:size], allocated, trials
            )
            chain = chain._replace(population=None, latent=latent if size else None)

    return chain


def _records(sightings: Sightings, owners: Array | int) -> Records:
    owner = jnp.zeros_like(sightings.cell) + owners
    return Records(owner, sightings.cell, sightings.counted.astype(float))


def _with_first_owners(chain: Chain, sightings: Sightings) -> Chain:
    """Any will do, if one bernoulli visit's are distinct trials of animals that are there."""
    if sightings.visits is None:
        return chain._replace(anonymous=Owners(_records(sightings, 0), None))
    marked, visits = chain.slots("marked"), sightings.visits
    owner, trial = jnp.divmod(visits.rank * (visits.visit < visits.visits), visits.trials)
    present = marked.present | (jnp.arange(len(marked.present)) <= owner.max())
    owners = Owners(_records(sightings, owner), trial)
    return chain._replace(marked=marked._replace(present=present), anonymous=owners)


def _scatter_centers(key: Array, model: TrapModel, starts: StartingCenters, marked: bool) -> Array:
    """A point of the space for each slot: near its home if it can be, and failing that anywhere."""

    habitat, marking = model.habitat, model.marking

    def allowed(centers: Array) -> Array:
        if marked and isinstance(marking, Region):
            return habitat.contains(centers) & marking.area.contains(habitat.location(centers))
        return habitat.contains(centers)

    def attempt(carry: tuple) -> tuple:
        number, centers, found = carry
        bits = random_bits(random.fold_in(key, number), (len(centers), 3))
        reach = starts.radius[:, None] * 1.1 ** number.astype(float)
        nearby = (starts.radius > 0) & (number < _TRIES_NEARBY)
        close = starts.near + reach * (2 * unit(bits[:, :2]) - 1)
        centers = jnp.where(
            found[:, None], centers, jnp.where(nearby[:, None], close, habitat.propose(bits))
        )
        return number + 1, centers, allowed(centers)

    start = jnp.int32(0), starts.near, jnp.zeros(len(starts.near), bool)
    return lax.while_loop(lambda c: (c[0] < _MAX_TRIES) & ~c[2].all(), attempt, start)[1]


def ascend(conditional: ParameterDensity, start: Array, spread: Array) -> Array:
    """The best position that Adam visits, given the first centres."""
    import optax

    def density(shift: Array) -> Array:
        terms = conditional.terms_at(conditional.evaluated(start + shift * spread))
        return log_ratio(terms, jax.tree.map(jnp.zeros_like, terms))

    optimizer = optax.chain(optax.zero_nans(), optax.adam(0.15))

    def step(_: Array, carry: tuple) -> tuple:
        shift, state, best, highest = carry
        height, slope = jax.value_and_grad(density)(shift)
        best, highest = jnp.where(height > highest, shift, best), jnp.fmax(height, highest)
        change, state = optimizer.update(-slope, state)
        return shift + change, state, best, highest

    none = jnp.zeros_like(spread)
    carry = none, optimizer.init(none), none, jnp.array(-jnp.inf, float)
    return start + spread * lax.fori_loop(0, _ASCENT_STEPS, step, carry)[2]
