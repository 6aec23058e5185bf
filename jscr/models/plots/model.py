"""The parts of one problem of plots, put together. Coordinates are from `origin_of(problem)`."""

from dataclasses import replace

from jax import Array
from jaxtyping import UInt32

from jscr.models.detection import Linear
from jscr.models.model import origin_of
from jscr.models.parameters import Layout, Theta
from jscr.models.plots.availability import Availability
from jscr.models.plots.counts import PlotCounts, build_plot_counts
from jscr.models.plots.movement import Ground
from jscr.models.plots.plane import build_plane
from jscr.models.plots.stream import build_stream
from jscr.models.population import Abundance
from jscr.models.pytrees import pytree, static
from jscr.problem.plots.problem import PlotProblem
from jscr_kernels.paths import Paths


@pytree
class PlotModel:
    ground: Ground
    availability: Availability
    counts: PlotCounts
    abundance: Abundance
    layout: Layout = static()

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


def build_plot_model(problem: PlotProblem) -> PlotModel:
    """Its leaves are NumPy arrays, until `on_device`. A Beta prior on psi is integrated out."""
    shapes, phi = problem.psi.priors[0].beta_shapes, problem.phi
    build_ground = build_stream if problem.segments else build_plane
    return PlotModel(
        ground=build_ground(problem, origin_of(problem)),
        availability=Availability(
            Linear.of(phi, phi.row) if phi else None, len(problem.survey.occasions)
        ),
        counts=build_plot_counts(problem),
        abundance=Abundance(None, problem.M, shapes, counts_marked=False),
        layout=Layout(tuple(p for p in problem.parameters if not (shapes and p.name == "psi")), ()),
    )
