"""The interface between the MCMC driver and a kind of survey's sampler."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jscr.mcmc.run import GridCheck
from jscr.mcmc.tuning import Tuning
from jscr.problem.problem import Plan


class Iteration(NamedTuple):
    """The number of a sweep, and whether it adapts.

    Both are the same in all chains, so that under `vmap` a choice made from them is still a branch.
    """

    sweep: Array
    adapting: Array


class Draw(NamedTuple):
    """One state of a chain, as it is reported. In a run, each array leads with (chains, draws).

    Attributes:
        theta: A vector for each parameter. psi is absent where it is integrated out.
        marked: The number of marked animals.
        unmarked: The number of unmarked animals.
        locations: Each slot's activity centre from the origin, (slots, 2). Marked slots come first.
        present: The inclusion indicators z, (slots,).
        classes: Each slot's class, (slots,).
    """

    theta: dict[str, Any]  # without psi, where that is integrated out
    marked: Any
    unmarked: Any
    # Of every slot, the marked ones first.
    locations: Any
    present: Any
    classes: Any
    greatest_sigma: Any = None
    log_mean: Any = None  # of N, where that is Poisson
    owners: Any = None  # of the unmarked records, under `latent`
    # Where the animals move between occasions.
    available: Any = None  # N[k], for each occasion
    occupancy: Any = None  # (rings x plots, occasions)
    segments: Any = None  # of every slot's centre, on a stream
    pointwise: Any = None  # each detected animal's log-likelihood, where a sampler has it anyway

    @property
    def size(self) -> Any:
        """N, the marked and unmarked animals together."""
        return self.marked + self.unmarked

    def without_last_slots(self, number: int) -> "Draw":
        """Of a run's draws."""
        if not number:
            return self
        by_slot = "locations", "present", "classes"
        return self._replace(**{name: getattr(self, name)[:, :, :-number] for name in by_slot})

    def without_animals(self) -> "Draw":
        """The draw without its bulky arrays, which a study does not keep."""
        bulk = "locations", "present", "classes", "owners", "occupancy", "segments", "pointwise"
        nothing: dict[str, Any] = dict.fromkeys(bulk)
        return self._replace(**nothing)


class Pace(NamedTuple):
    """How quickly a sampler is expected to mix. A study plans its fits by it."""

    windows: tuple[int, ...] = (50, 100, 200)  # of warm-up, in sweeps
    draws_per_ess: float = 4.0


# Where one sweep gives a nearly independent draw.
LONG_SWEEPS = Pace((30, 60, 60), 1.5)


class Sampler(ABC):
    """A Markov kernel for one model, as a pytree. Its chain is any pytree with a `tuning`.

    Every method is traceable, and acts on one chain. The driver jits them, and runs chains in
    threads or under `vmap`. The data are leaves, so that one compilation serves many surveys.
    """

    model: Any  # with the `layout` of its parameters

    @abstractmethod
    def start(self, key: Array) -> Any:
        """Draw a chain's first state, which has positive posterior density."""

    @abstractmethod
    def sweep(self, key: Array, chain: Any, iteration: Iteration) -> Any:
        """Update every unknown once. Unless it adapts, this leaves the posterior invariant.

        Args:
            key: A PRNG key that is used for this sweep alone.
            chain: The present state.
            iteration: The sweep's number, and whether to adapt the tuning.

        Returns:
            The next state, with the same structure, shapes and dtypes.
        """

    @abstractmethod
    def draw(self, chain: Any) -> Draw:
        """What is reported of a state."""

    @abstractmethod
    def close_window(self, chain: Any, last: bool) -> Any:
        """Retune from a window of warm-up. The last keeps the metric that its step size suits."""

    @property
    def walked(self) -> tuple[int, ...]:
        """The coordinates that its Metropolis steps move."""
        return tuple(range(self.model.layout.size))

    @property
    def pace(self) -> Pace:
        return Pace()

    def shortest_last_window(self, means: Mapping[str, Any]) -> int:
        """In sweeps: a fit's warm-up may end after such a window, given its `Tuning.means`."""
        return Pace().windows[-1]

    @property
    def sweeps_at_once(self) -> int:
        """The first of every so many sweeps does the work of them all."""
        return 1

    def next_batch(self, key: Array, chain: Any, iteration: Iteration) -> Any:
        """That first sweep. Its number is a multiple of `sweeps_at_once`."""
        return self.sweep(key, chain, iteration)

    def batch_of_draws(self, chain: Any) -> Draw:
        """Those of the latest batch, with a leading axis of `sweeps_at_once`."""
        return jax.tree.map(lambda values: values[None], self.draw(chain))

    @property
    def spare_slots(self) -> int:
        """Those at the end of a draw's arrays that only round their length up. Not traceable."""
        return 0

    @property
    def fuses_whole(self) -> bool:
        """Whether a sweep is all small operations, which `as_one_kernel` can take."""
        return False

    def tuning(self, chain: Any) -> Tuning:
        """The chain's step sizes, metric and running means of acceptance."""
        return chain.tuning

    def settled(self, chain: Any) -> Array | np.bool_:
        """Whether, as far as the tuning goes, warm-up may end with this window."""
        return np.True_  # a JAX array would take a compilation

    def prepared(self) -> Self:
        """In a study, the traced counterpart of `Adaptation.prepare`."""
        return self

    def confirms(self, draws: Draw) -> Array:
        """Whether a study's fit passes the sampler's own checks, given (chains, draws, ...)."""
        return jnp.array(True)

    def with_model(self, model: Any) -> Self:
        """The same sampler for other data of the same shapes."""
        return replace(self, model=model)  # type: ignore[type-var]


# Makes a context whose time counts as compiling.
Compiling = Callable[[], AbstractContextManager]


class Adaptation:
    """Tuning that changes a sampler's shapes, and so runs on the host. By default there is none."""

    def prepare(self, sampler: Any, compiling: Compiling, chains: int) -> Sampler:
        """The sampler that a new run starts with."""
        return sampler

    def observe(self, draw: Draw) -> None:
        """Take in the draws of a chunk."""

    def revise(self, sampler: Any, means: Mapping[str, Any], warming_up: bool) -> Sampler | None:
        """A sampler that better suits the draws since the last call, if there is one."""
        return None

    def review(
        self, sampler: Any, draws: Mapping[str, Any], compiling: Compiling
    ) -> Sampler | None:
        """None if a finished run's reported draws stand, or else a sampler to draw them again."""
        return None

    def grid_check(self, sampler: Any) -> GridCheck | None:
        """Where the sampler sums over a grid: that grid, and what the last review found."""
        return None

    def state(self) -> dict[str, Any]:
        """What a checkpoint must hold."""
        return {}

    def restore(self, sampler: Any, state: Mapping[str, Any]) -> Sampler:
        """Take up a saved `state`, and return the sampler as it was then."""
        return sampler


# Its last argument says that each chain has a CPU core to itself, and does not run under `vmap`.
SamplerBuilder = Callable[[Any, Plan, bool], tuple[Sampler, Adaptation]]
