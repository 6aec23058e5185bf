"""Movement among a stream's segments."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random
from jaxtyping import Float, Int

from jscr.data.table import positions
from jscr.models.parameters import Theta
from jscr.models.plots.movement import Movement
from jscr.models.pytrees import Leaf, pytree
from jscr.models.values import Trend
from jscr.problem.plots.formulas import segment_frame
from jscr.problem.plots.problem import PlotProblem
from jscr_kernels.draws import below, choose_in_rows, unit
from jscr_kernels.paths import Paths

# A barrier may be written as any huge distance, whose square must still fit in float32.
_FARTHEST = 1e12


@pytree
class Stream:
    """A `Ground` on which the centres can be summed out."""

    xy: Float[Leaf, "segments 2"]
    squares: Float[Leaf, "centers places"]  # of the distances
    plot_of: Int[Leaf, " segments"]  # the number of plots, where a segment is none
    segment_of: Int[Leaf, " plots"]
    columns: Float[Leaf, "columns segments"] | None  # of the density's formula, centred

    def movement(self, theta: Theta) -> Movement:
        if self.columns is None:
            return Movement(theta["tau"][0], None)
        beta = theta["beta_density"]
        log_total = jax.nn.logsumexp((self.columns * beta[:, None]).sum(0))
        return Movement(theta["tau"][0], Trend(beta, log_total - np.log(len(self.xy)).item()))

    def location(self, centers: Array) -> Array:
        return self.xy[centers]

    def propose_centers(self, bits: Array) -> Array:
        return below(bits[0], len(self.xy))

    def log_weights(self, movement: Movement, centers: Array) -> Array:
        return self._log_relative(movement)[centers]

    def draw_centers(self, key: Array, movement: Movement, size: Array, slots: int) -> tuple:
        chances = jax.nn.softmax(self._log_relative(movement))
        centers = random.choice(key, len(chances), (slots,), p=chances)
        return centers.astype(jnp.int32), jnp.bool_(True)

    def draw_places(self, bits: Array, movement: Movement, centers: Array) -> tuple[Array, Array]:
        uniform = unit(bits[0])
        rows = jnp.broadcast_to(centers, uniform.shape).ravel()
        places = choose_in_rows(uniform.ravel(), self._kernel(movement), rows)[0]
        places = places.reshape(uniform.shape).astype(jnp.int32)
        return places, self.plot_of[places]

    def log_step(self, movement: Movement, centers: Array, places: Array) -> Array:
        exponent = self.squares[centers, places] * (-0.5 / movement.tau**2)
        return exponent - self._log_totals(movement)[centers]

    def evidence(self, paths: Paths) -> Callable[[Movement], list[Array]]:
        log_joint = self._log_joint(paths)
        return lambda movement: [
            jnp.where(paths.stays > 0, jax.nn.logsumexp(log_joint(movement), axis=1), 0)
        ]

    def redraw_centers(self, bits: Array, movement: Movement, paths: Paths) -> Array:
        """From their exact conditional."""
        log_joint = self._log_joint(paths)(movement)
        weights = jnp.exp(log_joint - log_joint.max(1, keepdims=True))
        slots = jnp.arange(len(weights), dtype=jnp.int32)
        return choose_in_rows(unit(bits[0]), weights, slots)[0].astype(jnp.int32)

    def rank(self, bits: Array, movement: Movement, centers: Array) -> Array:
        away = jnp.sqrt(self.squares[below(bits[-1], len(self.xy))])[centers]
        return away + 2 * movement.tau * unit(bits[:-1])

    def footholds(self) -> tuple[Array, Array]:
        return self.segment_of, self.segment_of

    def _kernel(self, movement: Movement) -> Float[Array, "centers places"]:
        return jnp.exp(self.squares * (-0.5 / movement.tau**2))

    def _log_totals(self, movement: Movement) -> Float[Array, " centers"]:
        return jnp.log(self._kernel(movement).sum(1))  # its own segment adds 1, so this is safe

    def _log_relative(self, movement: Movement) -> Float[Array, " centers"]:
        if self.columns is None or movement.trend is None:
            return jnp.zeros(len(self.xy))
        beta, log_mean = movement.trend
        return (self.columns * beta[:, None]).sum(0) - log_mean

    def _log_joint(self, paths: Paths) -> Callable[[Movement], Float[Array, "slots centers"]]:
        """Of each animal's places and each centre that it might have."""
        by_place = self.squares.T

        def add(total: Array, occasion: tuple[Array, Array]) -> tuple[Array, None]:
            places, available = occasion
            return total + available[:, None] * by_place[places], None

        blank = jnp.zeros((len(paths.stays), len(self.xy)))
        squares = lax.scan(add, blank, (paths.places, paths.available))[0]
        return lambda movement: (
            self._log_relative(movement)
            + squares * (-0.5 / movement.tau**2)
            - paths.stays[:, None] * self._log_totals(movement)
        )


def build_stream(problem: PlotProblem, origin: np.ndarray) -> Stream:
    segments, plots, columns = problem.segments, problem.survey.traps, None
    assert segments is not None
    if problem.density:
        matrix = problem.density.design.matrix(segment_frame(segments))
        columns = (matrix - matrix.mean(0)).T
    segment_of = positions(np.array(plots, object), segments.names)
    plot_of = np.full(len(segments.names), len(plots))
    plot_of[segment_of] = np.arange(len(plots))
    squares = np.minimum(segments.distances, _FARTHEST) ** 2
    return Stream(segments.xy - origin, squares, plot_of, segment_of, columns)
