"""The continuous parameters, by scalar Metropolis steps or by NUTS."""

from collections.abc import Collection
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random

from jscr.inference.blocks.conditional import Conditional, Evaluated, Terms
from jscr.inference.tuning import Tuning, nuts_reports
from jscr.models.model import Model
from jscr.models.parameters import share_key
from jscr_kernels import coordinate_walk, nuts, reflection
from jscr_kernels.coordinate_walk import WalkState, log_ratio


class Group(NamedTuple):
    """Coordinates whose change makes the same parts of the density stale."""

    fields: tuple[str, ...]  # of `Values`
    coordinates: tuple[int, ...]


def groups_of(model: Model, frozen: Collection[str] = ()) -> list[Group]:
    """Those with a free coordinate. `frozen` names fields of `Values` that must not change."""
    detection, trial = model.detection, model.detection.trial_baseline
    names = {
        "sigma": detection.sigma.names,
        "baseline": (*detection.baseline.names, *(trial.names if trial else ())),
        "marking": model.marking_names,
        "trend": (model.surface.coefficients,) if model.surface else (),
        "identified": detection.identified.names if detection.identified else (),
        "shares": tuple(share_key(factor) for factor in model.layout.factors),
        **{name: (name,) for name in ("psi", "psi_marked", "omega")},
    }
    groups, cheap = [], ["identified", "shares", "psi", "psi_marked", "omega"]
    for kind in (["sigma"], ["baseline"], ["trend"], ["marking"], cheap):
        fields = tuple(field for field in kind if field not in frozen)
        coordinates = model.layout.coordinates(*(name for field in fields for name in names[field]))
        groups += [Group(fields, coordinates)] * bool(coordinates)
    return groups


def joined(groups: list[Group]) -> Group:
    fields = tuple(field for group in groups for field in group.fields)
    return Group(fields, tuple(at for group in groups for at in group.coordinates))


def walk(
    key: Array,
    conditional: Conditional,
    current: Evaluated,
    groups: list[Group],
    tuning: Tuning,
    adapting: Array,
) -> tuple[Evaluated, dict[str, Array]]:
    step_sizes = tuning.step_size("walk", adapting)
    terms = conditional.terms_at(current)
    state = WalkState(conditional.sheared(current), terms, current)
    rates: dict[int, Array] = {}
    for group_key, (fields, chosen) in zip(random.split(key, len(groups)), groups, strict=True):
        state, info = coordinate_walk.build_kernel(chosen)(
            group_key,
            state,
            conditional.varying(fields, state.cache),
            step_sizes[jnp.array(chosen)],
        )
        rates.update(zip(chosen, info.acceptance_rate, strict=True))
    by_coordinate = [rates.get(at, jnp.zeros(())) for at in range(len(step_sizes))]
    return state.cache, {"walk": jnp.stack(by_coordinate)}


def no_u_turn(
    key: Array,
    conditional: Conditional,
    current: Evaluated,
    groups: list[Group],
    tuning: Tuning,
    adapting: Array,
) -> tuple[Evaluated, dict[str, Array]]:
    fields, chosen = joined(groups)
    evaluate, start = conditional.varying(fields, current), conditional.sheared(current)
    terms = conditional.terms_at(current)
    free = jnp.array(chosen)
    state, info = nuts.build_kernel()(
        key,
        nuts.init(start[free]),
        lambda position: log_ratio(evaluate(start.at[free].set(position))[0], terms),
        tuning.step_size("nuts", adapting),
        tuning.metric,
    )
    return evaluate(start.at[free].set(state.position))[1], nuts_reports(info)


def reflect_baseline(key: Array, conditional: Conditional, current: Evaluated) -> Evaluated:
    """Tiles hold lam0 while N changes. Reflecting it then pushes N on the way that it was going."""
    model, shear, sums = conditional.model, conditional.shear, current.sums
    if shear is None or sums is None or not model.detection.observation.is_poisson:
        return current

    def evaluate(position: Array) -> tuple[Terms, Evaluated]:
        at = current._replace(position=position)
        return conditional.terms_at(at), at

    mirror = shear.mirror(model.layout.constrain(current.position), sums)
    state = WalkState(current.position, *evaluate(current.position))
    return reflection.build_kernel(shear.coordinate)(key, state, evaluate, mirror)[0].cache
