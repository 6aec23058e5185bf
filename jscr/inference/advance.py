"""The compiled loop: sweep one chain, and note a draw every so often."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from jscr.inference.cut import Cut
from jscr.inference.state import Chain
from jscr.inference.sweep import Clock, Sampler
from jscr.models import Model
from jscr_kernels.compiling import as_one_kernel, as_written


class Stint(NamedTuple):
    """All are traced, so that one compilation serves warm-up and sampling alike."""

    first_sweep: Any
    draws: Any
    thin: Any
    adapting: Any


class Draw(NamedTuple):
    theta: dict[str, Any]
    marked: Any
    unmarked: Any
    greatest_sigma: Any
    # Of every slot, the marked ones first.
    locations: Any
    present: Any
    classes: Any
    owners: Any  # of the unmarked records, under `latent`


def advance(
    sampler: Sampler | Cut, chain: Any, key: Array, stint: Stint, room: int, animals: bool = True
) -> tuple[Any, Draw]:
    """Fill the first `stint.draws` of `room` rows, and leave out the slots without `animals`.

    A sweep's random numbers depend on its number alone, however the run is cut into stints.
    """

    def sweep(number: Array, chain: Any) -> Any:
        return sampler.sweep(random.fold_in(key, number), chain, Clock(number, stint.adapting))

    def one_draw(row: Array, carry: tuple[Any, Draw]) -> tuple[Any, Draw]:
        first, run = (
            stint.first_sweep + row * stint.thin,
            as_one_kernel if sampler.fuses_whole else as_written,
        )
        chain = run(lambda: lax.fori_loop(first, first + stint.thin, sweep, carry[0]))
        draw = note(sampler, chain, animals)
        return chain, jax.tree.map(lambda rows, value: rows.at[row].set(value), carry[1], draw)

    shapes = jax.eval_shape(lambda: note(sampler, chain, animals))
    blank = jax.tree.map(lambda shape: jnp.zeros((room, *shape.shape), shape.dtype), shapes)
    return lax.fori_loop(jnp.int32(0), stint.draws, one_draw, (chain, blank))


def note(sampler: Sampler | Cut, chain: Any, animals: bool) -> Draw:
    bulk = dict.fromkeys(() if animals else ("locations", "present", "classes", "owners"))
    return _draw(sampler.model, sampler.main(chain))._replace(**bulk)


def _draw(model: Model, chain: Chain) -> Draw:
    theta = model.layout.constrain(chain.position)
    parts = [(s.centers, s.present, s.classes) for s in (chain.marked, chain.latent) if s]
    if chain.population and model.abundance:
        population, slots = chain.population, model.abundance.slots
        parts.append(
            (population.centers[:slots], population.present[:slots], population.classes[:slots])
        )
    centers, present, classes = (jnp.concatenate(values) for values in zip(*parts, strict=True))
    return Draw(
        theta=theta,
        marked=chain.marked_size,
        unmarked=chain.unmarked_size,
        greatest_sigma=model.values(theta).sigma.max(),
        locations=model.habitat.location(centers),
        present=present,
        classes=classes.astype(jnp.int16),
        owners=chain.latent.allocated.owner if chain.latent and chain.latent.allocated else None,
    )
