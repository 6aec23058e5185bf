"""What the plane and a stream have in common: where animals live, and how they move."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from jax import Array
from jaxtyping import Float, Int, UInt32

from jscr.models.parameters import Theta
from jscr.models.values import Trend
from jscr_kernels.paths import Paths


class Movement(NamedTuple):
    """The parameters of the centres and the places."""

    tau: Array
    trend: Trend | None


class Ground(Protocol):
    """Centres and places are points of the plane, or the numbers of segments."""

    @property
    def columns(self) -> Float[Array, "columns points"] | None:
        """Of the density's formula, centred, at points all over the ground."""

    def movement(self, theta: Theta) -> Movement: ...

    def location(self, centers: Array) -> Float[Array, "slots 2"]: ...

    def propose_centers(self, bits: UInt32[Array, "3 slots"]) -> Array:
        """Uniform ones."""

    def log_weights(self, movement: Movement, centers: Array) -> Array:
        """The density of centres, over that of `propose_centers`."""

    def draw_centers(self, key: Array, movement: Movement, size: Array, slots: int) -> tuple:
        """From their density, for the first `size` slots; and whether all could be drawn."""

    def draw_places(
        self, bits: UInt32[Array, "2 occasions slots"], movement: Movement, centers: Array
    ) -> tuple[Array, Int[Array, "occasions slots"]]:
        """From their prior, and the plots that they lie in."""

    def log_step(self, movement: Movement, centers: Array, places: Array) -> Array:
        """The log density of places given centres, up to a constant."""

    def evidence(self, paths: Paths) -> Callable[[Movement], list[Array]]:
        """Terms of the paths' log density. `redraw_centers` must follow any use of them."""

    def redraw_centers(
        self, bits: UInt32[Array, "3 slots"], movement: Movement, paths: Paths
    ) -> Array: ...

    def rank(self, bits: UInt32[Array, " slots+1"], movement: Movement, centers: Array) -> Array:
        """A random key to sort by, which brings centres within a few tau of each other together."""

    def footholds(self) -> tuple[Array, Array]:
        """For each plot, a centre near it and a place in it."""
