"""The likelihood of identified animals' histories, with N Poisson and the centres summed out."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jscr.components.arrays import Leaf, padded
from jscr.components.layout import Layout, Theta
from jscr.components.pytrees import on_device, pytree, static
from jscr.mle.optimize import Likelihood, Search
from jscr.space.grids import even_nodes
from jscr.surveys.traps.model.detection import Values
from jscr.surveys.traps.model.histories import log_constants
from jscr.surveys.traps.model.model import TrapModel, build_model
from jscr.surveys.traps.problem import TrapProblem
from jscr.surveys.traps.sampler.start import guess

_VALUES_AT_ONCE = 250_000  # pairs of a node and a record or a trap
_LOG_NEVER = -1e6  # for the padding: infinity would make the gradient NaN
_MIN_NODES, _MAX_NODES = 1_000, 1_000_000
_FIRST_STEP = 0.5  # between nodes, in sigmas


@pytree
class TrapLikelihood(Likelihood):
    """The last coordinate of a position is the log of the mean of N."""

    model: TrapModel
    points: Float[Leaf, "chunks nodes 2"]
    log_weights: Float[Leaf, "chunks nodes"]
    columns: Float[Leaf, "chunks nodes columns"] | None  # of the density's formula
    constant: Leaf
    animals: int = static()
    layout: Layout = static()
    nodes: int = static()  # without the padding

    def log_likelihood(self, position: Array) -> Array:
        theta, expected = self.layout.constrain(position[:-1]), self.expected_size(position)
        values = self.model.values(theta)
        histories, silent = self._log_chances(theta, values)
        detected = -jnp.expm1(silent)
        total = self.constant + (jnp.log(expected) + histories).sum() - expected * detected
        if self.model.marked and (collars := self.model.marked.undetected):
            total += collars.log_likelihood(self.model.detection, values).sum()
        return total

    def expected_size(self, position: Array) -> Array:
        return jnp.exp(position[-1])

    def moment_estimate(self, theta: Theta) -> Array:
        """The mean of N that is best for these parameters."""
        return self.animals / -jnp.expm1(self._log_chances(theta, self.model.values(theta))[1])

    def _log_chances(self, theta: Theta, values: Values) -> tuple[Float[Array, " animals"], Array]:
        """Of each detected animal's history, and of a history with no record."""
        log_density = self.log_weights
        if self.columns is not None:
            log_density += (self.columns * theta["beta_density"]).sum(-1)
        log_density -= jax.nn.logsumexp(log_density)
        over_chunk = jax.checkpoint(lambda chunk: self._summed(values, *chunk))
        histories, silent = lax.map(over_chunk, (self.points, log_density))
        return jax.nn.logsumexp(histories, 0), jax.nn.logsumexp(silent)

    def _summed(self, values: Values, nodes: Array, log_density: Array) -> tuple[Array, Array]:
        model, detection = self.model, self.model.detection
        assert model.marked is not None
        cohort = model.marked_cohort(model.marked.roster.listed).first(self.animals)
        silent = cohort.log_unseen(detection, values, nodes) + log_density[:, None]

        def at_node(node: Array, silent: Array) -> Array:
            seen = cohort.log_seen(detection, values, jnp.broadcast_to(node, (self.animals, 2)))
            return seen + silent

        by_class = jax.nn.logsumexp(jax.vmap(at_node)(nodes, silent), 0)
        histories = jax.nn.logsumexp(cohort.log_classes(values, by_class), 1)
        return histories, jax.nn.logsumexp(silent + jnp.log(values.shares))


def likelihood_search(problem: TrapProblem) -> Search:
    """From the samplers' guesses, on a grid whose step is then halved again and again."""
    model = build_model(problem, integrate_psi=False, list_sightings=False)
    layout, guesses, space = model.layout, guess(problem, model), problem.space
    wanted = space.area / (_FIRST_STEP * float(guesses.sigma)) ** 2
    nodes = int(np.clip(wanted, _MIN_NODES, _MAX_NODES / 4))
    likelihood, theta = on_device((build_likelihood(problem, model, nodes), guesses.theta))
    start, nudged = (np.asarray(layout.unconstrain(x)) for x in (theta, guesses.nudged))
    scale = np.append(np.abs(nudged - start), 1) / math.sqrt(likelihood.animals)
    start = np.append(start, np.log(jax.jit(TrapLikelihood.moment_estimate)(likelihood, theta)))
    sizes = (nodes * 4**times for times in range(1, 9))
    finer = [partial(build_likelihood, problem, model, n) for n in sizes if n <= _MAX_NODES]
    return Search(likelihood, start, scale, None if space.categorical else finer)


def build_likelihood(problem: TrapProblem, model: TrapModel, nodes: int) -> TrapLikelihood:
    """On about so many nodes, or on the pixels where centres sit at their middles."""
    survey, space = problem.survey, problem.space
    points, weights, pixel = even_nodes(space, nodes)
    fixes = 0 if model.detection.function.is_normal else len(survey.fixes.xy)
    each = len(problem.classes.levels) * (
        len(survey.encounters.trap) + fixes + model.detection.effort.size
    )
    chunks = math.ceil(len(points) / max(_VALUES_AT_ONCE // each, 1))
    room = chunks * math.ceil(len(points) / chunks)

    def chunked(values: np.ndarray, fill: float = 0) -> np.ndarray:
        return padded(values, room, fill).reshape(chunks, -1, *values.shape[1:])

    columns = None
    if problem.density:
        matrix = problem.density.design.matrix(space.covariates_at(points, pixel))
        columns = chunked(matrix - matrix.mean(0))
    return TrapLikelihood(
        model=model,
        points=chunked(points - problem.origin),
        log_weights=chunked(np.log(weights), _LOG_NEVER),
        columns=columns,
        constant=_constant(problem, model),
        animals=len(survey.individuals),
        layout=model.layout,
        nodes=len(points),
    )


def _constant(problem: TrapProblem, model: TrapModel) -> float:
    """The terms that hold no parameter, so that AIC compares observation models too."""
    constants = log_constants(problem, model.detection)
    return float(constants.sum() - math.lgamma(len(constants) + 1))
