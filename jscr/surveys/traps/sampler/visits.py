"""Which of the records in bursts began a visit. The rest of a sweep is that of Poisson visits.

Given its count y and its size r, a negative binomial's number of visits is that of the tables in a
Chinese restaurant: the record after n others begins one with probability r / (r + n).

References:
    Zhou and Carin (2015). Negative binomial process count and mixture modeling. IEEE Transactions
    on Pattern Analysis and Machine Intelligence 37.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, random

from jscr.components.observation import negative_binomial
from jscr.components.pytrees import sum_by
from jscr.surveys.traps.model.bursts import BurstTotals
from jscr.surveys.traps.model.detection import Values, for_classes
from jscr.surveys.traps.model.marked import Marked
from jscr.surveys.traps.model.model import TrapModel
from jscr.surveys.traps.model.unmarked import Sightings, Sums, cell_rates
from jscr.surveys.traps.sampler.allocation import slot_sums, unmarked_sums
from jscr.surveys.traps.sampler.state import Chain, Slots
from jscr_kernels.draws import random_bits, unit


def reduce_to_visits(key: Array, model: TrapModel, values: Values, chain: Chain) -> TrapModel:
    """The model with each list of records cut down to those that began a visit.

    The records' owners are summed out here, and must be drawn again before they are used.
    """
    detection, draws = model.detection, _Draws(key, model, values)
    of_unmarked = unmarked_sums(model, values, chain)
    if model.counts and model.sightings:
        sightings = draws.of_sightings(model.sightings, of_unmarked, 1.0)
        nothing = replace(model.counts, totals=jnp.zeros_like(model.counts.totals))
        counts = nothing.with_sightings(replace(sightings, classes=None))
        model = replace(model, counts=counts, sightings=sightings)
    if (marked := model.marked) and chain.marked:
        of_marked = slot_sums(model, values, chain.marked)
        marked = marked.with_numbers(draws.of_identified(marked, chain.marked))
        if marked.unidentified:
            unidentified = draws.of_sightings(marked.unidentified, of_marked, values.unnamed)
            marked = replace(marked, unidentified=unidentified)
        model = replace(model, marked=marked)
        if anonymous := model.anonymous:
            sightings = draws.of_sightings(anonymous.sightings, of_marked + of_unmarked, 1.0)
            model = replace(model, anonymous=replace(anonymous, sightings=sightings))
    observation = detection.observation.with_poisson_for("bursts")
    detection = replace(detection, observation=observation, in_visits=draws.in_bursts)
    return replace(model, detection=detection, bursts=draws.totals)


def owners_of_bursts(key: Array, sightings: Sightings, visits: Array, owner: Array) -> Array:
    """A record that began no visit has the owner of an earlier one of its cell, chosen evenly."""
    at = jnp.arange(len(owner))
    earlier = at - 1 - (unit(random_bits(key, at.shape)) * sightings.rank).astype(jnp.int32)
    first = jnp.where(sightings.counted & ~visits, jnp.maximum(earlier, at - sightings.rank), at)
    return owner[jax.lax.fori_loop(0, len(owner).bit_length(), lambda _, x: x[x], first)]


class _Draws:
    """Draws the visits of one list of records after another, and keeps their totals."""

    def __init__(self, key: Array, model: TrapModel, values: Values) -> None:
        self._keys, self._model, self._values = iter(random.split(key, 4)), model, values
        self.in_bursts = model.detection.observation.where("bursts")
        self.totals = BurstTotals(jnp.zeros(()), jnp.zeros(()))

    def of_sightings(
        self, sightings: Sightings, sums: Sums | float, share: Array | float
    ) -> Sightings:
        """`share` is that of these animals' records which go into the list, by cell."""
        rates = share * cell_rates(self._values.baseline, jnp.asarray(sums))
        if totals := sightings.totals:
            means = totals.means(rates).sum(-1)[totals.occasion]
        else:
            means = (rates * self._model.detection.occasion_effort).ravel()[sightings.cell]
        began = self._began(sightings.cell, means, sightings.rank, sightings.counted)
        return replace(sightings, counted=began)

    def of_identified(self, marked: Marked, slots: Slots) -> Array:
        """The visits of each entry."""
        assert marked.singly is not None
        model, values, detection = self._model, self._values, self._model.detection
        (owner, cell, number), singly = marked.identified, marked.singly
        centers, classes = model.habitat.location(slots.centers)[owner], slots.classes[owner]
        sigma, trap = for_classes(values.sigma, classes), detection.trap_of(cell)
        at_home = values.baseline * values.named * detection.occasion_effort
        stratum = for_classes(jnp.arange(detection.strata), classes)
        means = at_home.reshape(detection.strata, -1)[stratum, cell]
        means *= detection.detected(values, centers, sigma, trap[:, None])[:, 0]
        began = self._began(cell[singly.entry], means[singly.entry], singly.rank, singly.counted)
        return sum_by(singly.entry, began, len(number))

    def _began(self, cell: Array, means: Array, rank: Array, counted: Array) -> Array:
        size = negative_binomial.size(means, self._values.scalars["dispersion"])
        is_new = (rank == 0) | (
            unit(random_bits(next(self._keys), rank.shape)) * (size + rank) < size
        )
        in_bursts = counted & self.in_bursts[self._model.detection.trap_of(cell)]
        records, visits = self.totals.records, self.totals.visits
        self.totals = BurstTotals(records + in_bursts.sum(), visits + (in_bursts & is_new).sum())
        return counted & (is_new | ~in_bursts)
