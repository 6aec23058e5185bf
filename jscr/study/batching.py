"""How many replicates make a batch, and how many batches run at once."""

from collections.abc import Callable
from dataclasses import dataclass

import jax

from jscr.faults import refusal
from jscr.mcmc.devices import Placement, cores, place
from jscr.mcmc.memory import capacity, host_limit, measured, require_memory
from jscr.study.experiment import Experiment
from jscr.study.programs import program_of

_IN_TURN = 5  # replicates to a batch; an interrupted batch is run again
# On one device. With more, a batch would only be longer in saving its first replicates.
_MOST_VMAPPED = {"cpu": 32, "gpu": 4096, "tpu": 4096}
_POOLED_BATCHES = 8
_SHARE_OF_MEMORY = 0.5


@dataclass(frozen=True)
class Batching:
    vectorize: bool
    size: int
    pool: int = 1  # the most batches that trade their unfinished fits

    @property
    def vmapped(self) -> int | None:
        return self.size if self.vectorize else None

    def pooled(self, replicates: int, at_once: int) -> int:
        """Of so many, those that are one task."""
        return self.size * min(-(-replicates // (self.size * at_once)), self.pool)


def batches_at_once(experiment: Experiment) -> int:
    """On one machine."""
    devices = experiment.devices
    is_sharded = experiment.vectorizes and len(devices) > 1
    return cores() if devices[0].platform == "cpu" and not is_sharded else 1


def choose_batching(experiment: Experiment) -> Batching:
    """For the devices of the machine that this runs on. A vmapped batch is compiled to size it."""
    study, problem, devices = experiment.study, experiment.problem, experiment.devices
    if not experiment.vectorizes:
        alone = problem.config.sampler.model_copy(update={"vectorize": False, "device": "cpu"})
        require_memory(problem, experiment.plan, place(alone))
        return Batching(False, study.batch or _IN_TURN)
    placement = Placement(devices, problem.config.sampler.chains or 2, vectorize=True)
    at_once = batches_at_once(experiment)
    sharing = at_once * len(devices) if placement.platform == "cpu" else 1
    limit = capacity(placement).size / sharing

    def needed(size: int) -> float:
        return measured(lambda: program_of(experiment, size).compiled)

    most = study.batch or len(devices) * _MOST_VMAPPED[placement.platform]
    allowed = limit if study.batch else _SHARE_OF_MEMORY * limit
    size = largest_batch(study.replicates, most, len(devices), allowed, needed)
    if size == len(devices):
        require_memory(problem, experiment.plan, placement, needed(size))
    if study.batch and size < _even_batch(study.replicates, most, len(devices)):
        with problem.config.locating():
            fault = f"A batch of {study.batch:,} replicates does not fit in the device's memory."
            raise refusal("[study] batch", fault, f"Leave it out, or set it to {size:,} or less.")
    # The host holds a pool's states, twice over while they are regrouped.
    states = sum(x.nbytes for x in jax.tree.leaves(program_of(experiment, size).blank))
    pool = int(_SHARE_OF_MEMORY * host_limit().size / (2 * states * at_once))
    return Batching(True, size, min(max(pool, 1), _POOLED_BATCHES))


def largest_batch(
    replicates: int, most: int, devices: int, allowed: float, needed: Callable[[int], float]
) -> int:
    """One whose `needed` bytes are `allowed`, or else one replicate for each device."""
    size = _even_batch(replicates, most, devices)
    while size > devices and (share := allowed / needed(size)) < 1:
        fewer = int(size / devices * (0.9 * share if share else 1 / 8))
        size = _even_batch(replicates, devices * max(fewer, 1), devices)
    return size


def _even_batch(replicates: int, most: int, devices: int) -> int:
    """So that the last batch is not mostly padding, and each device has an equal share."""
    batches = -(-replicates // most)
    return devices * -(-replicates // (batches * devices))
