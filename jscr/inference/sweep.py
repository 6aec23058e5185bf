"""One sweep of any model, composed from the blocks.

The order is: the compact list of unmarked animals; then for each cohort of slots, the owners of
its records given z, and its centres with z and class summed out; the continuous parameters, with
them still summed out; and last z and class. Nothing conditions on what is summed out before it has
been drawn again, which is what keeps a partly collapsed Gibbs sampler exact.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from jscr.inference.blocks import marginal, tiled
from jscr.inference.blocks.allocation import allocate_unidentified, allocate_unmarked
from jscr.inference.blocks.conditional import Conditional, Evaluated, Placed
from jscr.inference.blocks.continuous import Group, groups_of, no_u_turn, walk
from jscr.inference.blocks.slots import draw_presence, move_centers, redraw_pixels
from jscr.inference.state import Chain, Slots
from jscr.models import Model, Values
from jscr.models.cohort import Cohort
from jscr.models.pytrees import pytree, static
from jscr_kernels.compiling import as_one_kernel, as_written
from jscr_kernels.windows import Packing, Windows, pack

_MARKED_STEPS, _LATENT_STEPS = 2, 1  # Metropolis steps for each centre in a sweep
_STEPS_AN_ANIMAL_IN_A_TILE = 3


class Clock(NamedTuple):
    """The same in all chains, so that under `vmap` a choice made from it is still a branch."""

    sweep: Array
    adapting: Array


@pytree
class Sampler:
    model: Model
    grids: Windows | None  # stacked, for `tiled`
    algorithm: str = static()
    continuous: str = static()
    fuse: bool = static()  # one plain chain on a CPU
    frozen: tuple[str, ...] = static()  # fields of `Values` that are held as they are

    @property
    def groups(self) -> list[Group]:
        return groups_of(self.model, self.frozen)

    @property
    def fuses_whole(self) -> bool:
        """Whether a sweep is all small operations that `as_one_kernel` can take."""
        model = self.model
        plain = not (model.marked or model.surface or model.layout.factors)
        return (
            self.fuse and plain and (self.algorithm, self.continuous) == ("marginal", "metropolis")
        )

    def main(self, chain: Chain) -> Chain:
        return chain

    def sweep(self, key: Array, chain: Chain, clock: Clock) -> Chain:
        keys, windows = random.split(key, 5), self.windows_at(clock.sweep)
        chain, packing, reports = self._update_population(keys[0], chain, windows, clock)
        values = self.model.values_at(chain.position)
        chain, cohorts = self._allocate(keys[1], chain, values, clock)

        likelihoods = []
        for number, (name, cohort) in enumerate(cohorts.items()):
            slots: Slots = getattr(chain, name)
            steps = _MARKED_STEPS if name == "marked" else _LATENT_STEPS
            centers, likelihood, reports["center"] = move_centers(
                random.fold_in(keys[2], number),
                self.model,
                values,
                cohort,
                slots.centers,
                windows,
                steps,
            )
            chain = chain._replace(**{name: slots._replace(centers=centers)})  # type: ignore[arg-type]
            likelihoods.append(likelihood)

        conditional = self.conditional(chain, cohorts, windows, clock.adapting, packing)
        # The sums are made afresh, so that rounding in the births and deaths cannot pile up.
        current = Evaluated(chain.position, conditional.sums(values), tuple(likelihoods))
        if self.groups:
            step = no_u_turn if self.continuous == "nuts" else walk
            current, more = step(
                keys[3], conditional, current, self.groups, chain.tuning, clock.adapting
            )
            reports.update(more)

        values = self.model.values_at(current.position)
        drawn: dict[str, Any] = {
            name: draw_presence(
                random.fold_in(keys[4], number),
                self.model,
                values,
                cohort,
                getattr(chain, name),
                current.likelihoods[number],
            )
            for number, (name, cohort) in enumerate(cohorts.items())
        }
        tuning = chain.tuning.observe(reports, clock.adapting)
        return chain._replace(position=current.position, sums=current.sums, tuning=tuning, **drawn)

    def close_window(self, chain: Chain, last: bool) -> Chain:
        """Retune from a window of warm-up. The last keeps the metric that its step size suits."""
        tuning, size = chain.tuning, chain.tuning.means["size"]
        if self.continuous == "nuts" and self.groups and not last:
            tuning = tuning.with_new_metric()
        rounds = size / marginal.STEPS_A_ROUND
        if self.grids is not None:
            in_a_tile = size * self.grids.width[0] ** 2 / jnp.exp(self.model.habitat.log_area)
            rounds = jnp.minimum(in_a_tile, size) * _STEPS_AN_ANIMAL_IN_A_TILE / tiled.STEPS_A_ROUND
        rounds = jnp.maximum(jnp.round(rounds), 1).astype(jnp.int32)
        return chain._replace(tuning=tuning.restarted()._replace(rounds=rounds))

    def settled(self, chain: Chain) -> Array:
        """Whether, as far as the tuning goes, warm-up may end with this window."""
        return jnp.array(True)

    def with_grids(self, grids: Windows) -> "Sampler":
        return replace(self, grids=grids)

    def windows_at(self, sweep: Array) -> Windows | None:
        """The grids take turns, so that no line is a tile's edge for long."""
        if self.grids is None:
            return None
        return jax.tree.map(lambda values: values[sweep % len(values)], self.grids)

    def conditional(
        self,
        chain: Chain,
        cohorts: dict[str, Cohort],
        windows: Windows | None,
        adapting: Array,
        packing: Packing | None = None,
    ) -> Conditional:
        population, wall = chain.population, None
        if windows is not None and "sigma" not in self.frozen:
            wall = jnp.where(adapting, windows.max_sigma, jnp.inf)
        if windows is not None and population is not None and packing is None:
            packing = pack(windows, population.centers, population.present)
        placed = tuple(Placed(c, getattr(chain, name).centers) for name, c in cohorts.items())
        unidentified = chain.marked.allocated if chain.marked else None
        return Conditional(self.model, population, placed, unidentified, windows, packing, wall)

    def with_fresh_sums(self, chain: Chain) -> Chain:
        conditional = self.conditional(chain, {}, self.windows_at(jnp.int32(0)), jnp.array(False))
        return chain._replace(sums=conditional.sums(self.model.values_at(chain.position)))

    def _update_population(
        self, key: Array, chain: Chain, windows: Windows | None, clock: Clock
    ) -> tuple[Chain, Packing | None, dict[str, Array]]:
        model, position, population, sums = self.model, chain.position, chain.population, chain.sums
        if population is None or sums is None:
            return chain, None, {}
        pace = chain.tuning.step_size("move", clock.adapting), chain.tuning.rounds
        run, packing = as_one_kernel if self.fuse and not self.fuses_whole else as_written, None
        if windows is None:
            position, population, reports = run(
                partial(marginal.update_population, key, model, position, population, sums, *pace)
            )
        else:
            population, packing, reports = tiled.update_tiles(
                key, model, model.values_at(position), population, sums, windows, *pace, run
            )
        reports["size"] = population.size.astype(float)
        return chain._replace(position=position, population=population), packing, reports

    def _allocate(
        self, key: Array, chain: Chain, values: Values, clock: Clock
    ) -> tuple[Chain, dict[str, Cohort]]:
        model, cohorts = self.model, {}
        marked_key, pixel_key, latent_key = random.split(key, 3)
        if model.marked and chain.marked:
            marked = allocate_unidentified(marked_key, model, values, chain.marked)
            cohorts["marked"] = model.marked.cohort(model.detection, marked.allocated)
            if model.habitat.middles is not None:
                listed = cohorts["marked"].first(model.marked.listed_at_most)
                centers = lax.cond(
                    clock.sweep % _pixel_period(model, cohorts["marked"], listed) == 0,
                    lambda centers: redraw_pixels(pixel_key, model, values, listed, centers),
                    lambda centers: centers,
                    marked.centers,
                )
                marked = marked._replace(centers=centers)
            chain = chain._replace(marked=marked)
        if chain.latent:
            latent, cohorts["latent"] = allocate_unmarked(latent_key, model, values, chain.latent)
            chain = chain._replace(latent=latent)
        return chain, cohorts


def _pixel_period(model: Model, cohort: Cohort, listed: Cohort) -> int:
    """Sweeps between exact draws of the pixels, such that those take about a third of the time."""
    cells, records = model.detection.effort.size, len(cohort.records.owner)
    exact = len(model.habitat.cells) * (cells + 4 * records + 20 * listed.slots)
    sweep = 6 * (cohort.slots * (cells + 20) + 4 * records)
    return math.ceil(2 * exact / sweep)
