"""The draws that are reported and kept, in memory that stays bounded however long the run."""

from typing import Any

import numpy as np

from jscr.components.parameters import Parameter, share_key
from jscr.mcmc.run import Animals, AnimalTotals, Histories, Snapshots
from jscr.mcmc.sampler import Draw
from jscr.problem.problem import Problem

_BULKY_BYTES = 200e6  # for the centres, and as many for the histories
# The larger the survey, the fewer snapshots, so that checking them stays quick and small.
_VALUES_IN_SNAPSHOTS, _MIN_SNAPSHOTS, _MAX_SNAPSHOTS = 5_000_000, 16, 1_000


class DrawNamer:
    """Turns what a sampler draws into the quantities that are reported, by name."""

    def __init__(self, problem: Problem, model: Any, chains: int, stream: int = 1) -> None:
        self._problem, self._models = problem, [model]
        if problem.sessions:
            self._models = [model.sessions.part_of(at) for at in range(len(problem.sessions))]
        seeds = np.random.SeedSequence([problem.config.sampler.seed, stream]).spawn(chains)
        self.generators = [np.random.default_rng(seed) for seed in seeds]

    def __call__(self, draw: Draw) -> dict[str, np.ndarray]:
        """Arrays of (chains, draws)."""
        problem = self._problem
        return problem.joined(
            list(map(self._of_session, problem.parts, self._models, by_session(problem, draw)))
        )

    def _of_session(self, problem: Problem, model: Any, draw: Draw) -> dict[str, np.ndarray]:
        size, parameters = draw.size.astype(np.int64), self._named(problem, model, draw)
        sizes = {"N": size}
        for at, name in enumerate(problem.occasion_sizes):
            sizes[name] = draw.available[..., at].astype(np.int64)
        if problem.space:
            mean = problem.expected_size(parameters, draw.marked) if "psi" in parameters else size
            mean = mean if draw.log_mean is None else np.exp(draw.log_mean, dtype=float)
            sizes |= {"D": size / problem.area, "D_expected": mean / problem.area}
        if problem.marks == "unknown":
            sizes["m"] = draw.marked.astype(np.int64)
        return sizes | parameters

    def _named(self, problem: Problem, model: Any, draw: Draw) -> dict[str, np.ndarray]:
        theta = dict(draw.theta)
        if "psi" not in theta and problem.psi in problem.parameters:
            theta["psi"] = self._psi_given(problem, model.abundance, draw)[..., None]
        parameters: dict[str, np.ndarray] = {}
        for parameter in problem.parameters:
            parameters.update(_entries(parameter, theta[parameter.name]))
        for factor in problem.classes.factors:
            shares = np.moveaxis(theta[share_key(factor)], -1, 0).astype(float)
            parameters.update(zip((f"share[{x}]" for x in factor.labels), shares, strict=True))
        return parameters

    def _psi_given(self, problem: Problem, abundance: Any, draw: Draw) -> np.ndarray:
        marked, unmarked = draw.marked, draw.unmarked
        real, idle = marked, problem.M - marked  # where every animal is identified
        if abundance:
            real = unmarked + marked * abundance.counts_marked
            slots = np.max(abundance.usable)  # alike for every session of a stack
            idle = slots - unmarked - marked * (abundance.taken is not None)
        shapes = problem.psi_shapes
        assert shapes is not None
        (a, b), chains = shapes, zip(self.generators, real, idle, strict=True)
        return np.stack([generator.beta(a + n, b + rest) for generator, n, rest in chains])


def by_session(problem: Problem, draw: Draw) -> list[Draw]:
    """From arrays of (chains, draws, sessions, ...). Slots beyond a session's own M stay, empty."""
    if not problem.sessions:
        return [draw]
    arrays = {name: x for name, x in draw._asdict().items() if name != "theta" and x is not None}
    own = {name: x for name, x in draw.theta.items() if name in problem.by_session}
    return [
        draw._replace(
            theta=draw.theta | {name: x[..., at, None] for name, x in own.items()},
            **{name: x[:, :, at] for name, x in arrays.items()},
        )
        for at in range(len(problem.sessions))
    ]


def _entries(parameter: Parameter, values: np.ndarray) -> dict[str, np.ndarray]:
    """A fixed value is given exactly, not as float32 holds it."""
    columns = zip(parameter.names, parameter.priors, np.moveaxis(values, -1, 0), strict=True)
    return {
        name: column.astype(float) if prior.fixed is None else np.full(column.shape, prior.fixed)
        for name, prior, column in columns
    }


class ThinnedDraws:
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


