"""Stacking the sessions' models. Their lists of records are padded to one length first."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jscr.components.layout import Layout, Theta
from jscr.components.stacks import Stacks
from jscr.problem.problem import Problem
from jscr.surveys.traps.model.model import TrapModel
from jscr.surveys.traps.model.unmarked import Visits

T = TypeVar("T")

# What pads each array whose size may differ within a stack, by the end of its path. The first match
# holds. Any other array's shape is a part of what the stack's sessions have in common.
_FILLS = {
    r"calendar\.row": -1,  # no row applies on that occasion
    r"telemetry\.owner": 2**30,  # no slot's
    r"undetected\.possible|visits\.trials": 1,
    r"near_animals": -1,  # the last tile, which is blank
    r"^log_areas": -1e6,
    r"near_traps\.gaps": np.inf,
    r"(marked\.identified|sequences|singly|telemetry)\..*": 0,
    r"(sightings|unidentified)\.(cell|counted|rank|totals\.occasion|classes\.combination)": 0,
    r"visits\.(visit|rank)|guesses\.(owners|trials)": 0,
    r"detection\.\w+\.(level|matrix|random_level)": 0,
    r"^(points|columns|sines|boxes\.(middles|inside|log_density)|near_traps\.pages)": 0,
}
# The static fields that are only upper bounds, so that a stack can take the greatest.
_BOUNDS = ("listed_at_most", "visits", "most_records", "most_trials", "nodes", "step")


class SessionsModel(NamedTuple):
    """What a sampler of several sessions shows of its model."""

    layout: Layout  # of the parameters that it moves together
    sessions: Stacks[TrapModel]


def shared_layout(problem: Problem) -> Layout:
    """Of the parameters that its sessions share."""
    shared = (x for x in problem.parameters if x.name not in problem.by_session)
    return Layout((*shared, *problem.deviates), problem.classes.factors)


def stack_sessions(
    items: Sequence[T], side_by_side: bool, apart: Sequence[Hashable] | None = None
) -> Stacks[T]:
    """Of pytrees on the host. Those that differ in `apart` are kept apart, whatever their shape."""
    members = defaultdict(list)
    for at, item in enumerate(items):
        leaves, structure = jax.tree.flatten_with_path(_bounded(item, dict.fromkeys(_BOUNDS, 0)))
        shapes = (np.shape(x) if _fill(path) is None else np.ndim(x) for path, x in leaves)
        members[structure, tuple(shapes), apart[at] if apart else None].append(at)
    return stack_as(Stacks((), tuple(map(tuple, members.values())), side_by_side), items)


def stack_as(stacks: Stacks, items: Sequence[T]) -> Stacks[T]:
    """With the members of some others."""
    parts = []
    for members in stacks.members:
        bounds: dict[str, Any] = {}
        for at in members:
            _find_bounds(items[at], bounds)
        own = (_bounded(items[at], bounds) for at in members)
        parts.append(jax.tree.map_with_path(partial(_stacked, bounds), *own))
    return stacks.holding(parts)


def in_each_session(
    sessions: Stacks, function: Callable, theta: Theta, own: Sequence[str], *others: Stacks
) -> Stacks:
    """`function` of each session, its own `Theta`, and its items in the others.

    The vectors that are named in `own` have an entry for each session, on their last axis.
    """
    entries = {x: jax.numpy.moveaxis(theta[x], -1, 0)[..., None] for x in own if x in theta}
    return sessions.map(
        lambda session, entry, *rest: function(session, {**theta, **entry}, *rest),
        sessions.spread(entries),
        *others,
    )


def _fill(path: tuple) -> float | None:
    name = jax.tree_util.keystr(path, simple=True, separator=".")
    return next((x for end, x in _FILLS.items() if re.search(rf"(^|\.)({end})$", name)), None)


def _stacked(bounds: Mapping[str, Any], path: tuple, *leaves: Any) -> np.ndarray:
    arrays = list(map(np.asarray, leaves))
    if len({array.shape for array in arrays}) == 1:
        return np.stack(arrays)
    widest = np.max([array.shape for array in arrays], axis=0)
    fill = bounds["visits"] if str(path[-1]) == ".visit" else _fill(path)
    stack = np.full((len(arrays), *widest), fill, np.result_type(*arrays))
    for row, array in zip(stack, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return stack


def _children(node: Any) -> dict[str, Any]:
    """Of the dataclasses that are pytrees: the fields that are not static."""
    if not is_dataclass(node):
        return {}
    return {x.name: getattr(node, x.name) for x in fields(node) if not x.metadata.get("static")}


def _own_bounds(node: Any) -> dict[str, Any]:
    names = [x.name for x in fields(node) if x.metadata.get("static")] if is_dataclass(node) else []
    found = {name: getattr(node, name) for name in names if name in _BOUNDS}
    return {name: value for name, value in found.items() if value is not None}


def _find_bounds(node: Any, bounds: dict[str, Any]) -> None:
    for name, value in _own_bounds(node).items():
        bounds[name] = max(value, bounds.get(name, value))
    for child in _children(node).values():
        _find_bounds(child, bounds)


def _bounded(node: Any, bounds: Mapping[str, Any]) -> Any:
    if not is_dataclass(node):
        return node
    changes = {name: _bounded(child, bounds) for name, child in _children(node).items()}
    changes |= {name: bounds[name] for name in _own_bounds(node)}
    if isinstance(node, Visits):
        changes["visit"] = np.where(node.visit == node.visits, bounds["visits"], node.visit)
    return replace(node, **changes)  # type: ignore[type-var]
