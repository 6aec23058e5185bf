"""Animals meeting the traps one occasion after another, for the simulator and the checks."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array
from jaxtyping import Float, Int

from jscr.components.arrays import Leaf, array_namespace
from jscr.surveys.traps.model.detection import Detection, Values
from jscr.surveys.traps.model.sequences import log_competition


class Memory(NamedTuple):
    """Each animal's response in general and to each trap, as `Responses` numbers them."""

    general: Int[Array, "animals 1"]
    local: Int[Array, "animals near"]

    def after(self, counts: Leaf) -> "Memory":
        xp, recorded = array_namespace(counts), (counts.any(1, keepdims=True), counts > 0)
        pairs = zip(self, recorded, strict=True)
        return Memory(*(xp.where(now, 2, xp.minimum(before, 1)) for before, now in pairs))


class Meetings(NamedTuple):
    """Some animals, each with the traps near it. For NumPy or JAX."""

    detection: Detection
    values: Values  # with the baseline of the identified records
    stratum: Int[Leaf, " animals"]
    trap: Int[Leaf, "animals near"]
    e: Float[Array, "animals near"]  # in an area search, the share of its locations

    @property
    def naive(self) -> Memory:
        none = array_namespace(self.e).zeros(self.e.shape, "int32")
        return Memory(none[:, :1], none)

    def replicate(
        self, rng: Callable[[], Any], uniform: Leaf, memory: Memory, cell: Leaf, effort: Leaf
    ) -> tuple[Leaf, Leaf]:
        """One occasion's simulated counts and their means. `cell` and `effort` are (animals, near).

        `rng` is as `Observations.replicate` takes it. `uniform`, (animals, 1), decides which of
        the competing traps holds each animal.
        """
        detection, values, xp = self.detection, self.values, array_namespace(self.e)
        cell = cell + detection.responses.offset[memory.general, memory.local]
        rate = values.baseline_by_cell[self.stratum[:, None], cell] * self.e
        observation = detection.observation
        counts, means = observation.replicate(rng, values, rate, (effort, effort), self.trap)
        if not observation.any("exclusive"):
            return counts, means
        # Each trap's own process has this mean. The first to have an event holds the animal.
        competes = observation.where("exclusive")[self.trap]
        hazards = xp.where(competes, means, 0)
        total = hazards.sum(1, keepdims=True)
        chances = hazards * xp.exp(log_competition(total) - total)
        passed = (uniform < xp.cumsum(chances, 1)) & (chances > 0)
        caught = passed & (xp.cumsum(passed, 1) == 1)
        return xp.where(competes, caught, counts), xp.where(competes, chances, means)
