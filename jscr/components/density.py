"""The density of activity centres: a log-linear surface, and draws from it."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random
from jaxtyping import Float

from jscr.components.arrays import Leaf
from jscr.components.density_formula import Density, GaussianProcess, field_at
from jscr.components.habitat import Centers, Habitat
from jscr.components.layout import Theta
from jscr.components.pytrees import pytree, static
from jscr.formula import Design
from jscr.space import StateSpace, quadrature
from jscr_kernels.draws import random_bits, unit

# A smooth surface peaks between the quadrature's nodes, or at the boundary just beyond them.
_LOG_HEADROOM = math.log(2)
_MIN_PROPOSALS = 512
_MAX_ROUNDS = 20_000


class Trend(NamedTuple):
    coefficients: Float[Array, " columns"]
    log_mean: Array  # of exp(columns @ coefficients + the process) over the state space
    weights: Float[Array, "k k"] | None = None  # of the process


@pytree
class DensitySurface:
    """A log-linear density of centres. Its columns are centred, which the normalizer undoes."""

    nodes: Float[Leaf, "columns nodes"]  # the design at the points of a quadrature rule
    log_weights: Float[Leaf, " nodes"]
    means: Float[Leaf, " columns"]
    covariates: dict[str, Leaf]  # encoded, by pixel
    origin: Float[Leaf, "2"]
    sines: Float[Leaf, "nodes 2 k"] | None  # of the process
    from_middle: Leaf  # the origin, from the middle of the process's box
    # None where the surface is constant within each pixel, and the nodes are the pixels.
    design: Design | None = static()
    process: GaussianProcess | None = static()

    @property
    def names(self) -> tuple[str, ...]:
        """The keys of a `Theta` that it may use."""
        own = (self.process.sd, self.process.range, self.process.deviates) if self.process else ()
        return "beta_density", *(parameter.name for parameter in own)

    def trend(self, theta: Theta) -> Trend:
        coefficients = theta.get("beta_density", jnp.zeros(0))
        weights = self.process.weights(theta) if self.process else None
        linear = self._at_nodes(coefficients, weights)
        return Trend(coefficients, jax.nn.logsumexp(linear + self.log_weights), weights)

    def log_level(self, trend: Trend) -> Array:
        """The log of the surface's mean over the space, with its columns as they were given."""
        return trend.log_mean + (self.means * trend.coefficients).sum()

    def log_relative(self, habitat: Habitat, trend: Trend, centers: Centers) -> Array:
        """The density at centres in the space, over that of a uniform centre."""
        logs = (self.columns_at(habitat, centers) * trend.coefficients).sum(-1) - trend.log_mean
        sines = self.sines_at(habitat, centers)
        return logs if sines is None else logs + field_at(sines, trend.weights)

    def sines_at(self, habitat: Habitat, centers: Centers) -> Float[Array, "... 2 k"] | None:
        if self.process is None or self.sines is None:
            return None
        if self.design is None:
            return self.sines[habitat.cell_at(centers)]
        return self.process.sines(centers + self.from_middle)

    def columns_at(self, habitat: Habitat, centers: Centers) -> Float[Array, "... columns"]:
        pixel = habitat.cell_at(centers)
        if self.design is None:
            columns = jnp.moveaxis(self.nodes[:, pixel], 0, -1)
        else:
            x, y = jnp.moveaxis(centers + self.origin, -1, 0)
            encoded = {key: values[pixel] for key, values in self.covariates.items()}
            columns = self.design.evaluate({**encoded, "x": x, "y": y}, jnp) - self.means
        # Spare slots may lie where a formula such as log(x) has no value.
        return jnp.where(jnp.isfinite(columns), columns, 0)

    def log_peak(self, trend: Trend) -> Array:
        """The greatest `log_relative` over the nodes."""
        return self._at_nodes(trend.coefficients, trend.weights).max() - trend.log_mean

    def _at_nodes(self, coefficients: Array, weights: Array | None) -> Array:
        linear = (self.nodes * coefficients[:, None]).sum(0)
        return linear if weights is None else linear + field_at(self.sines, weights)


