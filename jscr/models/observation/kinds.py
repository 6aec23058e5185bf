"""The observation model of each trap, where a survey may have several kinds."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Int

from jscr.models.observation.form import Observation
from jscr.models.observation.poisson import POISSON
from jscr.models.pytrees import Leaf, namespace, pytree, static


@pytree
class Observations:
    kind: Int[Leaf, " traps"]  # a position in `forms`
    forms: tuple[Observation, ...] = static()

    @classmethod
    def of(cls, forms: Sequence[Observation], kind: np.ndarray) -> "Observations":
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

    def select(self, function: Callable[[Observation], Array], traps: Any = ...) -> Array:
        """At each of these traps, which run along the last axis, what its own model gives."""
        return reduce(
            lambda chosen, at: jnp.where(self.kind[traps] == at, function(self.forms[at]), chosen),
            range(1, len(self.forms)),
            function(self.forms[0]),
        )

    def by_form(self, values: Array, traps: Any = ...) -> list[tuple[Observation, Array]]:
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
