"""A model's joint log-density as a pure JAX function, for samplers other than jscr's."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jscr.components.layout import Theta
from jscr.components.parameters import share_key
from jscr.components.pytrees import on_device
from jscr.faults import listing, refusal
from jscr.problem.formulas import class_frame
from jscr.problem.problem import Problem


class Point(NamedTuple):
    """A value of every unknown, in the order in which a `LogDensity` takes them.

    Attributes:
        parameters: Each free parameter by its reported name, on its natural scale, with no
            Jacobian. A factor's shares are one vector, such as `share[sex]`. So are the standard
            normal deviates behind a formula's random effects or `gp`: `deviates_lam0`,
            `deviates_p0` and `deviates_density`.
        z: Whether each slot holds an animal, (slots,). The marked slots come first, and the listed
            individuals first among those.
        centers: The activity centres, (slots, 2), measured from the density's `origin`. An empty
            slot has a centre too, which follows its prior.
        classes: Each slot's class, (slots,), as a row of the density's `classes`. It is needed only
            if a formula has an individual factor.
    """

    parameters: dict[str, Array]
    z: Bool[Array, " slots"]
    centers: Float[Array, "slots 2"]
    classes: Int[Array, " slots"]


class LogDensity(ABC):
    """log p(parameters, z, centres, classes, data), up to a constant. `jscr.log_density` makes one.

    Call it as `density(parameters, z, centers)`, with `classes` too if a formula has an individual
    factor. It can be jitted, vmapped, and differentiated in reverse mode. It is -inf outside the
    priors' support and the state space, or without a listed animal. A record that the animals
    cannot have made costs a large finite amount, so that gradients stay finite.

    Attributes:
        initial: A `Point` of positive density, so that `density(*density.initial)` is finite.
        priors: The NumPyro distribution of each free parameter. They cannot say that one level of
            a mixture lies above the other, so `given_parameters` is -inf in the wrong order too.
        origin: The point, in the survey's plane, from which centres are measured, since float32
            cannot hold a UTM northing.
        pixels: Where centres are categorical, the pixels' middles from the origin. Otherwise None.
        classes: A DataFrame with a row for each class of animal, with its level of each factor.
    """

    initial: Point

    def __init__(self, problem: Problem) -> None:
        self._problem, self.origin, space = problem, problem.origin, problem.space
        self.classes = class_frame(problem.classes)
        middles = space.middles if space and space.categorical else None
        self.pixels = None if middles is None else on_device(middles - self.origin)
        self.priors = {
            name: x.distribution() for name, x in problem.named_priors.items() if x.fixed is None
        }
        for factor in problem.classes.factors:
            self.priors[f"share[{factor.name}]"] = factor.distribution()
        for deviates in problem.deviates:
            self.priors[deviates.name] = (
                deviates.priors[0].distribution().expand([len(deviates.labels)]).to_event()
            )

    def __call__(
        self, parameters: Mapping[str, Any], z: Any, centers: Any, classes: Any = None
    ) -> Array:
        log_prior = self.log_prior(parameters)
        rest = self.given_parameters(parameters, z, centers, classes)
        return jnp.where(log_prior > -jnp.inf, log_prior + rest, -jnp.inf)

    def log_prior(self, parameters: Mapping[str, Any]) -> Array:
        """log p(parameters), on their natural scales."""
        values, total = self._checked(parameters), jnp.zeros(())
        for name, prior in self.priors.items():
            total += jnp.where(prior.support(values[name]), prior.log_prob(values[name]), -jnp.inf)
        return self._if_ordered(values, total)

    def given_parameters(
        self, parameters: Mapping[str, Any], z: Any, centers: Any, classes: Any = None
    ) -> Array:
        """log p(z, centres, classes, data | parameters), for a `numpyro.factor`."""
        own, shared = self._terms(*self._arguments(parameters, z, centers, classes))
        return self._if_ordered(parameters, own.sum() + sum(shared))

    def by_animal(
        self, parameters: Mapping[str, Any], z: Any, centers: Any, classes: Any = None
    ) -> Array:
        """Each slot's own term, (slots,), as `inclusion_gibbs` and `pixel_gibbs` take them.

        Raises:
            InputError: Unless every record is identified and N is binomial, since otherwise the
                animals are not independent.
        """
        survey, why = self._problem.survey, "N is Poisson" if self._problem.D0 else ""
        if self._problem.marks != "all" or not (survey.counts is survey.unidentified is None):
            why = "Some records could be any animal's"
        if why:
            problem = f"{why}, so the animals are not independent."
            raise refusal("by_animal", problem, "Call the density, and update one at a time.")
        return self._terms(*self._arguments(parameters, z, centers, classes))[0]

    @abstractmethod
    def _terms(
        self, theta: Theta, z: Array, centers: Array, classes: Array
    ) -> tuple[Array, list[Array]]:
        """Those of one slot each, and the rest."""

    def _point(self, theta: Theta, *animals: Array) -> Point:
        values = {
            name: theta[p.name][at]
            for p in self._problem.parameters
            for at, name in enumerate(p.names)
        }
        values |= {f"share[{f.name}]": theta[share_key(f)] for f in self._problem.classes.factors}
        values |= {x.name: jnp.zeros(len(x.labels)) for x in self._problem.deviates}
        return Point({name: jnp.asarray(values[name], float) for name in self.priors}, *animals)

    def _if_ordered(self, values: Mapping[str, Any], log_density: Array) -> Array:
        for parameter in (p for p in self._problem.parameters if p.is_coupled):
            lower, upper = parameter.ordered_pair(parameter.names)
            log_density = jnp.where(values[lower] < values[upper], log_density, -jnp.inf)
        return log_density

    def _checked(self, parameters: Mapping[str, Any]) -> dict[str, Array]:
        if set(parameters) != set(self.priors):
            problem = f"They are {listing(parameters, 20)}."
            raise refusal("parameters", problem, f"Give the free ones: {listing(self.priors, 20)}.")
        return {name: jnp.asarray(value, float) for name, value in parameters.items()}

    def _arguments(
        self, parameters: Mapping[str, Any], z: Any, centers: Any, classes: Any
    ) -> tuple:
        problem, slots = self._problem, len(self.initial.z)
        if classes is None and problem.classes.factors:
            raise refusal("classes", "A formula has an individual factor.", "Give each slot's.")
        classes = self.initial.classes if classes is None else jnp.asarray(classes)
        shapes = jnp.shape(z), jnp.shape(centers), classes.shape
        if shapes != ((slots,), (slots, 2), (slots,)):
            remedy = f"Give a row for each of the {slots:,} slots; use jax.vmap for several points."
            raise refusal("z, centers and classes", f"Their shapes are {shapes}.", remedy)
        fixed = {name: x.fixed for name, x in problem.named_priors.items()}
        values = fixed | self._checked(parameters)
        theta = {
            p.name: jnp.array([values[name] for name in p.names], float) for p in problem.parameters
        }
        theta |= {
            share_key(f): jnp.asarray(values[f"share[{f.name}]"]) for f in problem.classes.factors
        }
        theta |= {x.name: jnp.asarray(values[x.name]) for x in problem.deviates}
        return theta, jnp.asarray(z, bool), jnp.asarray(centers, float), classes