def build_surface(density: Density, space: StateSpace, origin: np.ndarray) -> DensitySurface:
    design, process = density.design, density.process
    if (columns := density.level_columns(space)) is not None:  # one node stands for the space
        return DensitySurface(
            np.zeros((len(columns), 1)), np.zeros(1), columns, {}, origin, None, None, None, None
        )
    smooth = not space.categorical and bool(process or {"x", "y"} & set(design.variables))
    points, weights, pixel = quadrature(space, smooth)
    matrix = design.matrix(space.covariates_at(points, pixel))
    means = np.average(matrix, axis=0, weights=weights)
    covariates = {}
    if smooth and space.middles is not None:
        covariates = design.encode(
            space.covariates_at(space.middles, np.arange(len(space.middles)))
        )
    elif smooth and space.constants is not None:
        cells = len(space.lattice.cells)
        covariates = design.encode(space.covariates_at(points[:1].repeat(cells, 0)))
    return DensitySurface(
        nodes=(matrix - means).T,
        log_weights=np.log(weights / weights.sum()),
        means=means,
        covariates={key: values for key, values in covariates.items() if key not in ("x", "y")},
        origin=origin,
        sines=density.sines(points),
        from_middle=origin - process.middle if process else None,
        design=design if smooth else None,
        process=process,
    )


class _Filling(NamedTuple):
    centers: Centers
    filled: Array
    log_envelope: Array
    rounds: Array


def draw_centers(
    habitat: Habitat,
    surface: DensitySurface | None,
    trend: Trend | None,
    key: Array,
    size: Array,
    slots: int,
) -> tuple[Centers, Array]:
    """Centres for the first `size` slots, and whether all of them could be drawn."""
    if surface is None or trend is None or len(surface.log_weights) == 1:
        return _by_rejection(habitat, lambda _: 0.0, jnp.zeros(()), key, size, slots)
    log_relative = partial(surface.log_relative, habitat, trend)
    if surface.design is not None:
        log_envelope = surface.log_peak(trend) + _LOG_HEADROOM
        return _by_rejection(habitat, log_relative, log_envelope, key, size, slots)
    for_pixel, for_point = random.split(key)
    chances = jax.nn.softmax(log_relative(habitat.middle_of_cell(jnp.arange(len(habitat.cells)))))
    pixel = random.choice(for_pixel, len(chances), (slots,), p=chances)
    return habitat.within_pixel(pixel, random_bits(for_point, (slots, 2))), jnp.bool_(True)


def _by_rejection(
    habitat: Habitat,
    log_relative: Callable,
    log_envelope: Array,
    key: Array,
    size: Array,
    slots: int,
) -> tuple[Centers, Array]:
    """A proposal above the envelope raises it, and all that were accepted under it are dropped."""
    proposals = max(slots, _MIN_PROPOSALS)

    def unfinished(state: _Filling) -> Array:
        return (state.filled < size) & (state.rounds < _MAX_ROUNDS)

    def propose(state: _Filling) -> _Filling:
        bits = random_bits(random.fold_in(key, state.rounds), (proposals, 4))
        points = habitat.propose(bits[:, :3])
        height = jnp.where(habitat.contains(points), log_relative(points), -jnp.inf)
        accepted = jnp.log(unit(bits[:, 3])) < height - state.log_envelope
        filled = state.filled + jnp.cumsum(accepted, dtype=jnp.int32)
        pierced = height.max() > state.log_envelope
        return _Filling(
            state.centers.at[jnp.where(accepted, filled - 1, slots)].set(points, mode="drop"),
            jnp.where(pierced, 0, filled[-1]),
            jnp.where(pierced, height.max() + _LOG_HEADROOM, state.log_envelope),
            state.rounds + 1,
        )

    spare = habitat.middle_of_cell(jnp.zeros(slots, jnp.int32))
    end = lax.while_loop(
        unfinished, propose, _Filling(spare, jnp.int32(0), log_envelope, jnp.int32(0))
    )
    return end.centers, end.filled >= size
