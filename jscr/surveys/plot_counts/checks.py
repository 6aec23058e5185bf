"""Counts of the animals present in plots."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from jscr.components.detection.half_normal import HALF_NORMAL
from jscr.mcmc.run import Run, Sample
from jscr.results.checks import Discrepancy, Reach, SurveyChecks, freeman_tukey, labelled_points
from jscr.results.correlogram import Correlogram
from jscr.results.replicates import Replicates
from jscr.results.summary import several
from jscr.surveys.plot_counts.problem import PlotProblem

_COUNTINGS = {
    "binomial": "Each repeat count found each animal that was in the plot with chance p.",
    "removal": "Each pass removed each animal that was still in the plot with chance p.",
    "double-observer": "Two observers each found each animal in the plot with chance p.",
    "distance": "Detection was a half-normal function of distance with scale sigma, averaged over "
    "each band.",
}


class PlotChecks(SurveyChecks[PlotProblem]):
    sites, movement = "plots", "tau"
    more_information = "count again within a visit, or in more plots"
    identifiability_note = (
        "Many animals that are hard to find give the same counts as a few that are easy to find, "
        "unless something shows how many were missed."
    )

    def predictive_checks(self, run: Run) -> tuple[Discrepancy, ...]:
        if run.snapshots is None:
            return ()
        simulated, means = self._for_each_draw(
            run, lambda counts, key, *draw: (counts.simulate(key, *draw), counts.means(*draw))
        )
        survey, found = self.problem.survey, []
        for what, summed in (("plot", (1, 2)), (survey.heading, (0, 1)), (None, ())):
            title = f"Counts by {what}" if what else "Counts, one by one"
            tables = zip(*(x.reshape(-1, *x.shape[2:]) for x in (simulated, means)), strict=True)
            both = [
                freeman_tukey(title, *(x.sum(summed) for x in (survey.tallies, *own)))[1:]
                for own in tables
            ]
            found.append(Discrepancy(title, *np.transpose(both)))
        totals = (x.sum((-2, -1)) for x in (survey.tallies, simulated))
        found[0] = replace(found[0], replicates=Replicates("counts", "plot", survey.traps, *totals))
        return tuple(found)

    def log_likelihood(self, run: Run) -> xr.Dataset:
        if not self.has_pointwise_draws(run):
            return xr.Dataset()
        survey = self.problem.survey
        logs = self._for_each_draw(run, lambda counts, _, *draw: counts.log_likelihood(*draw))
        plot, occasion = np.nonzero(survey.effort)
        plots, occasions = np.array(survey.traps), np.array(survey.occasions)
        labels = {"plot": plots[plot], "occasion": occasions[occasion]}
        unit, observed = "the counts of one visit to one plot", (survey.tallies, survey.made)
        values = logs[..., plot, occasion].astype(np.float32)
        visits = labelled_points("visits", values, labels, unit, True, observed, survey)
        return xr.Dataset({"visits": visits})

    def information(self, correlogram: Correlogram | None) -> tuple[str, ...]:
        survey, detection = self.problem.survey, self.problem.detection.baseline
        repeated = survey.made.sum(-1).max() > 1
        found = {
            f"counts that differ in their {survey.heading}, within a visit": repeated,
            f"a known {detection.name}": all(p.fixed is not None for p in detection.priors),
        }
        return tuple(phrase for phrase, holds in found.items() if holds)

    def poor_fit_remedy(self, failed: Sequence[Discrepancy]) -> str:
        name = self.problem.detection.baseline.name
        return f"Give [model] {name} or density a formula, and look for animals in groups."

    @property
    def scaling_parameters(self) -> tuple[str, ...]:
        return self.problem.detection.baseline.name, "tau"

    def lack_of_information(self, correlogram: Correlogram | None) -> str:
        return "No visit has more than one count, so nothing shows how many animals were missed."

    def reach(self, sample: Sample) -> Reach | None:
        if (shapes := self.problem.shapes) is None:
            return None
        return Reach("tau", sample.draws["tau"].ravel(), HALF_NORMAL.ranges(), shapes.reach)

    def facts(self) -> dict[str, str]:
        problem, survey = self.problem, self.problem.survey
        return {
            "Plots": f"{len(survey.traps):,}",
            "Occasions": f"{len(survey.occasions):,}",
            "Animals counted": f"{survey.tallies.sum():,}",
            "State space": self._ground(),
            "Observation": problem.observation,
            "Availability": problem.config.model.availability,
            **self.problem.config.model.formulas,
        }

    def sentences(self) -> Iterator[str]:
        problem, survey = self.problem, self.problem.survey
        yield (
            "We fitted a spatial model of the animals present in plots (Royle et al. 2014) to "
            f"{survey.tallies.sum():,} records, from {several(len(survey.traps), 'plot')} "
            f"on {several(len(survey.occasions), 'occasion')}."
        )
        yield _COUNTINGS[problem.observation]
        yield (
            f"Activity centres were spread {'log-linearly' if problem.density else 'uniformly'} "
            f"over {self._ground()}. On each occasion an animal's place was drawn afresh from a "
            "normal kernel about its centre, with scale tau."
        )
        if problem.phi:
            yield "An animal stayed available from one occasion to the next with chance phi."
        yield from self.covariate_sentences()

    def _ground(self) -> str:
        segments = self.problem.segments
        return several(len(segments.names), "stream segment") if segments else self.area_text()

    def _for_each_draw(self, run: Run, function: Callable) -> Any:
        """`function(counts, key, theta, occupancy)`, by chain and draw."""
        import jax

        from jscr.components.arrays import on_the_cpu
        from jscr.components.pytrees import on_device
        from jscr.mcmc.devices import default_platform
        from jscr.surveys.plot_counts.model import build_plot_counts
        from jscr_kernels.compiling import quick_compile_options

        snapshots, problem = run.snapshots, self.problem
        assert snapshots is not None
        named = snapshots.draws
        theta = {p.name: np.stack([named[n] for n in p.names], -1) for p in problem.parameters}
        with on_the_cpu():
            keys = jax.random.split(
                jax.random.key(problem.config.sampler.seed), theta["tau"].shape[:2]
            )
            counts, *draws = on_device((build_plot_counts(problem), theta, snapshots.occupancy))
            by_draw = jax.vmap(jax.vmap(function, (None, 0, 0, 0)), (None, 0, 0, 0))
            compiled = jax.jit(by_draw, compiler_options=quick_compile_options(default_platform()))
            return jax.device_get(compiled(counts, keys, *draws))
