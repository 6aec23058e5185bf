"""The traps, their effort, and how detection varies among them.

A trap's occasions that the likelihood cannot tell apart are pooled in a group, and a cell is one
group of one trap, numbered group * traps + trap. Most surveys have a single group. With a
behavioural response the groups are repeated for each response, and the repeats have no effort. All
of this serves JAX arrays in the samplers, and NumPy's in the checks.
"""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Bool, Float, Int

from jscr.components.arrays import Leaf, array_namespace, padded, whole_vectors
from jscr.components.density import Trend
from jscr.components.detection.base import DetectionFunction
from jscr.components.layout import LinearPredictor, Theta
from jscr.components.observation.base import ObservationModel
from jscr.components.observation.negative_binomial import visits_per_record
from jscr.components.observation.poisson import POISSON
from jscr.components.parameters import Predictor, share_key
from jscr.components.pytrees import pytree, static
from jscr.surveys.traps.behaviour import BEHAVIOUR_STATE
from jscr.surveys.traps.model.areas import Outlines
from jscr.surveys.traps.problem import TrapProblem, kind_of_trap
from jscr_kernels.rates import LogDetection, squared_distances

ByClass = Float[Array, "slots #classes"]


class Values(NamedTuple):
    """The parameters as the likelihood uses them. An axis of equal classes has length 1."""

    sigma: Float[Array, " #classes"]
    baseline: Float[Array, "#classes groups traps"]
    identified: Float[Array, "groups traps"] | None  # c
    shares: Float[Array, " classes"]
    trend: Trend | None
    scalars: dict[str, Array]  # those that have no formula, by name
    log_mean: Array | None = None  # of N, where that is Poisson

    @property
    def psi(self) -> Array | None:
        """None where it is integrated out."""
        return self.scalars.get("psi")

    @property
    def baseline_by_cell(self) -> Float[Array, "#classes cells"]:
        return self.baseline.reshape(len(self.baseline), -1)

    @property
    def status_seen(self) -> Any:
        """The probability that a record shows whether its animal is marked."""
        return 1 - self.scalars.get("omega", 0)

    @property
    def named(self) -> Any:
        """The probability that a marked animal's record names it, by cell."""
        return self.status_seen * (1 if self.identified is None else self.identified)

    @property
    def unnamed(self) -> Any:
        """The probability that it shows a mark which cannot be read."""
        return self.status_seen - self.named

    def of(self, part: DetectionFunction | ObservationModel) -> dict[str, Array]:
        """A detection function's or an observation model's own parameters."""
        return {spec.name: self.scalars[spec.name] for spec in part.parameters}


def for_classes(values: Leaf, classes: Leaf) -> Leaf:
    """Each class's entry of a vector, which may have length 1."""
    return (
        values[classes]
        if len(values) > 1
        else array_namespace(values).broadcast_to(values[0], classes.shape)
    )


def of_own_class(values: Leaf, classes: Leaf) -> Leaf:
    """From (..., #classes), each animal's entry."""
    if values.shape[-1] == 1:
        return values[..., 0]
    xp = array_namespace(values)
    return xp.where(xp.arange(values.shape[-1]) == classes[..., None], values, 0).sum(-1)


@pytree
class Observations:
    """The observation model of each trap, where a survey may have several kinds."""

    kind: Int[Leaf, " traps"]  # a position in `models`
    models: tuple[ObservationModel, ...] = static()

    @classmethod
    def of(cls, models: Sequence[ObservationModel], kind: np.ndarray) -> "Observations":
        """`kind` gives each trap's position in `models`, which may repeat."""
        distinct = tuple(dict.fromkeys(models))
        return cls(np.array([distinct.index(model) for model in models])[kind], distinct)

    @property
    def is_poisson(self) -> bool:
        return self.models == (POISSON,)

    def all(self, quality: str) -> bool:
        """Whether every trap's model has this attribute of `ObservationModel`."""
        return all(getattr(model, quality) for model in self.models)

    def any(self, quality: str) -> bool:
        return any(getattr(model, quality) for model in self.models)

    def where(self, quality: str, value: Any = True) -> Bool[Leaf, " traps"]:
        """The traps whose model has it, or has this value of it."""
        holds = [getattr(model, quality) == value for model in self.models]
        return array_namespace(self.kind).array(holds)[self.kind]

    def select(self, function: Callable[[ObservationModel], Array], traps: Any = ...) -> Array:
        """At each of these traps, which run along the last axis, what its own model gives."""
        chosen, *others = map(function, self.models)
        for at, values in enumerate(others, start=1):
            chosen = array_namespace(values).where(self.kind[traps] == at, values, chosen)
        return chosen

    def replicate(
        self, rng: Callable[[], Any], values: Values, rate: Array, efforts: tuple, traps: Any
    ) -> tuple[Leaf, Leaf]:
        """`ObservationModel.replicate` by each trap's own model. `rng` makes each a generator."""
        parts = [
            x.replicate(rng(), own, *efforts, **values.of(x))
            for x, own in self.by_model(rate, traps)
        ]
        counts, means = (reduce(operator.add, each) for each in zip(*parts, strict=True))
        return counts, means

    def by_model(self, values: Array, traps: Any = ...) -> list[tuple[ObservationModel, Array]]:
        """Each model, with the values of the other models' traps set to 0."""
        if len(self.models) == 1:
            return [(self.models[0], values)]
        where = array_namespace(values, self.kind).where
        return [(x, where(self.kind[traps] == at, values, 0)) for at, x in enumerate(self.models)]

    def with_poisson_for(self, quality: str) -> "Observations":
        """With the Poisson model in place of each that has this attribute."""
        models = [POISSON if getattr(model, quality) else model for model in self.models]
        distinct = tuple(dict.fromkeys(models))
        return Observations(jnp.array([*map(distinct.index, models)])[self.kind], distinct)

    def uncensored(self, traps: Bool[Array, " traps"] | None = None) -> "Observations":
        """Given their first arrivals, binary records are Poisson: at these traps, or at all."""
        if traps is None:
            return self.with_poisson_for("censored")
        distinct = tuple(dict.fromkeys([*self.models, POISSON]))
        return Observations(jnp.where(traps, distinct.index(POISSON), self.kind), distinct)


