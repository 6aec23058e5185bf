"""The parts of one problem, put together. Coordinates are measured from `origin_of(problem)`."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int

from jscr.models.counts import Counts, build_counts
from jscr.models.density import Surface, build_surface
from jscr.models.detection import Detection, build_detection
from jscr.models.habitat import Centers, Habitat, build_habitat
from jscr.models.marks import Marked, build_marked
from jscr.models.parameters import Layout, Position, Theta, share_key
from jscr.models.population import Abundance
from jscr.models.pytrees import Leaf, pytree, static
from jscr.models.sightings import Sightings, build_sightings, build_visits
from jscr.models.values import Values, for_classes
from jscr.problem import Problem
from jscr_kernels.rates import Sources


@pytree
class Model:
    habitat: Habitat
    surface: Surface | None
    detection: Detection
    class_levels: Int[Leaf, "classes factors"]
    marked: Marked | None
    # The next three are None where every animal is identified.
    abundance: Abundance | None
    counts: Counts | None
    sightings: Sightings | None  # and this one where no sampler needs them
    layout: Layout = static()

    def values(self, theta: Theta) -> Values:
        detection = self.detection
        cells, baseline = detection.effort.shape, detection.baseline(theta)
        shares = jnp.ones(len(self.class_levels))
        for column, factor in enumerate(self.layout.factors):
            shares *= theta[share_key(factor)][self.class_levels[:, column]]
        identified = detection.identified
        return Values(
            sigma=detection.sigma(theta)[:, 0, 0],
            baseline=jnp.broadcast_to(baseline, (len(baseline), *cells)),
            identified=jnp.broadcast_to(identified(theta)[0], cells) if identified else None,
            shares=shares,
            trend=self.surface.trend(theta[self.surface.coefficients]) if self.surface else None,
            psi=theta["psi"][0] if "psi" in theta else None,
            psi_marked=theta["psi_marked"][0] if "psi_marked" in theta else None,
        )

    def values_at(self, position: Position) -> Values:
        return self.values(self.layout.constrain(position))

    def sources(self, values: Values, centers: Centers, classes: Array, present: Array) -> Sources:
        """Animals as the rate sums take them."""
        strata = self.detection.strata
        members = jnp.arange(strata)[:, None] == classes if strata > 1 else True
        weights = jnp.atleast_2d(members & present).astype(float)
        return Sources(self.habitat.location(centers), for_classes(values.sigma, classes), weights)

    def log_relative_at(self, values: Values, pixels: Array) -> Array:
        """`log_relative` of categorical centres, by their pixels."""
        return self.log_relative(values, self.habitat.middle_of_cell(pixels))

    def log_relative(self, values: Values, centers: Centers) -> Array:
        """The density of centres that are in the space, over that of a uniform one."""
        if self.surface is None or values.trend is None:
            return jnp.zeros(centers.shape[:-1])
        return self.surface.log_relative(self.habitat, values.trend, centers)

    def log_density(self, values: Values, centers: Centers) -> Array:
        """The density of centres, anywhere in the plane."""
        density = self.log_relative(values, centers) - self.habitat.log_area
        return jnp.where(self.habitat.contains(centers), density, -jnp.inf)


def origin_of(problem: Problem) -> np.ndarray:
    """The middle of the traps. In float32 a UTM northing has steps of half a metre."""
    return (problem.survey.xy.min(0) + problem.survey.xy.max(0)) / 2


def build_model(problem: Problem, *, integrate_psi: bool, list_sightings: bool) -> Model:
    """A model whose leaves are NumPy arrays in float64. `on_device` makes it fit to use."""
    survey, origin = problem.survey, origin_of(problem)
    detection, cell = build_detection(problem, origin)
    abundance = counts = sightings = shapes = None
    if problem.marks != "all" and survey.counts is not None:
        shapes = problem.psi.priors[0].beta_shapes if integrate_psi else None
        abundance = Abundance(problem.M - problem.marked_slots, shapes)
        counts = build_counts(survey.counts, cell, detection)
        if list_sightings:
            sightings = build_sightings(survey.counts, cell, survey.effort)
        if sightings and not detection.observation.additive:
            visits = build_visits(survey.counts, survey.effort, int(survey.effort.max(initial=1)))
            sightings = replace(sightings, visits=visits)
    parameters = tuple(p for p in problem.parameters if not (shapes and p.name == "psi"))
    return Model(
        habitat=build_habitat(problem.space, origin),
        surface=build_surface(problem.density, problem.space, origin) if problem.density else None,
        detection=detection,
        class_levels=problem.classes.levels,
        marked=build_marked(problem, cell, origin) if problem.marked_slots else None,
        abundance=abundance,
        counts=counts,
        sightings=sightings,
        layout=Layout(parameters, problem.classes.factors),
    )
