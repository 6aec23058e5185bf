"""The true values of several sessions: what `[truth]` gives each, and drawing the rest together."""

from collections.abc import Sequence
from dataclasses import replace

import jax.numpy as jnp
from jax import Array, random

from jscr.components.parameters import base_name, split_name
from jscr.components.stacks import Stacks
from jscr.config.sections import Truth
from jscr.faults import Faults, suggestion
from jscr.simulation.truth import (
    TrueValues,
    TruthSource,
    draw_theta,
    draw_truth,
    try_truth,
    until_valid,
)

# The names in each group settle one number of animals.
_SETTLING = (("N", "D", "psi", "D0"), ("m", "psi_marked"))


def session_truths(truth: Truth, labels: Sequence[str], faults: Faults) -> list[Truth]:
    """A value such as `N[2005]` is that session's, and one with no label serves the others."""
    own: dict[str, dict[str, float]] = {label: {} for label in labels}
    common = {}
    for name, value in truth.values.items():
        base, label = split_name(name)
        if label is None or not any(base in names for names in _SETTLING):
            common[name] = value
        elif label in own:
            own[label][base] = value
        else:
            remedy = suggestion(name, [f"{base}[{label}]" for label in labels])
            faults.add(f"[truth] {name}", f"There is no session {label}.", remedy)

    def with_common(values: dict[str, float]) -> Truth:
        settled = {name for names in _SETTLING if values.keys() & names for name in names}
        others = {name: x for name, x in common.items() if base_name(name) not in settled}
        return Truth(from_prior=truth.from_prior, **others, **values)

    return list(map(with_common, own.values()))


def draw_truths(
    shared: TruthSource, sources: Stacks[TruthSource], key: Array
) -> Stacks[TrueValues]:
    """`shared` has the parameters that all sessions have in common."""
    # A D0 of them all must keep every session's N within its bounds.
    is_joint = "D0" in shared.theta

    def attempt(key: Array) -> Stacks[TrueValues]:
        for_shared, for_each = random.split(key)
        theta = draw_theta(shared, for_shared)

        def own(source: TruthSource, key: Array) -> TrueValues:
            given = {name: theta.get(name, values) for name, values in source.theta.items()}
            return (try_truth if is_joint else draw_truth)(replace(source, theta=given), key)

        return sources.map(own, sources.keys(for_each))

    def all_valid(truths: Stacks[TrueValues]) -> Array:
        return jnp.concatenate([part.valid for part in truths.parts]).all()

    return until_valid(attempt, all_valid, key) if is_joint else attempt(key)


def settled(source: TruthSource, truth: TrueValues) -> TruthSource:
    """A source that leaves nothing to draw, and gives these values."""
    given = {"theta": truth.theta, "size": truth.size, "marked": truth.marked}
    return replace(source, **given, poisson=None, surface=None, priors=None)  # type: ignore[arg-type]
