"""Detection from the marked animals alone, and the rest given that: a cut, not a posterior.

One chain samples the marked data's posterior. A second, of the whole model, takes each draw's sigma
and baseline as fixed, and runs until it has forgotten the draw before.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from jscr.components.layout import Layout
from jscr.components.parameters import PARAMETERS
from jscr.components.pytrees import pytree
from jscr.components.stacks import Stacks
from jscr.mcmc.sampler import LONG_SWEEPS, Draw, Iteration, Pace, Sampler
from jscr.mcmc.tuning import Tuning
from jscr.surveys.traps.model.model import TrapModel
from jscr.surveys.traps.sampler.start import Guesses

Stage = Any  # a `TrapSampler`, or a `SessionsSampler`

_FIRST_INNER_SWEEPS = 32
_MARKED_SWEEPS = 16  # for each draw; they are cheap beside the inner ones
# If N changes this much in the last eighth of an inner run, beside its change in the last half,
# then a whole run is ten autocorrelation times or more.
_FORGETFUL = 0.7


class CutChain(NamedTuple):
    marked_only: Any
    whole: Any
    inner_sweeps: Array
    changes: Array  # sums of squares of N's change in the last eighth, and the last half


@pytree
class Cut(Sampler):
    """Two samplers: of the marked data alone, and of the whole model with detection held."""

    marked_only: Stage
    whole: Stage

    @property
    def pace(self) -> Pace:
        return LONG_SWEEPS

    @property
    def fuses_whole(self) -> bool:
        return self.whole.fuses_whole

    @property
    def spare_slots(self) -> int:
        return self.whole.spare_slots

    @classmethod
    def of(cls, sampler: Stage) -> "Cut":
        return cls(
            sampler.of_marked_animals(), sampler.holding(_of_detection(sampler.model.layout))
        )

    @property
    def model(self) -> Any:
        return self.whole.model

    @property
    def walked(self) -> tuple[int, ...]:
        return self.whole.walked

    def draw(self, chain: CutChain) -> Draw:
        return self.whole.draw(chain.whole)

    def start(self, key: Array) -> CutChain:
        stages = self.marked_only.start(key), self.whole.start(key)
        return CutChain(*stages, jnp.int32(_FIRST_INNER_SWEEPS), jnp.zeros(2))

    def tuning(self, chain: CutChain) -> Tuning:
        return chain.whole.tuning

    @property
    def guesses(self) -> Guesses:
        return self.whole.guesses

    def with_guesses(self, guesses: Guesses) -> "Cut":
        return Cut.of(self.whole.with_guesses(guesses))

    def with_model(self, model: TrapModel) -> "Cut":
        return Cut.of(replace(self.whole, model=model))

    @property
    def sessions(self) -> Stacks:
        return self.whole.sessions

    def with_sessions(self, sessions: Stacks) -> "Cut":
        return Cut.of(self.whole.with_sessions(sessions))

    def with_grids(self, grids: Any) -> "Cut":
        return Cut(self.marked_only.with_grids(grids), self.whole.with_grids(grids))

    def sweep(self, key: Array, chain: CutChain, iteration: Iteration) -> CutChain:
        first_key, second_key = random.split(key)

        def run(sampler: Stage, key: Array, state: Any, start: Array, stop: Array) -> Any:
            def one(number: Array, state: Any) -> Any:
                tick = iteration._replace(sweep=iteration.sweep + number)
                return sampler.sweep(random.fold_in(key, number), state, tick)

            return lax.fori_loop(start, stop, one, state)

        marked_only = run(
            self.marked_only, first_key, chain.marked_only, jnp.int32(0), jnp.int32(_MARKED_SWEEPS)
        )
        layout = self.model.layout
        shared = np.isin(np.arange(layout.size), layout.coordinates(*self.whole.frozen))
        position = jnp.where(shared, marked_only.position, chain.whole.position)
        whole = self.whole.with_fresh_sums(chain.whole._replace(position=position))

        def stretch(state: Any, eighths: Array) -> tuple[Any, Array]:
            state = run(self.whole, second_key, state, *(eighths * (chain.inner_sweeps // 8)))
            return state, state.unmarked_size.astype(float)

        whole, sizes = lax.scan(stretch, whole, jnp.array([[0, 4], [4, 7], [7, 8]], jnp.int32))
        changes = chain.changes + (sizes[2] - sizes[1::-1]) ** 2
        return CutChain(marked_only, whole, chain.inner_sweeps, changes)

    def settled(self, chain: CutChain) -> Array:
        return chain.changes[0] >= _FORGETFUL * chain.changes[1]

    def close_window(self, chain: CutChain, last: bool) -> CutChain:
        return CutChain(
            self.marked_only.close_window(chain.marked_only, last),
            self.whole.close_window(chain.whole, last),
            jnp.where(self.settled(chain), 1, 2).astype(jnp.int32) * chain.inner_sweeps,
            jnp.zeros(2),
        )


def _of_detection(layout: Layout) -> tuple[str, ...]:
    """All the parameters of detection, whether they are free or fixed."""
    caches = "rate sums", "histories"
    return tuple(x for x in layout.names if x in PARAMETERS and PARAMETERS[x].outdates in caches)
