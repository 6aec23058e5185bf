"""The traps, their effort, and how detection varies.

A trap's occasions that the likelihood cannot tell apart are pooled in a group, and a cell is one
group of one trap, numbered group * traps + trap. Most surveys have a single group.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logit
from jaxtyping import Float, Int

from jscr.models.observation import OBSERVATIONS
from jscr.models.observation.kinds import Observations
from jscr.models.parameters import Theta
from jscr.models.pytrees import Leaf, padded, pytree, static, whole_vectors
from jscr.problem.problem import Predictor, Problem


@pytree
class Linear:
    """A `Predictor` whose `row` is by cell."""

    level: Leaf
    matrix: Leaf
    row: Int[Leaf, "#classes #groups #traps"]
    link: str = static()
    baseline: str = static()
    coefficients: str | None = static()

    @classmethod
    def of(cls, predictor: Predictor, row: np.ndarray) -> "Linear":
        coefficients = predictor.coefficients.name if predictor.coefficients else None
        matrix, name = np.asarray(predictor.matrix, float), predictor.baseline.name
        return cls(predictor.level, matrix, row, predictor.link, name, coefficients)

    @property
    def names(self) -> tuple[str, str | None]:
        return self.baseline, self.coefficients

    def __call__(self, theta: Theta) -> Float[Array, "#classes #groups #traps"]:
        levels = theta[self.baseline]
        if self.coefficients is None and len(levels) == 1:
            return jnp.broadcast_to(levels[0], self.row.shape)
        values = levels[self.level]
        if self.coefficients:
            shift = (self.matrix * theta[self.coefficients]).sum(-1)
            log = self.link == "log"
            values = values * jnp.exp(shift) if log else jax.nn.sigmoid(logit(values) + shift)
        return values[self.row]


@pytree
class Detection:
    traps: Float[Leaf, "2 traps"]
    effort: Float[Leaf, "groups traps"]  # of all the group's occasions together
    occasion_effort: Float[Leaf, "groups traps"]  # of each of them, where records are censored
    sigma: Linear
    baseline: Linear
    trial_baseline: Linear | None  # p0, where other traps have lam0
    identified: Linear | None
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


def build_detection(problem: Problem, origin: np.ndarray) -> tuple[Detection, np.ndarray]:
    """Also returns the cell of each trap and occasion."""
    survey, kinds = problem.survey, problem.kinds
    names = kinds.observations if kinds else (problem.observation,)
    kind = kinds.of_trap if kinds else np.zeros(len(survey.traps), int)
    forms = [OBSERVATIONS[name] for name in names]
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

    def linear(predictor: Predictor) -> Linear:
        constant = predictor.row.shape[1:] == (1, 1)
        return Linear.of(predictor, predictor.row if constant else by_cell(predictor.row))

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
