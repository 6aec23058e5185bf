"""Records that may be any animal's: their mark status was not seen, or their trap only counts."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlog1py, xlogy
from jaxtyping import Bool

from jscr.models.detection import Detection
from jscr.models.pytrees import Leaf, namespace, pytree, static
from jscr.models.sightings import Room, Sightings, build_sightings, with_visits


@pytree
class Anonymous:
    sightings: Sightings
    censored: Bool[Leaf, " traps"] | None  # the traps that note only whether any animal came
    # Of the records at traps that tell marks: how many lost their status, and how many kept it.
    lost: Leaf
    kept: Leaf

    def status_terms(self, omega: Array | None) -> list[Array]:
        """A record loses its status whoever made it, so only their numbers bear on omega."""
        if omega is None:
            return []
        return [xlogy(jnp.asarray(self.lost, float), omega), xlog1py(1.0 * self.kept, -omega)]


@pytree
class Sorting:
    """Which of a survey's counts are of unmarked animals, and which could be anybody's."""

    identifies: Bool[Leaf, " traps"] | None  # None where every trap tells marks
    has_unmarked: bool = static()
    censored: bool = static()  # whether some trap that only counts is binary, or bernoulli
    distinct: bool = static()

    def unmarked(self, counts: Leaf) -> Leaf:
        if not self.has_unmarked:
            return None
        return counts if self.identifies is None else counts * self.identifies[:, None]

    def anonymous(self, counts: Leaf, status_unseen: Leaf) -> Leaf:
        if self.identifies is None:
            return status_unseen
        return counts * ~self.identifies[:, None] + (0 if status_unseen is None else status_unseen)

    def build(
        self,
        counts: Leaf,
        status_unseen: Leaf,
        marked_records: Leaf,
        where: tuple[Detection, Leaf, Leaf, int],
        room: Room | None = None,
    ) -> Anonymous | None:
        """`where` is the detection, each trap-occasion's cell and effort, and the most effort."""
        (detection, cell, effort, most_trials), table = where, self.anonymous(counts, status_unseen)
        if table is None:
            return None
        sightings, censored = build_sightings(table, cell, effort, room), None
        if self.distinct:
            sightings = with_visits(sightings, table, detection, effort, most_trials, room)
        if self.censored and self.identifies is not None:
            extra = len(detection.observation.kind) - len(self.identifies)
            counting = namespace(table).pad(~self.identifies, (0, extra))
            censored = counting & detection.observation.where("censored")
        unmarked = self.unmarked(counts)
        kept = marked_records + (0 if unmarked is None else unmarked.sum())
        return Anonymous(
            sightings, censored, 0 if status_unseen is None else status_unseen.sum(), kept
        )
