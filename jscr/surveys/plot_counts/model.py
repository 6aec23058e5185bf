"""Counts of the animals present in plots, as JAX pytrees. Coordinates are from the origin."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array, random
from jax.scipy.special import gammaln, xlog1py, xlogy
from jaxtyping import Bool, Float, Int, UInt32

from jscr.components.abundance import Abundance, PoissonSize
from jscr.components.arrays import Leaf
from jscr.components.habitat import Habitat
from jscr.components.layout import Layout, LinearPredictor, Theta
from jscr.components.pytrees import pytree, static
from jscr.simulation.fixed_shape import SimulatedData
from jscr.surveys.plot_counts.counting import Counting
from jscr.surveys.plot_counts.movement import MovementModel, Plane, build_plane, build_stream
from jscr.surveys.plot_counts.problem import PlotProblem
from jscr_kernels.draws import random_bits, unit
from jscr_kernels.paths import Paths, Trials, occupancy_of


@pytree
class Availability:
    phi: LinearPredictor | None  # None where every animal is always available
    occasions: int = static()

    def draw_stays(self, bits: UInt32[Array, " slots"], theta: Theta) -> Int[Array, " slots"]:
        if self.phi is None:
            return jnp.full(bits.shape, self.occasions, jnp.int32)
        still_there = unit(bits) < jnp.cumprod(self._chances(theta))[:, None]
        return 1 + still_there.sum(0, dtype=jnp.int32)

    def terms(self, theta: Theta, available: Int[Array, " occasions"]) -> list[Array]:
        """Of the log density of the stays, given how many animals each occasion has."""
        phi, sizes = self._chances(theta), available.astype(float)
        return [xlogy(sizes[1:], phi), xlog1py(sizes[:-1] - sizes[1:], -phi)]

    def _chances(self, theta: Theta) -> Array:
        assert self.phi is not None
        return jnp.broadcast_to(self.phi(theta).ravel(), self.occasions - 1)


@pytree
class PlotCounts:
    """The counts, given how many animals were in each plot.

    An occupancy is by (rings x plots, occasions). Counts come and go as a survey's `tallies` are
    laid out: by (plots, occasions, columns).
    """

    tallies: Int[Leaf, "columns plots occasions"]
    made: Bool[Leaf, "columns plots occasions"]
    radii: Float[Leaf, "rings+1 plots 1"] | None
    detection: LinearPredictor
    levels: int = static()  # of the detection parameter within a visit
    counting: Counting = static()

    @property
    def seen(self) -> Int[Array, "trials plots occasions"]:
        return self.counting.arranged(self.tallies).sum(1, dtype=jnp.int32)

    def with_counts(self, tallies: Array) -> "PlotCounts":
        return replace(self, tallies=jnp.moveaxis(tallies, -1, 0).astype(jnp.int32) * self.made)

    def trials(self, theta: Theta) -> Trials:
        seen, log_miss = self.seen, self._log_chances(theta)[1].sum(0)
        elsewhere = (0, 1), (0, 0)
        seen = jnp.pad(seen, ((0, 0), *elsewhere)).reshape(len(seen), -1).T
        return Trials(seen, jnp.pad(log_miss, elsewhere).ravel())

    def terms(self, theta: Theta, occupancy: Array) -> Float[Array, "plots occasions"]:
        """The part of the log-likelihood that holds the parameters."""
        log_chance, log_miss = self._log_chances(theta)
        found = (self.counting.arranged(self.tallies) * log_chance).sum((0, 1))
        return found + ((occupancy - self.seen) * log_miss).sum(0)

    def log_likelihood(self, theta: Theta, occupancy: Array) -> Float[Array, "plots occasions"]:
        """Of each visit, all its rings together; 0 where there was none."""
        ways = (gammaln(occupancy + 1.0) - gammaln(occupancy - self.seen + 1.0)).sum(0)
        orders = gammaln(self.counting.arranged(self.tallies) + 1.0).sum((0, 1))
        by_ring = self.terms(theta, occupancy) + ways - orders
        return by_ring.reshape(-1, *self.made.shape[1:]).sum(0)

    def simulate(self, key: Array, theta: Theta, occupancy: Array) -> Array:
        """Counts of these animals: for a posterior draw, a replicate of the survey."""
        chances = self._chances(theta)
        present = jnp.broadcast_to(occupancy, chances[:, 0].shape).astype(chances.dtype)
        outcomes = random.multinomial(key, present, jnp.moveaxis(chances, 1, -1))
        return self._as_tallies(jnp.moveaxis(outcomes, -1, 1)).astype(jnp.int32)

    def means(self, theta: Theta, occupancy: Array) -> Array:
        return self._as_tallies(self._chances(theta) * occupancy)

    def _chances(self, theta: Theta) -> Array:
        """Of each outcome of each trial, the last of which is a miss."""
        log_chance, log_miss = self._log_chances(theta)
        chances = jnp.exp(log_chance) * self.counting.arranged(self.made)
        return jnp.concatenate([chances, jnp.exp(log_miss)[:, None]], axis=1)

    def _as_tallies(self, outcomes: Array) -> Array:
        return jnp.moveaxis(outcomes[:, :-1].reshape(self.made.shape), 0, -1)

    def _log_chances(self, theta: Theta) -> tuple[Array, Array]:
        """Of each outcome of each trial, and of each trial's miss."""
        value = jnp.broadcast_to(self.detection(theta), (self.levels, *self.made.shape[1:]))
        if self.detection.link == "logit":  # a sigmoid rounds to 0 or 1 long before it gets there
            limits = jnp.finfo(value.dtype)
            value = jnp.clip(value, limits.tiny, 1 - limits.epsneg)
        log_chance, log_miss = self.counting.log_chances(jnp, value, self.made, self.radii)
        arranged = self.counting.arranged(log_chance)
        return arranged, log_miss.reshape(len(arranged), *arranged.shape[2:])