class DrawStore:
    """What a run keeps of its draws: every scalar, and thinned samples of the bulky parts."""

    def __init__(self, problem: Problem, chains: int) -> None:
        self._problem, self.scalars = problem, ThinnedDraws()
        self.sessions = [AnimalStore(part, problem, chains) for part in problem.parts]

    def state(self) -> dict[str, Any]:
        each = [store.state() for store in self.sessions]
        own = {"sessions": each} if self._problem.sessions else each[0]
        return {"scalars": self.scalars.state(), **own}

    def restore(self, state: dict[str, Any]) -> None:
        self.scalars.restore(state["scalars"])
        for store, own in zip(self.sessions, state.get("sessions", [state]), strict=True):
            store.restore(own)

    def add(self, draw: Draw, reported: dict[str, np.ndarray]) -> None:
        problem = self._problem
        reported = reported | {x.name: draw.theta[x.name] for x in problem.deviates}
        own = by_session(problem, draw), problem.divided(reported)
        regions = list(map(AnimalStore.add, self.sessions, *own))
        self.scalars.add(reported | problem.joined(regions))

    def reported(self) -> dict[str, np.ndarray]:
        """(chains, draws) for each reported name. The deviates are kept beside them."""
        return {name: x for name, x in self.scalars.joined().items() if x.ndim == 2}

    def deviates(self) -> dict[str, np.ndarray]:
        return {x.name: self.scalars.joined()[x.name] for x in self._problem.deviates}


class AnimalStore:
    """What is kept of one session's animals. All sessions keep the same draws."""

    def __init__(self, problem: Problem, whole: Problem, chains: int) -> None:
        self._problem, self._origin = problem, problem.origin
        self.totals, self._chains = AnimalTotals(problem), chains
        self._centers, self._owners = ThinnedDraws(), ThinnedDraws()
        self._snapshots = ThinnedDraws()
        self._most_snapshots = _most_snapshots(whole) / chains
        self._most_bytes = _BULKY_BYTES / len(whole.parts)
        if problem.config.output.histories and (counts := problem.survey.counts) is not None:
            # The trap and occasion of each record, in the order in which owners are drawn.
            cells = np.arange(counts.size).repeat(counts.ravel())
            self._records = np.divmod(cells, counts.shape[1])
            self._most_records = max(np.asarray(x.survey.counts).sum() for x in whole.parts)

    def state(self) -> dict[str, Any]:
        return {name: part.state() for name, part in self._parts().items()}

    def restore(self, state: dict[str, Any]) -> None:
        for name, part in self._parts().items():
            part.restore(state[name])

    def add(self, draw: Draw, reported: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Returns the number of centres in each region."""
        output, centers = self._problem.config.output, draw.locations + self._origin
        slots = {"centers": centers, "present": draw.present, "classes": draw.classes}
        pooled = Animals(*(values.reshape(-1, *values.shape[2:]) for values in slots.values()))
        segments = None if draw.segments is None else draw.segments.reshape(pooled.present.shape)
        within = self.totals.add(pooled, segments)
        if output.centers:
            self._centers.add_within(slots, self._most_bytes)
        if output.histories and draw.owners is not None:
            owners = draw.owners[..., : self._most_records] + self._problem.marked_slots
            self._owners.add_within({"owner": owners}, self._most_bytes)
        self._align()
        whole = {**reported, **slots, "centers": draw.locations}  # float32 is enough for offsets
        optional = {"occupancy": draw.occupancy, "pointwise": draw.pointwise}
        whole |= {name: values for name, values in optional.items() if values is not None}
        self._snapshots.add_up_to(whole, self._most_snapshots)
        return {name: sizes.reshape(self._chains, -1) for name, sizes in within.items()}

    def kept(self) -> dict[str, Any]:
        """As the fields of a `Run`."""
        return {
            "totals": self.totals,
            "animals": self._animals(),
            "histories": self._histories(),
            "snapshots": self._kept_snapshots(),
        }

    def _animals(self) -> tuple[Animals, ...] | None:
        if not self._centers.kept:
            return None
        slots = self._centers.joined()
        return tuple(map(Animals, slots["centers"], slots["present"], slots["classes"]))

    def _histories(self) -> Histories | None:
        if not self._owners.kept:
            return None
        trap, occasion = self._records
        return Histories(trap, occasion, self._owners.joined()["owner"][..., : len(trap)])

    def _kept_snapshots(self) -> Snapshots:
        draws = dict(self._snapshots.joined())
        centers, present, classes = map(draws.pop, ("centers", "present", "classes"))
        optional = draws.pop("occupancy", None), draws.pop("pointwise", None)
        return Snapshots(draws, self._origin, centers, present, classes, *optional)

    def _parts(self) -> dict[str, ThinnedDraws | AnimalTotals]:
        return {
            "tally": self.totals,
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


def _most_snapshots(problem: Problem) -> int:
    affordable = _VALUES_IN_SNAPSHOTS // sum(x.M + x.survey.effort.size for x in problem.parts)
    chosen = int(np.clip(affordable, _MIN_SNAPSHOTS, _MAX_SNAPSHOTS))
    return problem.config.output.check_draws or chosen