@pytree
class Responses:
    """How an animal's earlier records move it to other cells.

    Its response, in general or to one trap, is 0 until a record, 2 just after one, and otherwise 1.
    """

    offset: Int[Leaf, "general local"]  # what is added to the number of a cell
    is_general: bool = static()  # whether the general response has any effect
    is_local: bool = static()


@pytree
class Detection:
    """The traps by cell, with the parameters and the functions that give their rates."""

    traps: Float[Leaf, "2 traps"]
    effort: Float[Leaf, "groups traps"]  # of all the group's occasions together
    occasion_effort: Float[Leaf, "groups traps"]  # of each, where that matters
    sigma: LinearPredictor
    baseline: LinearPredictor
    trial_baseline: LinearPredictor | None  # p0, where other traps have lam0
    identified: LinearPredictor | None
    observation: Observations
    responses: Responses
    outlines: Outlines | None  # where the traps are searched polygons
    class_levels: Int[Leaf, "classes factors"]
    # Within a sweep: the traps whose bursts of records have been reduced to their visits.
    in_visits: Bool[Leaf, " traps"] | None
    shows_classes: bool = static()  # whether some records that name no animal do
    function: DetectionFunction = static()
    spread: float = static()  # of an animal's locations, in sigmas: the samplers' steps follow it
    share_keys: tuple[str, ...] = static()
    scalar_names: tuple[str, ...] = static()

    def values(self, theta: Theta) -> Values:
        """Without the density's trend."""
        baseline, identified, cells = self.baseline(theta), self.identified, self.effort.shape
        xp = array_namespace(baseline)
        if self.trial_baseline:
            has_p0 = self.observation.where("baseline", "p0")
            baseline = xp.where(has_p0, self.trial_baseline(theta), baseline)
        if self.in_visits is not None:
            baseline = baseline * xp.where(
                self.in_visits, visits_per_record(theta["dispersion"]), 1
            )
        shares = xp.ones(len(self.class_levels))
        for column, key in enumerate(self.share_keys):
            shares = shares * theta[key][self.class_levels[:, column]]
        return Values(
            sigma=self.sigma(theta)[:, 0, 0],
            baseline=xp.broadcast_to(baseline, (self.strata, *cells)),
            identified=xp.broadcast_to(identified(theta)[0], cells) if identified else None,
            shares=shares,
            trend=None,
            scalars={name: theta[name][0] for name in self.scalar_names if name in theta},
        )

    def log_detection(self, values: Values) -> LogDetection:
        """log e, as a function of the squared distance and sigma."""
        return Partial(self.function.log_detection, **values.of(self.function))

    def shares_in_areas(
        self, values: Values, centers: Array, sigma: Float[Array, "#centers #classes"]
    ) -> Float[Array, "centers #classes traps"]:
        """What stands for e in an area search."""
        assert self.outlines is not None
        return self.outlines.shares(centers, sigma, self.function, values.of(self.function))

    def detected(
        self, values: Values, centers: Array, sigma: Array, near: Int[Leaf, "animals near"]
    ) -> Float[Array, "animals near"]:
        """e or what stands for it, for animals that each have their own sigma and traps."""
        xp = array_namespace(centers)
        if self.outlines:
            return xp.take_along_axis(
                self.shares_in_areas(values, centers, sigma[:, None])[:, 0], near, 1
            )
        squares = squared_distances(centers, self.traps[:, near])
        return xp.exp(self.log_detection(values)(squares, sigma[:, None]))

    @property
    def strata(self) -> int:
        """Rates are summed by class only where their baselines differ, or records show them."""
        if self.shows_classes:
            return len(self.class_levels)
        return max(len(linear.row) for linear in (self.baseline, self.trial_baseline) if linear)

    def exposure(
        self, baseline: Array, effort: Array | None = None
    ) -> Float[Array, "#classes traps"]:
        """The records expected at each trap of an animal whose centre is there."""
        return (baseline * (self.effort if effort is None else effort)).sum(1)

    def greatest_response(self, values: Values) -> Any:
        """The most by which a behavioural response multiplies a baseline, and at least 1."""
        if not (self.responses.is_general or self.responses.is_local):
            return 1.0
        baseline, xp = values.baseline_by_cell, array_namespace(values.baseline)
        cells = xp.arange(self.effort.size) + self.responses.offset.reshape(-1, 1)
        ratios = xp.take(baseline, cells, axis=1, mode="clip") / baseline[:, None]
        return xp.where(self.effort.ravel() > 0, ratios, 1).max()

    def trap_of(self, cell: Array) -> Array:
        return cell % self.traps.shape[1]


