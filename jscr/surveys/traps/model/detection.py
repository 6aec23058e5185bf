"""The parameters in the form in which the likelihood uses them."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jscr.components.arrays import Leaf, namespace, padded, whole_vectors
from jscr.components.density import Trend
from jscr.components.layout import LinearPredictor, Theta
from jscr.components.observation import OBSERVATIONS
from jscr.components.observation.base import ObservationModel
from jscr.components.observation.poisson import POISSON
from jscr.components.parameters import Predictor
from jscr.components.pytrees import pytree, static
from jscr.surveys.traps.problem import TrapProblem

ByClass = Float[Array, "slots #classes"]


class Values(NamedTuple):
    """An axis of classes has length 1 where the class makes no difference."""

    sigma: Float[Array, " #classes"]
    baseline: Float[Array, "#classes groups traps"]
    identified: Float[Array, "groups traps"] | None  # c
    shares: Float[Array, " classes"]
    trend: Trend | None
    psi: Array | None  # None where it is integrated out
    psi_marked: Array | None
    omega: Array | None
    marking: dict[str, Array]  # the parameters of q, by name


def for_classes(values: Array, classes: Array) -> Array:
    """Each class's entry of a vector, which may have length 1."""
    return values[classes] if len(values) > 1 else jnp.broadcast_to(values[0], classes.shape)


def of_own_class(values: ByClass, classes: Array) -> Array:
    """From (..., #classes), each animal's entry."""
    if values.shape[-1] == 1:
        return values[..., 0]
    return jnp.where(jnp.arange(values.shape[-1]) == classes[..., None], values, 0).sum(-1)


@pytree
class Observations:
    kind: Int[Leaf, " traps"]  # a position in `forms`
    forms: tuple[ObservationModel, ...] = static()

    @classmethod
    def of(cls, forms: Sequence[ObservationModel], kind: np.ndarray) -> "Observations":
        """`kind` gives each trap's position in `forms`, which may repeat."""
        distinct = tuple(dict.fromkeys(forms))
        return cls(np.array([distinct.index(form) for form in forms])[kind], distinct)

    @property
    def additive(self) -> bool:
        return all(form.additive for form in self.forms)

    @property
    def censored(self) -> bool:
        return any(form.censored for form in self.forms)

    @property
    def is_poisson(self) -> bool:
        return self.forms == (POISSON,)

    def where(self, quality: str) -> Bool[Leaf, " traps"]:
        """The traps whose model is "additive", or "censored"."""
        return namespace(self.kind).array([getattr(x, quality) for x in self.forms])[self.kind]

    def select(self, function: Callable[[ObservationModel], Array], traps: Any = ...) -> Array:
        """At each of these traps, which run along the last axis, what its own model gives."""
        return reduce(
            lambda chosen, at: jnp.where(self.kind[traps] == at, function(self.forms[at]), chosen),
            range(1, len(self.forms)),
            function(self.forms[0]),
        )

    def by_form(self, values: Array, traps: Any = ...) -> list[tuple[ObservationModel, Array]]:
        """Each model, with the values of the other models' traps set to 0."""
        if len(self.forms) == 1:
            return [(self.forms[0], values)]
        return [
            (x, jnp.where(self.kind[traps] == at, values, 0)) for at, x in enumerate(self.forms)
        ]

    def uncensored(self, traps: Bool[Array, " traps"] | None = None) -> "Observations":
        """Given their first arrivals, binary records are Poisson: at these traps, or at all."""
        if traps is None:
            forms = [POISSON if form.censored else form for form in self.forms]
            distinct = tuple(dict.fromkeys(forms))
            return Observations(jnp.array([*map(distinct.index, forms)])[self.kind], distinct)
        distinct = tuple(dict.fromkeys([*self.forms, POISSON]))
        return Observations(jnp.where(traps, distinct.index(POISSON), self.kind), distinct)