def build_plot_counts(problem: PlotProblem) -> PlotCounts:
    survey, shapes, counting = problem.survey, problem.shapes, problem.counting
    return PlotCounts(
        tallies=np.moveaxis(survey.tallies, -1, 0),
        made=np.moveaxis(survey.made, -1, 0),
        radii=None if shapes is None or shapes.radii is None else shapes.radii[..., None],
        detection=LinearPredictor.of(problem.detection, problem.detection.row),
        levels=len(counting.levels or survey.columns),
        counting=counting,
    )


@pytree
class PlotModel:
    ground: MovementModel
    availability: Availability
    counts: PlotCounts
    abundance: Abundance
    poisson: PoissonSize | None
    layout: Layout

    def log_mean(self, theta: Theta) -> Array | None:
        """Of N, where that is Poisson."""
        if self.poisson is None or not isinstance(self.ground, Plane):
            return None
        return self.poisson.log_mean(theta, self.ground.surface, self.ground.movement(theta).trend)

    def psi(self, theta: Theta) -> Array | None:
        """None where it is integrated out."""
        if self.poisson and (log_mean := self.log_mean(theta)) is not None:
            return self.poisson.psi(log_mean)
        return theta["psi"][0] if "psi" in theta else None

    def size_terms(self, theta: Theta, size: Array) -> list[Array]:
        """Those of the density of N that hold a parameter."""
        terms = self.abundance.log_density(size, self.psi(theta))
        if self.poisson and (log_mean := self.log_mean(theta)) is not None:
            terms.append(self.poisson.log_remainder(log_mean, 0))
        return terms

    @property
    def occasions(self) -> int:
        return self.availability.occasions

    @property
    def plots(self) -> int:
        """Each ring counts as one."""
        return self.counts.counting.arranged(self.counts.made).shape[2]

    def with_data(self, tallies: Array) -> "PlotModel":
        """For other counts of (plots, occasions, columns), which may be traced."""
        return replace(self, counts=self.counts.with_counts(tallies))

    def draw_paths(
        self, bits: UInt32[Array, "2*occasions+1 slots"], theta: Theta, centers: Array
    ) -> Paths:
        """Stays and places for these centres, from their prior."""
        for_places = bits[1:].reshape(2, self.occasions, -1)
        places = self.ground.draw_places(for_places, self.ground.movement(theta), centers)
        return Paths(centers, self.availability.draw_stays(bits[0], theta), *places)

    def by_plot(self, occupancy: Array) -> Array:
        """From the kernels' cells to (plots, occasions)."""
        return occupancy.reshape(-1, self.occasions)[:-1]

    def simulate_paths(
        self, key: Array, theta: Theta, size: Array | int
    ) -> tuple[Array, Paths, Array]:
        """The counts and paths of `size` animals, and whether all their centres could be drawn."""
        ground, slots = self.ground, self.abundance.slots
        for_centers, for_paths, for_counts = random.split(key, 3)
        movement, shape = ground.movement(theta), (2 * self.occasions + 1, slots)
        centers, valid = ground.draw_centers(for_centers, movement, jnp.asarray(size), slots)
        paths = self.draw_paths(random_bits(for_paths, shape), theta, centers)
        paths = paths._replace(stays=jnp.where(jnp.arange(slots) < size, paths.stays, 0))
        occupancy = self.by_plot(occupancy_of(paths, self.plots))
        return self.counts.simulate(for_counts, theta, occupancy), paths, valid

    def simulate(self, key: Array, theta: Theta, size: Array) -> SimulatedData:
        counts, paths, valid = self.simulate_paths(key, theta, size)
        locations = self.ground.location(paths.centers)
        available = paths.available.sum(1, dtype=jnp.int32)
        return SimulatedData(counts, counts.sum(), locations, valid, available)

    @property
    def habitat(self) -> Habitat:
        assert isinstance(self.ground, Plane)
        return self.ground.habitat


def build_plot_model(problem: PlotProblem) -> PlotModel:
    """Its leaves are NumPy arrays, until `on_device`. A Beta prior on psi is integrated out."""
    shapes, phi = problem.psi_shapes, problem.phi
    staying = LinearPredictor.of(phi, phi.row) if phi else None
    build_ground = build_stream if problem.segments else build_plane
    sampled = [p for p in problem.parameters if not (shapes and p.name == "psi")]
    return PlotModel(
        ground=build_ground(problem, problem.origin),
        availability=Availability(staying, len(problem.survey.occasions)),
        counts=build_plot_counts(problem),
        abundance=Abundance(None, problem.M, shapes, counts_marked=False),
        poisson=PoissonSize(problem.area, 0.0, problem.M) if problem.D0 else None,
        layout=Layout((*sampled, *problem.deviates), ()),
    )