def build_detection(problem: TrapProblem, origin: np.ndarray) -> tuple[Detection, np.ndarray]:
    """Also returns the cell of each trap and occasion."""
    survey, kind = problem.survey, kind_of_trap(problem.kinds, problem.survey)
    models = problem.config.model.observation_models
    observation = Observations.of(models, padded(kind, whole_vectors(len(kind))))
    rows, responses = _rows_by_response(problem)
    traits = [x for row in rows.values() if row.shape[-1] > 1 for by_class in row for x in by_class]
    group = occasion_groups(survey.effort, models, traits)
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
        row = rows[predictor.baseline.name]
        if row.shape[1:] == (1, 1, 1):
            return LinearPredictor.of(predictor, row[:, 0])
        row = np.broadcast_to(by_cell(row), (len(row), repeats, groups, width))
        return LinearPredictor.of(predictor, row.reshape(len(row), -1, width))

    cell, repeats = group * width + trap, responses.max() + 1
    effort = np.bincount(cell.ravel(), survey.effort.ravel(), groups * width).reshape(groups, -1)
    is_general, is_local = responses[:, 0].any(), (responses != responses[:, :1]).any()
    detection = Detection(
        traps=padded((survey.xy - origin).T, width, axis=1),
        effort=padded(effort, repeats * groups),
        occasion_effort=np.tile(np.where(effort > 0, by_cell(survey.effort), 1.0), (repeats, 1)),
        sigma=linear(problem.sigma),
        baseline=linear(problem.baseline),
        trial_baseline=linear(problem.trial_baseline) if problem.trial_baseline else None,
        identified=linear(problem.identification) if problem.identification else None,
        responses=Responses(responses * groups * width, bool(is_general), bool(is_local)),
        outlines=Outlines.of(survey.areas, origin, width) if survey.areas else None,
        observation=observation,
        class_levels=problem.classes.levels,
        in_visits=None,
        shows_classes=bool(survey.shown_classes),
        function=problem.config.model.detection_function,
        spread=problem.ranges.spread,
        share_keys=tuple(map(share_key, problem.classes.factors)),
        scalar_names=tuple(p.name for p in problem.scalars),
    )
    return detection, cell


def _rows_by_response(problem: TrapProblem) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each predictor's `row`, with a second axis of the responses that the formulas tell apart.

    Also returns which of those each pair of a general and a local response is.
    """
    rows = {p.baseline.name: p.row[:, None] for p in problem.predictors}
    if not (responding := problem.responding_rows):
        return rows, np.zeros(BEHAVIOUR_STATE.shape, int)
    effects = np.hstack([x.swapaxes(0, 1).reshape(x.shape[1], -1) for x in responding.values()])
    alike = (effects[:, None] == effects).all(-1).argmax(1)  # the first with the same effects
    kept, which = np.unique(alike, return_inverse=True)
    return rows | {name: row[:, kept] for name, row in responding.items()}, which[BEHAVIOUR_STATE]


def occasion_groups(
    effort: np.ndarray, models: Sequence[ObservationModel], traits: Sequence[np.ndarray] = ()
) -> np.ndarray:
    """Number each trap's distinct combinations of the traits, over its working occasions."""
    if not all(model.linear or model.bursts for model in models):
        traits = [np.arange(effort.shape[1])]
    elif any(
        model.censored or model.bursts for model in models
    ):  # unequal efforts cannot be pooled
        traits = [*traits, effort]
    group = np.zeros(effort.shape, int)
    trap, occasion = np.nonzero(effort > 0)
    if traits and len(trap):
        columns = [np.broadcast_to(trait, effort.shape)[trap, occasion] for trait in traits]
        kinds, kind = np.unique(np.column_stack([trap, *columns]), axis=0, return_inverse=True)
        group[trap, occasion] = kind.ravel() - np.searchsorted(kinds[:, 0], trap)
    return group