@pytree
class Detection:
    traps: Float[Leaf, "2 traps"]
    effort: Float[Leaf, "groups traps"]  # of all the group's occasions together
    occasion_effort: Float[Leaf, "groups traps"]  # of each of them, where records are censored
    sigma: LinearPredictor
    baseline: LinearPredictor
    trial_baseline: LinearPredictor | None  # p0, where other traps have lam0
    identified: LinearPredictor | None
    observation: Observations

    def baselines(self, theta: Theta) -> Float[Array, "#classes groups traps"]:
        values = self.baseline(theta)
        if self.trial_baseline:
            values = jnp.where(
                self.observation.where("additive"), values, self.trial_baseline(theta)
            )
        return jnp.broadcast_to(values, (self.strata, *self.effort.shape))

    @property
    def strata(self) -> int:
        """Rates are summed by class only where the classes' baselines differ."""
        return max(len(linear.row) for linear in (self.baseline, self.trial_baseline) if linear)

    def exposure(
        self, baseline: Array, effort: Array | None = None
    ) -> Float[Array, "#classes traps"]:
        """The records expected at each trap of an animal whose centre is there."""
        return (baseline * (self.effort if effort is None else effort)).sum(1)

    def trap_of(self, cell: Array) -> Array:
        return cell % self.traps.shape[1]


def build_detection(problem: TrapProblem, origin: np.ndarray) -> tuple[Detection, np.ndarray]:
    """Also returns the cell of each trap and occasion."""
    survey, kinds = problem.survey, problem.kinds
    kind = kinds.of_trap if kinds else np.zeros(len(survey.traps), int)
    forms = [OBSERVATIONS[name] for name in problem.observations]
    observation = Observations.of(forms, padded(kind, whole_vectors(len(kind))))
    varying = [
        p.row for p in (problem.baseline, problem.trial_baseline, problem.identification) if p
    ]
    traits = [row for rows in varying if rows.shape[2] > 1 for row in rows]
    group = occasion_groups(survey.effort, [*traits, *[survey.effort] * observation.censored])
    traps, groups = len(survey.traps), int(group.max()) + 1
    width = whole_vectors(traps)  # the extra traps have no effort
    trap = np.arange(traps)[:, None]

    # One working occasion stands for each cell.
    working_trap, working_occasion = np.nonzero(survey.effort > 0)
    occasion = np.zeros((groups, traps), int)
    occasion[group[working_trap, working_occasion], working_trap] = working_occasion

    def by_cell(values: np.ndarray) -> np.ndarray:
        whole = np.broadcast_to(values, (*values.shape[:-2], *survey.effort.shape))
        return padded(whole[..., trap.T, occasion], width, axis=-1)

    def linear(predictor: Predictor) -> LinearPredictor:
        constant = predictor.row.shape[1:] == (1, 1)
        return LinearPredictor.of(predictor, predictor.row if constant else by_cell(predictor.row))

    cell = group * width + trap
    effort = np.bincount(cell.ravel(), survey.effort.ravel(), groups * width).reshape(groups, -1)
    detection = Detection(
        traps=padded((survey.xy - origin).T, width, axis=1),
        effort=effort,
        occasion_effort=np.where(effort > 0, by_cell(survey.effort), 1.0),
        sigma=linear(problem.sigma),
        baseline=linear(problem.baseline),
        trial_baseline=linear(problem.trial_baseline) if problem.trial_baseline else None,
        identified=linear(problem.identification) if problem.identification else None,
        observation=observation,
    )
    return detection, cell


def occasion_groups(effort: np.ndarray, traits: list[np.ndarray]) -> np.ndarray:
    """Number each trap's distinct combinations of the traits, over its working occasions."""
    group = np.zeros(effort.shape, int)
    trap, occasion = np.nonzero(effort > 0)
    if traits and len(trap):
        columns = [np.broadcast_to(trait, effort.shape)[trap, occasion] for trait in traits]
        kinds, kind = np.unique(np.column_stack([trap, *columns]), axis=0, return_inverse=True)
        group[trap, occasion] = kind.ravel() - np.searchsorted(kinds[:, 0], trap)
    return group
