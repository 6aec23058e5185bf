"""One sweep of any model, composed from the blocks.

The order is: the auxiliary variables of a Poisson N and of bursts; who made the records that could
be anybody's; the compact list of unmarked animals; for each cohort of slots, the owners of its
records given z, and its centres with z and class summed out; the continuous parameters, with them
still summed out; and last z and class. Nothing conditions on what is summed out before it has been
drawn again, which keeps a partly collapsed sampler exact.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from jscr.components.pytrees import pytree, static
from jscr.mcmc.sampler import Draw, Iteration, Sampler
from jscr.mcmc.tuning import first_tuning
from jscr.surveys.traps.model.cohort import Cohort
from jscr.surveys.traps.model.detection import ByClass, Values
from jscr.surveys.traps.model.distances import is_short
from jscr.surveys.traps.model.model import TrapModel
from jscr.surveys.traps.model.unmarked import Sightings
from jscr.surveys.traps.sampler.allocation import (
    allocate_anonymous,
    allocate_unidentified,
    allocate_unmarked,
    latent_cohort,
)
from jscr.surveys.traps.sampler.centers import (
    draw_presence,
    move_centers,
    redraw_pixels,
    tuned_candidacy,
    with_candidates,
)
from jscr.surveys.traps.sampler.conditional import (
    Conditional,
    Evaluated,
    Group,
    Placed,
    groups_of,
    joined,
    no_u_turn,
    reflect_baseline,
    walk,
)
from jscr.surveys.traps.sampler.population import (
    round_length,
    strip_rounds,
    tuned_steps,
    update_population,
    update_strips,
    update_tiles,
)
from jscr.surveys.traps.sampler.start import Guesses, ascend, place_animals, scattered
from jscr.surveys.traps.sampler.state import Chain
from jscr.surveys.traps.sampler.tiling import Grids
from jscr.surveys.traps.sampler.visits import owners_of_bursts, reduce_to_visits
from jscr_kernels.compiling import as_one_kernel, as_written
from jscr_kernels.subsets import Subset
from jscr_kernels.windows import Packing, Strips, Windows, pack

_COHORTS = "marked", "latent"
_CENTER_STEPS = {"marked": 2, "latent": 1}  # Metropolis steps for each centre in a sweep
# Further steps of the listed animals alone may cost as much as so many steps of every slot.
_LISTED_BUDGET, _MOST_LISTED_STEPS = {"metropolis": 2, "nuts": 6}, 32
_UNMARKED_PER_LISTED_STEP = 2  # slots, most of which are idle and cost little
_SWEEPS_PER_FRESH_SUM = 4  # so that the rounding of births and deaths cannot pile up


class Midway(NamedTuple):
    """A sweep that has yet to draw z and the classes. Sessions move what they share from here."""

    key: Array
    chain: Chain
    conditional: Conditional
    current: Evaluated
    reports: dict[str, Array]
    visits: Sightings | None  # of the unmarked records, where they come in bursts


@pytree
class TrapSampler(Sampler):
    """The sampler of surveys by traps, under any algorithm that keeps the centres."""

    model: TrapModel
    guesses: Guesses
    grids: Grids | None  # for `local` and `tiled`
    algorithm: str = static()
    continuous: str = static()
    fuse: bool = static()  # one plain chain on a CPU
    frozen: tuple[str, ...] = static()  # parameters that are held as they are
    picked: tuple[str, ...] = static()  # the cohorts in which most idle slots sit a sweep out

    @property
    def groups(self) -> list[Group]:
        return groups_of(self.model, (*self.frozen, *self.model.shared))

    @property
    def fuses_whole(self) -> bool:
        model, marked = self.model, self.model.marked
        simple = not (model.surface or model.layout.factors or model.poisson)
        simple &= not model.detection.observation.any("bursts")
        if marked:
            simple &= not self.picked
            simple &= is_short(len(marked.identified.owner), len(marked.roster.listed))
            simple &= not marked.roster.telemetry or model.detection.function.is_normal
            simple &= not (marked.unidentified or model.anonymous) and model.habitat.middles is None
        return (
            self.fuse and simple and (self.algorithm, self.continuous) == ("marginal", "metropolis")
        )

    @property
    def spare_slots(self) -> int:
        return int(self.model.abundance.spare) if self.model.abundance else 0

    @property
    def _run(self) -> Callable:
        """For a loop of small steps, which cost less than dispatching them would."""
        return as_one_kernel if self.fuse and not self.fuses_whole else as_written

    def _real(self, chain: Chain, cohort: str) -> Subset | None:
        return Subset.of(chain.slots(cohort).present) if cohort in self.picked else None

    @property
    def walked(self) -> tuple[int, ...]:
        return joined(self.groups).coordinates

    @property
    def uses_nuts(self) -> bool:
        """The few parameters that are a session's own have scalar steps."""
        return self.continuous == "nuts" and not self.model.shared

    @property
    def ascends(self) -> bool:
        """Whether a chain's start is worth moving uphill."""
        return bool(self.model.marked) or self.continuous == "nuts"

    def start(self, key: Array) -> Chain:
        keys, chain = random.split(key, 4), self.first_state(key)
        position, spread = self.guesses.start_and_spread(self.model.layout)
        if self.groups and self.ascends:
            position = ascend(self.first_conditional(keys[3], chain), position, spread)
        return self.with_fresh_sums(chain._replace(position=scattered(keys[3], position, spread)))

    def first_state(self, key: Array) -> Chain:
        """At the guesses, and with no sums yet."""
        model, guesses, keys = self.model, self.guesses, random.split(key, 4)
        position, spread = guesses.start_and_spread(model.layout)
        tuning = first_tuning(spread / guesses.precision, self.walked)
        if self.algorithm == "local":
            tuning = tuning._replace(rounds=strip_rounds(guesses.size))
        empty = Chain(position, None, None, None, None, tuning)
        return place_animals(keys, empty, model, guesses, self.algorithm == "latent")

    def first_conditional(self, key: Array, chain: Chain) -> Conditional:
        """The first owners of unidentified records are arbitrary, and are left out."""
        cohorts, model = {}, self._with_auxiliaries(key, self.with_fresh_sums(chain))[0]
        if chain.marked:
            cohorts["marked"] = model.marked_cohort(chain.marked.present)
        if chain.latent:
            cohorts["latent"] = latent_cohort(
                model, chain.latent, model.detection.effort, model.detection.observation
            )
        windows = self.windows_at(jnp.int32(0))
        return self.with_model(model).conditional(chain, cohorts, windows, jnp.array(True))

    def draw(self, chain: Chain) -> Draw:
        model, latent = self.model, chain.latent
        theta = model.layout.constrain(chain.position)
        values = model.values(theta)
        centers, present, classes = chain.every_slot(
            model.abundance.slots if model.abundance else 0
        )
        return Draw(
            theta=theta,
            marked=chain.marked_size,
            unmarked=chain.unmarked_size,
            locations=model.habitat.location(centers),
            present=present,
            classes=classes.astype(jnp.int16),
            greatest_sigma=values.sigma.max(),
            log_mean=values.log_mean,
            owners=latent.allocated.owner if latent and latent.allocated else None,
        )

    def sweep(self, key: Array, chain: Chain, iteration: Iteration) -> Chain:
        return self.finish(self.begin(key, chain, iteration), iteration)

    def begin(self, key: Array, chain: Chain, iteration: Iteration) -> Midway:
        """A sweep up to and with the parameters that are not frozen."""
        model, key = self._with_auxiliaries(key, chain)
        model, visits = model.beside(chain.marked_size), model.sightings
        if model.anonymous:
            own_key, key = random.split(key)
            model, chain = allocate_anonymous(
                own_key, model, model.values_at(chain.position), chain
            )
        midway = self.with_model(model)._begin(key, chain, iteration)
        return midway._replace(visits=visits if model.bursts else None)

    def finish(self, midway: Midway, iteration: Iteration) -> Chain:
        key, chain, conditional, current, reports, visits = midway
        chain = chain._replace(position=current.position, sums=current.sums)
        chain = _draw_presence(random.split(key, 6)[4], chain, conditional, current.likelihoods)
        chain = chain._replace(tuning=chain.tuning.observe(reports, iteration.adapting))
        return self._with_every_owner(key, chain, visits)

    def _with_auxiliaries(self, key: Array, chain: Chain) -> tuple[TrapModel, Array]:
        """The model in which N is binomial and records are Poisson visits; and a further key."""
        model = self.model
        if model.poisson:
            own_key, key = random.split(key)
            model = model.given_size(own_key, chain.size)
        if model.detection.observation.any("bursts"):
            own_key, key = random.split(key)
            model = reduce_to_visits(own_key, model, model.values_at(chain.position), chain)
        return model, key

    def _with_every_owner(self, key: Array, chain: Chain, visits: Sightings | None) -> Chain:
        """For the latent histories: the owners of the unmarked records that began no visit."""
        latent, records = chain.latent, self.model.sightings
        if not (latent and latent.allocated and records and visits):
            return chain
        owner, size = latent.allocated.owner, len(records.cell)
        own = owners_of_bursts(random.fold_in(key, 6), records, visits.counted, owner[:size])
        allocated = latent.allocated._replace(owner=owner.at[:size].set(own))
        return chain._replace(latent=latent._replace(allocated=allocated))

    def _begin(self, key: Array, chain: Chain, iteration: Iteration) -> Midway:
        keys, windows = random.split(key, 6), self.windows_at(iteration.sweep)
        chain, packing, reports = self._update_population(keys[0], chain, windows, iteration)
        values = self.model.values_at(chain.position)
        chain, cohorts = self._allocate(keys[1], chain, values, iteration)
        for at, name in enumerate(_COHORTS):
            if name in self.picked and name in cohorts:
                slots = chain.slots(name)
                own_key, chance = random.fold_in(keys[1], 3 + at), chain.tuning.candidacy[at]
                cohorts[name] = with_candidates(own_key, cohorts[name], slots, chance)
                reports["real"] = reports.get("real", jnp.zeros(2)).at[at].set(slots.present.mean())
        chain, likelihoods, more = self._move_centers(keys[2], chain, values, cohorts, windows)
        reports |= more

        conditional = self.conditional(chain, cohorts, windows, iteration.adapting, packing)
        if self.algorithm == "tiled":  # its kernel has just summed each tile afresh
            sums = chain.sums
        elif self.fuse and chain.population is not None:
            due = iteration.sweep % _SWEEPS_PER_FRESH_SUM == 0
            sums = lax.cond(due, lambda: conditional.sums(values), lambda: chain.sums)
        else:
            sums = conditional.sums(values)
        current = Evaluated(chain.position, sums, likelihoods)
        if self.groups:
            step = no_u_turn if self.uses_nuts else walk
            current, more = step(
                keys[3], conditional, current, self.groups, chain.tuning, iteration.adapting
            )
            reports |= more
        if self.algorithm == "tiled":
            current = reflect_baseline(keys[5], conditional, current)
        return Midway(key, chain, conditional, current, reports, None)

    def close_window(self, chain: Chain, last: bool) -> Chain:
        tuning, size = chain.tuning, chain.tuning.means["size"]
        if self.uses_nuts and self.groups and not last:
            tuning = tuning.with_new_metric()
        tuning = tuning._replace(candidacy=tuned_candidacy(tuning.means["real"]))
        rounds = jnp.ones(())
        if self.algorithm == "local":
            rounds, tuning = strip_rounds(size), tuned_steps(tuning)
        elif self.algorithm == "marginal" and chain.population is not None:
            rounds, tuning = size / sum(round_length(chain.population)), tuned_steps(tuning)
        rounds = jnp.maximum(jnp.round(rounds), 1).astype(jnp.int32)
        return chain._replace(tuning=tuning.restarted()._replace(rounds=rounds))

    def holding(self, names: tuple[str, ...]) -> "TrapSampler":
        return replace(self, frozen=names)

    def of_marked_animals(self) -> "TrapSampler":
        """Without the records of the unmarked."""
        model = replace(self.model, abundance=None, counts=None, sightings=None, poisson=None)
        return replace(self, model=model, frozen=("psi", "D0"))

    def with_grids(self, grids: Grids) -> "TrapSampler":
        return replace(self, grids=grids)

    def with_guesses(self, guesses: Guesses) -> "TrapSampler":
        return replace(self, guesses=guesses)

    def windows_at(self, sweep: Array) -> Windows | None:
        return None if self.grids is None else _in_turn(self.grids.windows, sweep)

    def conditional(
        self,
        chain: Chain,
        cohorts: dict[str, Cohort],
        windows: Windows | None,
        adapting: Array,
        packing: Packing | Strips | None = None,
    ) -> Conditional:
        population, wall = chain.population, None
        if windows is not None and "sigma" not in self.frozen:
            # A chain that starts beyond the wall must be able to come back.
            widest = self.model.values_at(chain.position).sigma.max()
            wall = jnp.where(adapting, jnp.maximum(windows.max_sigma, widest), jnp.inf)
        if windows is not None and population is not None and packing is None:
            packing = pack(windows, population.centers, population.present)
        placed = tuple(Placed(c, chain.slots(name).centers) for name, c in cohorts.items())
        unidentified = chain.marked.allocated if chain.marked else None
        given = self.model, population, placed, unidentified, windows, packing, wall
        return Conditional(*given, batched=not self.fuse)

    def with_fresh_sums(self, chain: Chain) -> Chain:
        conditional = self.conditional(chain, {}, self.windows_at(jnp.int32(0)), jnp.array(False))
        return chain._replace(sums=conditional.sums(self.model.values_at(chain.position)))

    def _update_population(
        self, key: Array, chain: Chain, windows: Windows | None, iteration: Iteration
    ) -> tuple[Chain, Packing | Strips | None, dict[str, Array]]:
        model, position, population, sums = self.model, chain.position, chain.population, chain.sums
        if population is None or sums is None:
            return chain, None, {}
        jump = chain.tuning.step_size("move", iteration.adapting)
        run = self._run
        packing: Packing | Strips | None = None
        if windows is None:
            update = partial(update_population, key, model, position, population, sums)
            position, population, sums, reports = run(
                partial(update, jump, chain.tuning, not self.fuse)
            )
        elif self.grids is not None and self.grids.strips is not None:
            strips = _in_turn(self.grids.strips, iteration.sweep)
            position, population, sums, reports = update_strips(
                key, model, position, population, sums, strips, jump, chain.tuning, run
            )
            if self.fuse and self.continuous != "nuts":
                packing = strips  # by which a CPU sums soonest, but with no derivative
        else:
            population, sums, packing, reports = update_tiles(
                key,
                model,
                model.values_at(position),
                population,
                sums,
                windows,
                jump,
                run,
            )
        reports["size"] = population.size.astype(float)
        return chain._replace(position=position, population=population, sums=sums), packing, reports

    def _allocate(
        self, key: Array, chain: Chain, values: Values, iteration: Iteration
    ) -> tuple[Chain, dict[str, Cohort]]:
        model, cohorts = self.model, {}
        marked_key, pixel_key, latent_key = random.split(key, 3)
        if model.marked and chain.marked:
            marked = allocate_unidentified(
                marked_key, model, values, chain.marked, self._real(chain, "marked")
            )
            anonymous = chain.anonymous.records if chain.anonymous else None
            cohorts["marked"] = model.marked_cohort(marked.present, marked.allocated, anonymous)
            if model.habitat.middles is not None:
                listed = cohorts["marked"].first(model.marked.listed_at_most)
                centers = lax.cond(
                    iteration.sweep % _pixel_period(model, cohorts["marked"], listed) == 0,
                    lambda centers: redraw_pixels(pixel_key, model, values, listed, centers),
                    lambda centers: centers,
                    marked.centers,
                )
                marked = marked._replace(centers=centers)
            chain = chain._replace(marked=marked)
        if chain.latent:
            latent, cohorts["latent"] = allocate_unmarked(
                latent_key, model, values, chain.latent, self._real(chain, "latent")
            )
            chain = chain._replace(latent=latent)
        return chain, cohorts

    def _move_centers(
        self,
        key: Array,
        chain: Chain,
        values: Values,
        cohorts: dict[str, Cohort],
        windows: Windows | None,
    ) -> tuple[Chain, tuple[ByClass, ...], dict[str, Array]]:
        likelihoods, reports = [], {}
        for number, (name, cohort) in enumerate(cohorts.items()):
            own_key, slots = random.fold_in(key, number), chain.slots(name)
            centers = slots.centers
            if cohort.is_marked:
                centers = self._move_listed(
                    random.fold_in(key, 2), values, cohort, centers, windows
                )
            centers, likelihood, reports["center"] = move_centers(
                own_key, self.model, values, cohort, centers, windows, _CENTER_STEPS[name]
            )
            chain = chain.with_slots(name, slots._replace(centers=centers))
            likelihoods.append(likelihood)
        return chain, tuple(likelihoods), reports

    def _move_listed(
        self, key: Array, values: Values, cohort: Cohort, centers: Array, windows: Windows | None
    ) -> Array:
        """Their centres hold sigma back, and where the rest of a sweep is dear they get more steps.

        That is so under NUTS, under thinning, where most slots hold no listed animal, and beside
        the unmarked slots of `latent`.
        """
        marked = self.model.marked
        assert marked is not None
        is_thinned = marked.unidentified is not None and self.model.abundance is None
        unmarked = self.model.abundance if self.algorithm == "latent" else None
        if self.continuous != "nuts" and not is_thinned and not unmarked:
            return centers
        listed = cohort.first(marked.listed_at_most)
        steps = _LISTED_BUDGET[self.continuous] * cohort.slots // listed.slots
        steps += unmarked.slots // (_UNMARKED_PER_LISTED_STEP * listed.slots) if unmarked else 0
        given = self.model, values, listed, centers[: listed.slots], windows
        moved = self._run(lambda: move_centers(key, *given, min(steps, _MOST_LISTED_STEPS))[0])
        return centers.at[: listed.slots].set(moved)


def _in_turn(grids: Any, sweep: Array) -> Any:
    return jax.tree.map(lambda values: values[sweep % len(values)], grids)


def _draw_presence(
    key: Array, chain: Chain, conditional: Conditional, likelihoods: tuple[ByClass, ...]
) -> Chain:
    values = conditional.model.values_at(chain.position)
    for number, (cohort, _) in enumerate(conditional.cohorts):
        name = "marked" if cohort.is_marked else "latent"
        own_key, slots = random.fold_in(key, number), chain.slots(name)
        model, unmarked = conditional.model.beside(chain.marked_size), chain.unmarked_size
        slots = draw_presence(own_key, model, values, cohort, slots, likelihoods[number], unmarked)
        chain = chain.with_slots(name, slots)
    return chain


def _pixel_period(model: TrapModel, cohort: Cohort, listed: Cohort) -> int:
    """Sweeps between exact draws of the pixels, such that those take up to half of the time."""
    cells, records = model.detection.effort.size, len(cohort.records.owner)
    exact = len(model.habitat.cells) * (cells + 4 * records + 20 * listed.slots)
    sweep = 6 * (cohort.slots * (cells + 20) + 4 * records)
    return math.ceil(exact / sweep)
