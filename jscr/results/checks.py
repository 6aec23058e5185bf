"""What a kind of survey supplies to the checks and the report."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple

import numpy as np
import shapely
import xarray as xr
from scipy.special import stdtrit

from jscr.components.density_formula import WIDENING
from jscr.components.detection.base import Ranges
from jscr.components.parameters import PARAMETERS
from jscr.data import Survey
from jscr.faults import listing
from jscr.mcmc.identity import digest, former_labels
from jscr.mcmc.run import Run, Sample
from jscr.problem.problem import Problem, SomeProblem
from jscr.results.correlogram import Correlogram
from jscr.results.replicates import Replicates
from jscr.results.summary import in_words, readable
from jscr.results.verdict import FitWarning

MIN_P = 0.01
MIN_POINTWISE_DRAWS = 100  # importance sampling with fewer is of no use


@dataclass(frozen=True)
class Discrepancy:
    """A posterior predictive check by a realized discrepancy T (Gelman et al. 1996).

    Attributes:
        title: What is compared, for the report.
        observed: T(y, theta) of the real records in each draw, (draws,).
        simulated: T(y_rep, theta) of records simulated from the same draw, (draws,).
        through_detection: Whether a misfit here can reach N only through the detection parameters.
        replicates: The totals that were compared, where they are kept for ArviZ.
    """

    title: str
    observed: np.ndarray  # (draws,)
    simulated: np.ndarray
    through_detection: bool = False
    replicates: Replicates | None = None

    @property
    def excess(self) -> float:
        """How many times as far from the model the real records are as simulated ones: c-hat."""
        return float(self.observed.mean() / max(self.simulated.mean(), 1e-9))

    @property
    def p_value(self) -> float:
        """How often simulated records are further from the model than the real. Ties count half."""
        return float(np.mean(1 + np.sign(self.simulated - self.observed)) / 2)

    @property
    def p_text(self) -> str:
        """The p-value as it is quoted."""
        p = self.p_value
        return "p < 0.01" if p < 0.01 else "p > 0.99" if p > 0.99 else f"p = {p:.2f}"

    @property
    def fails(self) -> bool:
        """A few draws may all fall on one side by chance, so their spread must bear it out."""
        excess, draws = self.observed - self.simulated, len(self.observed)
        if self.p_value >= MIN_P or draws < 4:
            return False
        return bool(excess.mean() > stdtrit(draws - 1, 1 - MIN_P) * excess.std(ddof=1))


def freeman_tukey(title: str, *tables: Any) -> tuple[str, float, float]:
    """The Freeman-Tukey discrepancy, sum (sqrt(y) - sqrt(E y))^2, which suits sparse counts.

    Args:
        title: Passed through, to label the result.
        *tables: The real, the simulated and the expected counts, all of one shape.

    Returns:
        The title, the discrepancy of the real counts, and that of the simulated ones.
    """
    real, simulated, expected = (np.sqrt(table, dtype=float) for table in tables)
    return title, float(((real - expected) ** 2).sum()), float(((simulated - expected) ** 2).sum())


def labelled_points(
    name: str,
    values: np.ndarray,
    labels: dict[str, np.ndarray],
    unit: str,
    conditional: bool,
    observed: Any,
    survey: Survey,
) -> xr.DataArray:
    """Label one kind of record's pointwise log-likelihood, as ArviZ and `jscr.compare` take it.

    Args:
        name: The kind of record, which prefixes the dimension and the coordinates.
        values: The log-likelihoods, (chains, draws, points).
        labels: Coordinates, each (points,). The first groups the points for standard errors.
        unit: What one point is, in words.
        conditional: Whether the values are conditional on the activity centres.
        observed: The records, whose digest shows whether two fits are of the same data.
        survey: The survey that they belong to.

    Returns:
        An array with the dimensions chain, draw and `{name}_point`.
    """
    point, labels = f"{name}_point", {f"{name}_{kind}": texts for kind, texts in labels.items()}
    digested, occasion = dict(labels), f"{name}_occasion"
    if occasion in labels and (former := former_labels(survey)):  # as in results of jscr 0.1.0
        digested[occasion] = np.array([former[date] for date in labels[occasion]])
    about = {
        "unit": unit,
        "conditional": int(conditional),
        "cluster": next(iter(labels)),
        "data": digest(observed, digested),
    }
    coordinates: dict[str, Any] = {kind: (point, texts) for kind, texts in labels.items()}
    coordinates |= {"chain": range(values.shape[0]), "draw": range(values.shape[1])}
    return xr.DataArray(values, coordinates, ("chain", "draw", point), attrs=about)


def points_of_sessions(name: str, arrays: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """From `labelled_points` of some sessions, by their labels. No cluster spans two of them."""
    point, cluster, labelled = f"{name}_point", f"{name}_cluster", []
    for label, array in arrays.items():
        clusters = np.char.add(f"{label}:", array[array.attrs["cluster"]].to_numpy().astype(str))
        own = {f"{name}_session": np.full(len(clusters), label), cluster: clusters}
        labelled.append(array.assign_coords({kind: (point, x) for kind, x in own.items()}))
    data = digest({label: array.attrs["data"] for label, array in arrays.items()})
    return xr.concat(labelled, point).assign_attrs(cluster=cluster, data=data)


def by_session(problem: Problem, found: Iterable[Iterable[FitWarning]]) -> Iterator[FitWarning]:
    """From the warnings of each of `problem.parts`, the weightiest of each code."""
    having: dict[str, dict[str, FitWarning]] = {}
    for label, own in zip(problem.sessions or [""], found, strict=True):
        for warning in own:
            having.setdefault(warning.code, {})[label] = warning
    for warnings in having.values():
        (label, first), *others = sorted(warnings.items(), key=lambda x: -(x[1].shift or 0))
        if len(warnings) < len(problem.parts) or len(set(map(str, warnings.values()))) > 1:
            likewise = f" Likewise in {listing(x for x, _ in others)}." * bool(others)
            first = replace(first, message=f"Session {label}: {first.message}{likewise}")
        yield first


class Reach(NamedTuple):
    """How far from a site the animals that it records may live."""

    name: str  # of the scale of movement
    scales: np.ndarray  # in each of some evenly spaced draws
    ranges: Ranges  # in multiples of it
    margin: float = 0.0  # the size of the site itself


class SurveyChecks(ABC, Generic[SomeProblem]):
    """What a kind of survey supplies to the model checks, the warnings and the report."""

    sites: ClassVar[str]  # what the survey's `traps` are
    movement: ClassVar[str | None] = None  # the name of its scale
    identifiability_note: ClassVar[str] = ""  # why N is hard to estimate
    more_information: ClassVar[str] = ""  # what field work would tell N, as a command
    maps_realized_density: ClassVar[bool] = True

    def __init__(self, problem: SomeProblem) -> None:
        self.problem = problem

    @property
    def parts(self) -> Sequence["SurveyChecks"]:
        """Those of each session."""
        return [self]

    @abstractmethod
    def predictive_checks(self, run: Run) -> tuple[Discrepancy, ...]:
        """Posterior predictive checks, from the run's snapshots."""

    @abstractmethod
    def log_likelihood(self, run: Run) -> xr.Dataset:
        """Pointwise, with a variable for each kind of record, from `labelled_points`."""

    @abstractmethod
    def information(self, correlogram: Correlogram | None) -> tuple[str, ...]:
        """What in the data tells N, each as a phrase."""

    @abstractmethod
    def facts(self) -> dict[str, str]:
        """The survey and the model, as short labelled lines."""

    @abstractmethod
    def sentences(self) -> Iterator[str]:
        """The same, for a paper's methods."""

    @abstractmethod
    def poor_fit_remedy(self, failed: Sequence[Discrepancy]) -> str:
        """What this model could gain, to pass these checks."""

    def warnings(self, sample: Sample) -> Iterator[FitWarning]:
        """Those that are peculiar to this kind of survey."""
        return iter(())

    def sampler_warnings(self, run: Run) -> Iterator[FitWarning]:
        """Those that are peculiar to its samplers."""
        return iter(())

    def correlogram(self, sample: Sample) -> Correlogram | None:
        """Moran's I of the counts by distance, where their correlation is what identifies N."""
        return None

    def reach(self, sample: Sample) -> Reach | None:
        """The scale of movement in one session, for checking the buffer. None if there is none."""
        return None

    def edge_bias(self, sample: Sample, region: shapely.Geometry) -> np.ndarray | None:
        """The bias of log D in some evenly spaced draws, if animals live beyond `region`."""
        return None

    def effective_areas(self, thetas: Sequence[Mapping[str, np.ndarray]]) -> np.ndarray | None:
        """`esa` of one session, at each of these values of the parameters."""
        return None

    @property
    def scaling_parameters(self) -> tuple[str, ...]:
        """Those that D follows by its nature. The first is the one that `information` is about."""
        return ()

    def lack_of_information(self, correlogram: Correlogram | None) -> str:
        """Why nothing tells N."""
        return ""

    def has_pointwise_draws(self, run: Run) -> bool:
        """Whether the run kept enough snapshots for importance sampling."""
        return run.snapshots is not None and run.snapshots.draws["N"].size >= MIN_POINTWISE_DRAWS

    def unknown_facts(self) -> dict[str, str]:
        """What a paper's methods need and the config does not say, by the key that would."""
        return {}

    @property
    def site_words(self) -> str:
        """`sites`, or what stands for them in an area search."""
        return self.sites if self.problem.survey.areas is None else "searched areas"

    def area_text(self) -> str:
        """The state space's area, with its unit."""
        unit = "km²" if self.problem.config.data.units else "square units"
        ends = (readable(end(x.area for x in self.problem.parts), 4) for end in (min, max))
        return f"{' to '.join(dict.fromkeys(ends))} {unit}"

    def covariate_sentences(self) -> Iterator[str]:
        """A sentence on the model's formulas, if it has any."""
        formulas = self.problem.config.model.formulas
        if given := [f"{name} {formula}" for name, formula in formulas.items()]:
            links = (PARAMETERS[x].link if x in PARAMETERS else "log" for x in formulas)
            given = [f"{text} ({link} link)" for text, link in zip(given, links, strict=True)]
            yield f"The {'formulas were' if given[1:] else 'formula was'} {in_words(given)}."
        if process := self.problem.density and self.problem.density.process:
            yield (
                "The term gp was a Gaussian process with a Matérn 3/2 covariance, on a "
                f"Hilbert-space basis of {process.k} x {process.k} sines over the state space's "
                f"bounding box, widened {WIDENING} times (Solin and Särkkä 2020)."
            )
