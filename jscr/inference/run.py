"""What a sampler hands back. NumPy only."""

from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

import numpy as np

from jscr.inference.tally import Tally
from jscr.problem.families import AnyProblem

Posed = TypeVar("Posed", bound=AnyProblem, covariant=True)
Ending = Literal["converged", "fixed", "max_seconds", "interrupted", "stalled"]


@dataclass(frozen=True)
class Animals:
    """Every slot in some draws of one chain. The listed individuals come first, in order."""

    centers: np.ndarray  # (draws, slots, 2), in the survey's coordinates
    present: np.ndarray  # (draws, slots): z
    classes: np.ndarray  # (draws, slots)


@dataclass(frozen=True)
class Histories:
    """Who made each unmarked detection, in each kept draw."""

    trap: np.ndarray  # (detections,)
    occasion: np.ndarray  # (detections,)
    owner: np.ndarray  # (chains, draws, detections): a slot


@dataclass(frozen=True)
class Snapshots:
    """A few evenly spaced draws in full, from which the model is checked and compared."""

    draws: dict[str, np.ndarray]  # (chains, draws) for each reported name
    origin: np.ndarray  # (2,)
    offsets: np.ndarray  # (chains, draws, slots, 2): of the centres from the origin
    present: np.ndarray  # (chains, draws, slots). The marked slots come first.
    classes: np.ndarray  # (chains, draws, slots)
    occupancy: np.ndarray | None = None  # (chains, draws, rings x plots, occasions)


@dataclass(frozen=True)
class Run(Generic[Posed]):
    problem: Posed
    draws: dict[str, np.ndarray]  # (chains, draws) for each reported name, such as "sigma[male]"
    tally: Tally
    ending: Ending
    algorithm: str
    continuous: str
    device: str
    precision: str
    sweeps: int  # of all chains together, warm-up included
    warmup_sweeps: int  # of one chain
    thin: int  # sweeps between kept draws
    seconds: dict[str, float]  # compile, warmup, sampling, sampling_cpu
    acceptance: dict[str, float]  # the mean acceptance rate of each kind of step
    divergences: int = 0  # of NUTS, after warm-up
    animals: tuple[Animals, ...] | None = None  # one a chain, with [output] centers
    histories: Histories | None = None  # with [output] histories
    snapshots: Snapshots | None = None
    resumptions: int = 0  # from a checkpoint
    earlier_seconds: float = 0.0  # by the clock, before the last of them


@dataclass(frozen=True)
class Progress:
    """Where a run stands. ESS and R-hat are the worst parameter's, and NaN until first measured."""

    phase: Literal["compiling", "warm-up", "sampling"]
    fraction: float
    sweeps: int = 0
    ess: float = float("nan")
    r_hat: float = float("nan")
