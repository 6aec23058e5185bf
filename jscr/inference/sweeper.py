"""What the runner asks of a sampler, whatever the family of its model."""

from typing import Any, NamedTuple, Protocol

from jax import Array


class Clock(NamedTuple):
    """The same in all chains, so that under `vmap` a choice made from it is still a branch."""

    sweep: Array
    adapting: Array


class Draw(NamedTuple):
    theta: dict[str, Any]  # without psi, where that is integrated out
    marked: Any
    unmarked: Any
    # Of every slot, the marked ones first.
    locations: Any
    present: Any
    classes: Any
    greatest_sigma: Any = None
    owners: Any = None  # of the unmarked records, under `latent`
    # In plots.
    available: Any = None  # N[k], for each occasion
    occupancy: Any = None  # (rings x plots, occasions)
    segments: Any = None  # of every slot's centre, on a stream

    @property
    def size(self) -> Any:
        return self.marked + self.unmarked

    def without_animals(self) -> "Draw":
        bulk = "locations", "present", "classes", "owners", "occupancy", "segments"
        nothing: dict[str, Any] = dict.fromkeys(bulk)
        return self._replace(**nothing)


class Sweeper(Protocol):
    """A pytree. Its chain is any pytree too."""

    @property
    def model(self) -> Any: ...

    @property
    def fuses_whole(self) -> bool:
        """Whether a sweep is all small operations that `as_one_kernel` can take."""

    @property
    def walked(self) -> tuple[int, ...]:
        """The coordinates that its Metropolis steps move."""

    def sweep(self, key: Array, chain: Any, clock: Clock) -> Any: ...

    def draw(self, chain: Any) -> Draw: ...

    def main(self, chain: Any) -> Any:
        """The part of the chain whose `tuning` is reported."""

    def close_window(self, chain: Any, last: bool) -> Any:
        """Retune from a window of warm-up. The last keeps the metric that its step size suits."""

    def settled(self, chain: Any) -> Array:
        """Whether, as far as the tuning goes, warm-up may end with this window."""
