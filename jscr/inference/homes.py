"""Where the animals start: near their records. These may be NumPy arrays or traced ones."""

from jscr.models.marking import Trapping
from jscr.models.model import Model
from jscr.models.pytrees import Leaf, namespace, pytree, sum_by, whole_vectors
from jscr.models.sightings import Listing


@pytree
class Homes:
    """Where some slots start. The others start anywhere."""

    near: Leaf  # (slots, 2)
    radius: Leaf  # (slots,), and 0 for the others


def marked_homes(model: Model, sigma: Leaf) -> Homes:
    assert model.marked is not None
    (owner, cell, records), roster = model.marked.identified, model.marked.roster
    xp, slots = namespace(records), len(roster.listed)
    traps = model.detection.traps[:, model.detection.trap_of(cell)]
    number = sum_by(owner, records, slots)
    totals = xp.stack([sum_by(owner, records * axis, slots) for axis in traps], axis=1)
    if fixes := roster.telemetry:
        number, totals = number + fixes.fixes, totals + fixes.fixes[:, None] * fixes.mean
    if isinstance(trapping := model.marking, Trapping):
        captures = trapping.captures.sum(1)
        number, totals = (
            number + captures.sum(1),
            totals + (captures[:, None] * trapping.traps).sum(2),
        )
    some = xp.maximum(number, 1)
    return Homes(totals / some[:, None], xp.where(number > 0, sigma / xp.sqrt(some), 0))


def unmarked_homes(
    model: Model, counts: Leaf, effort: Leaf, sigma: Leaf
) -> tuple[Homes, Leaf, Leaf]:
    """Put at each trap the fewest animals that could have made its records.

    Where the records are listed, it also returns their owners, and which trial of those made each.
    """
    assert model.abundance is not None
    xp, slots, observation = namespace(counts), model.abundance.free, model.detection.observation
    # Under `bernoulli` a visit's owners must stay distinct; otherwise neighbours may share one.
    shared, additive = observation.additive, observation.where("additive")[: len(counts), None]
    trials = xp.maximum(xp.where(additive, counts, effort), 1).astype("int32")
    needed = (-(-counts // trials)).max(1)
    ends, slot = xp.cumsum(needed), xp.arange(whole_vectors(model.abundance.slots + 1))
    each = xp.maximum(ends[-1] / xp.maximum(slots, 1), 1) if shared else 1
    trap = xp.minimum(xp.searchsorted(ends, slot * each, side="right"), len(ends) - 1)
    radius = xp.where(slot < xp.minimum(ends[-1], slots), sigma, 0)
    homes = Homes(model.detection.traps.T[trap], radius)
    if model.sightings is None:
        return homes, None, None
    trap, occasion, rank, counted = Listing.of(counts, len(model.sightings.cell))
    animal, trial = xp.divmod(rank, trials[trap, occasion])
    owners = (((ends - needed)[trap] + animal) / each).astype("int32") % xp.maximum(slots, 1)
    return homes, owners * counted, trial
