"""One pytree for each session. Those of one shape are stacked, so that a shape compiles once."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from jscr.components.arrays import array_namespace
from jscr.components.pytrees import pytree, static

T = TypeVar("T")
U = TypeVar("U")


@pytree
class Stacks(Generic[T]):
    """Each leaf of a part leads with an axis of that part's members."""

    parts: tuple[T, ...]
    members: tuple[tuple[int, ...], ...] = static()  # the positions of each part's sessions
    side_by_side: bool = static()  # whether a part's members are vmapped, or taken in turn

    @property
    def sessions(self) -> int:
        return sum(map(len, self.members))

    def map(self, function: Callable[..., U], *others: "Stacks") -> "Stacks[U]":
        """`function` of each session's item, and of its items in the others."""

        def of_part(members: tuple[int, ...], *arguments: Any) -> Any:
            if len(members) == 1:
                found = function(*jax.tree.map(lambda x: x[0], arguments))
                return jax.tree.map(lambda x: jnp.asarray(x)[None], found)
            if self.side_by_side:
                return jax.vmap(function)(*arguments)
            return lax.map(lambda own: function(*own), arguments)

        parts = (stacks.parts for stacks in (self, *others))
        return self.holding(list(map(of_part, self.members, *parts)))

    def each(self, function: Callable[..., U], *others: "Stacks") -> "Stacks[U]":
        """`function` of each whole part, to pick or to replace some of its fields."""
        return self.holding(list(map(function, self.parts, *(x.parts for x in others))))

    def holding(self, parts: Sequence[U]) -> "Stacks[U]":
        """With the same members, and other parts."""
        return Stacks(tuple(parts), self.members, self.side_by_side)

    def spread(self, by_session: Any) -> "Stacks":
        """From a pytree whose leaves lead with an axis of all the sessions."""
        rows = map(np.array, self.members)
        return self.holding([jax.tree.map(lambda x, at=at: x[at], by_session) for at in rows])

    def keys(self, key: Array) -> "Stacks[Array]":
        """A PRNG key for each session."""
        return self.spread(random.split(key, self.sessions))

    def gathered(self) -> T:
        """The inverse of `spread`. Where the parts' shapes differ, zeros are added."""
        order = np.argsort(np.concatenate(self.members))

        def joined(*leaves: Any) -> Any:
            xp, widest = array_namespace(*leaves), np.max([x.shape for x in leaves], axis=0)
            more = ([(0, 0), *((0, n) for n in (widest - x.shape)[1:])] for x in leaves)
            return xp.concatenate(list(map(xp.pad, leaves, more)))[order]

        return self.parts[0] if len(self.parts) == 1 else jax.tree.map(joined, *self.parts)

    def part_of(self, session: int) -> T:
        return next(x for x, own in zip(self.parts, self.members, strict=True) if session in own)

    def __getitem__(self, session: int) -> T:
        at = next(own.index(session) for own in self.members if session in own)
        return jax.tree.map(lambda x: x[at], self.part_of(session))
