"""What one kind of record supplies to the pointwise log-likelihood."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from jscr.data import Survey
from jscr.inference.identity import digest, former_labels
from jscr.inference.run import Snapshots
from jscr.problem.problem import Problem
from jscr.results.scenes.pairs import REACH
from jscr.results.scenes.scene import Scene, scenes
from jscr.results.scenes.stage import Stage


class Term(ABC):
    """Its points must be independent given a draw, and their log chances hold every constant."""

    name: ClassVar[str]
    unit: ClassVar[str]  # what one point is
    conditional: ClassVar[bool] = True  # on the activity centres

    def __init__(self, stage: Stage, snapshots: Snapshots) -> None:
        self.stage, self.survey, self.snapshots = stage, stage.survey, snapshots

    @staticmethod
    @abstractmethod
    def applies(problem: Problem) -> bool: ...

    @abstractmethod
    def __call__(self, scene: Scene) -> np.ndarray:
        """The log chance of each point."""

    @abstractmethod
    def labels(self) -> dict[str, np.ndarray]:
        """Of each point. Points that share the first label are taken to be correlated."""

    @abstractmethod
    def observed(self) -> Any:
        """What is predicted. Fits can be compared only if this and the labels are the same."""

    @property
    def work(self) -> float:
        """Roughly, the values that one draw takes."""
        return self.snapshots.draws["N"].mean() * self.traps_in_reach + self.survey.effort.size

    @cached_property
    def sigmas(self) -> np.ndarray:
        """(draws, classes)."""
        return np.array([scene.sigma for scene in scenes(self.stage, self.snapshots, math.inf)])

    @property
    def share_in_reach(self) -> float:
        """Of the state space, from one point."""
        return min(math.pi * (REACH * self.sigmas.max()) ** 2 / self.stage.problem.space.area, 1)

    @property
    def traps_in_reach(self) -> float:
        return len(self.survey.traps) * self.share_in_reach

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        about = self.unit, self.conditional, self.observed(), self.survey
        return labelled_points(self.name, values, self.labels(), *about)


def labelled_points(
    name: str,
    values: np.ndarray,
    labels: dict[str, np.ndarray],
    unit: str,
    conditional: bool,
    observed: Any,
    survey: Survey,
) -> xr.DataArray:
    """`values` are by chain, draw and point. The rest is as a `Term` gives it."""
    point, labels = f"{name}_point", {f"{name}_{kind}": texts for kind, texts in labels.items()}
    digested, occasion = dict(labels), f"{name}_occasion"
    if occasion in labels and (former := former_labels(survey)):  # as in results of jscr 0.1.0
        digested[occasion] = np.array([former[date] for date in labels[occasion]])
    about = {
        "unit": unit,
        "conditional": int(conditional),
        "cluster": next(iter(labels)),
        "data": digest(observed, digested),
    }
    coordinates: dict[str, Any] = {kind: (point, texts) for kind, texts in labels.items()}
    coordinates |= {"chain": range(values.shape[0]), "draw": range(values.shape[1])}
    return xr.DataArray(values, coordinates, ("chain", "draw", point), attrs=about)
