"""Records in bursts. Given which of them began a visit, the model is the Poisson one."""

from jax import Array
from jaxtyping import Bool, Int

from jscr.components.arrays import Leaf, bucket
from jscr.components.observation.negative_binomial import log_bursts
from jscr.components.pytrees import pytree
from jscr.surveys.traps.model.detection import Values
from jscr.surveys.traps.model.histories import Records
from jscr.surveys.traps.model.unmarked import Listing


@pytree
class SingleRecords:
    """The identified records one by one. Each of their entries is of one occasion."""

    entry: Int[Leaf, " records"]
    rank: Int[Leaf, " records"]  # within it
    counted: Bool[Leaf, " records"]  # false for padding

    @classmethod
    def of(cls, records: Records, capacity: int | None = None) -> "SingleRecords":
        """Traced records need a `capacity`."""
        number = records.number.astype("int32")
        _, entry, rank, counted = Listing.of(number[None], capacity or bucket(int(number.sum())))
        return cls(entry, rank, counted)


@pytree
class BurstTotals:
    """Of the traps whose records come in bursts. Only these two numbers bear on their lengths."""

    records: Leaf
    visits: Leaf

    def terms(self, values: Values) -> list[Array]:
        return log_bursts(self.records, self.visits, values.scalars["dispersion"])
