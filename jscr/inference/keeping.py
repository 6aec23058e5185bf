"""The draws that are kept, in memory that stays bounded however long the run."""

from typing import Any

import numpy as np

from jscr.inference.run import Animals, Histories, Snapshots
from jscr.inference.sweeper import Draw
from jscr.inference.tally import Tally
from jscr.models.model import origin_of
from jscr.models.sightings import one_by_one
from jscr.problem.families import AnyProblem

_BULKY_BYTES = 200e6  # for the centres, and as many for the histories
# The larger the survey, the fewer snapshots, so that checking them stays quick and small.
_VALUES_IN_SNAPSHOTS, _MIN_SNAPSHOTS, _MAX_SNAPSHOTS = 5_000_000, 16, 1_000


class Rows:
    """Arrays of (chains, draws, ...), of every `stride`th draw that they are given."""

    def __init__(self) -> None:
        self.stride, self.kept, self._seen = 1, 0, 0
        self._parts: list[dict[str, np.ndarray]] = []

    def state(self) -> dict[str, Any]:
        arrays = self.joined() if self._parts else {}
        return {"stride": self.stride, "kept": self.kept, "seen": self._seen, "arrays": arrays}

    def restore(self, state: dict[str, Any]) -> None:
        self.stride, self.kept, self._seen = state["stride"], state["kept"], state["seen"]
        self._parts = [state["arrays"]] if state["arrays"] else []

    def add(self, arrays: dict[str, np.ndarray]) -> None:
        draws = next(iter(arrays.values())).shape[1]
        chosen = np.arange(-self._seen % self.stride, draws, self.stride)
        self._parts.append({name: values[:, chosen] for name, values in arrays.items()})
        self._seen, self.kept = self._seen + draws, self.kept + len(chosen)

    def joined(self) -> dict[str, np.ndarray]:
        if len(self._parts) > 1:
            names = self._parts[0]
            self._parts = [{n: np.concatenate([part[n] for part in self._parts], 1) for n in names}]
        return self._parts[0]

    def drop_every_other(self) -> None:
        self._parts = [{name: values[:, ::2].copy() for name, values in self.joined().items()}]
        self.kept = -(-self.kept // 2)

    def add_within(self, arrays: dict[str, np.ndarray], limit: float) -> None:
        """Thin as needed to stay within so many bytes."""
        self.add_up_to(arrays, limit / sum(values[:, :1].nbytes for values in arrays.values()))

    def add_up_to(self, arrays: dict[str, np.ndarray], draws: float) -> None:
        self.add(arrays)
        while self.kept > max(draws, 1):
            self.drop_every_other()
            self.stride *= 2


class Keeper:
    def __init__(self, problem: AnyProblem, chains: int) -> None:
        self.scalars = Rows()
        self._problem, self._origin = problem, origin_of(problem)
        self._tally, self._chains = Tally(problem), chains
        self._centers, self._owners, self._snapshots = Rows(), Rows(), Rows()
        self._most_snapshots = _most_snapshots(problem) / chains
        counts = problem.survey.counts
        if problem.config.output.histories and counts is not None:
            self._records = one_by_one(counts)

    def state(self) -> dict[str, Any]:
        return {name: part.state() for name, part in self._parts().items()}

    def restore(self, state: dict[str, Any]) -> None:
        for name, part in self._parts().items():
            part.restore(state[name])

    def add(self, draw: Draw, reported: dict[str, np.ndarray]) -> None:
        output, centers = self._problem.config.output, draw.locations + self._origin
        slots = {"centers": centers, "present": draw.present, "classes": draw.classes}
        pooled = Animals(*(values.reshape(-1, *values.shape[2:]) for values in slots.values()))
        segments = None if draw.segments is None else draw.segments.reshape(pooled.present.shape)
        within = self._tally.add(pooled, segments)
        regions = {name: sizes.reshape(self._chains, -1) for name, sizes in within.items()}
        if output.centers:
            self._centers.add_within(slots, _BULKY_BYTES)
        if output.histories and draw.owners is not None:
            owners = draw.owners[..., : len(self._records[0])] + self._problem.marked_slots
            self._owners.add_within({"owner": owners}, _BULKY_BYTES)
        self._align()
        whole = {**reported, **slots, "centers": draw.locations}  # float32 is enough for offsets
        if draw.occupancy is not None:
            whole["occupancy"] = draw.occupancy
        self._snapshots.add_up_to(whole, self._most_snapshots)
        self.scalars.add({**reported, **regions})

    @property
    def tally(self) -> Tally:
        return self._tally

    def animals(self) -> tuple[Animals, ...] | None:
        if not self._centers.kept:
            return None
        slots = self._centers.joined()
        return tuple(map(Animals, slots["centers"], slots["present"], slots["classes"]))

    def histories(self) -> Histories | None:
        return (
            Histories(*self._records, self._owners.joined()["owner"]) if self._owners.kept else None
        )

    def snapshots(self) -> Snapshots:
        draws = dict(self._snapshots.joined())
        centers, present, classes = map(draws.pop, ("centers", "present", "classes"))
        occupancy = draws.pop("occupancy", None)
        return Snapshots(draws, self._origin, centers, present, classes, occupancy)

    def _parts(self) -> dict[str, Rows | Tally]:
        return {
            "scalars": self.scalars,
            "tally": self._tally,
            "centers": self._centers,
            "owners": self._owners,
            "snapshots": self._snapshots,
        }

    def _align(self) -> None:
        """An owner means something only beside the centres of the same draw."""
        finer, coarser = sorted((self._centers, self._owners), key=lambda rows: rows.stride)
        while finer.kept and coarser.kept and finer.stride < coarser.stride:
            finer.drop_every_other()
            finer.stride *= 2


def _most_snapshots(problem: AnyProblem) -> int:
    affordable = _VALUES_IN_SNAPSHOTS // (problem.M + problem.survey.effort.size)
    chosen = int(np.clip(affordable, _MIN_SNAPSHOTS, _MAX_SNAPSHOTS))
    return problem.config.output.check_draws or chosen
