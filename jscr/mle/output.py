"""What a fit by maximum likelihood reports: estimates, Wald intervals, warnings and files."""

from collections.abc import Callable, Iterator
from dataclasses import asdict

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import shapely
from jax import Array
from jax.nn import logsumexp
from scipy.special import expit, logit

from jscr.components.distributions import POSITIVE, UNIT
from jscr.components.parameters import PARAMETERS, base_name
from jscr.data.writing import table_text
from jscr.faults import listing
from jscr.mle.optimize import Maximum, compiled
from jscr.problem.problem import Problem
from jscr.results.checks import FitWarning, SurveyChecks
from jscr.results.density import Cells, density_files, density_unit
from jscr.results.folder import RECORD, content_digest
from jscr.results.report import render
from jscr.results.report.maps import MapFrame, density_maps, shown_maps
from jscr.results.report.methods import with_references
from jscr.results.saved import Record, common_record, record_content
from jscr.results.summary import readable_estimates
from jscr.results.warnings import edge_warnings
from jscr.space import map_grid
from jscr.space.grids import BORDER_NUDGE, MapGrid, even_nodes

_Z = 1.959964
_NODES = 200_000  # on which a density surface is integrated
_ALIKE = 1e-3  # the relative difference between a mixture's levels that is none
_WIDEST = 1_000  # the ratio of the ends of an interval that still says something


def estimates(maximum: Maximum) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The summary, and the covariance of the estimates on their natural scales."""
    problem, layout = maximum.problem, maximum.likelihood.layout
    by_key = {key: own for key, own in problem.reported_names.items() if key != "psi"}
    names = ["N", "D", *(name for own in by_key.values() for name in own)]
    names += [f"N[{name}]" for name in problem.regions]
    shares, space = region_shares(problem), problem.space
    assert space is not None

    def reported(position: Array) -> Array:
        theta = layout.constrain(position[: layout.size])
        size = maximum.likelihood.expected_size(position)
        density = size * problem.area_unit / space.area
        parts = [jnp.stack([size, density]), *(theta[key] for key in by_key)]
        return jnp.concatenate([*parts, size * shares(theta.get("beta_density"))])

    values, slopes = _with_slopes(reported, maximum)
    covariance = slopes @ maximum.optimum.covariance @ slopes.T
    errors = np.where(slopes.any(1), np.sqrt(np.diag(covariance)), 0)
    ends = map(_interval, names, values, errors)
    rows = [(value, error, *own) for value, error, own in zip(values, errors, ends, strict=True)]
    index = pd.Index(names, name="parameter")
    summary = pd.DataFrame(rows, index, ["estimate", "se", "lower", "upper"])
    return summary, pd.DataFrame(covariance, index, names)


def expected_density(maximum: Maximum, cells: Cells) -> pd.DataFrame:
    problem, layout = maximum.problem, maximum.likelihood.layout
    areas = cells.labels["area"].to_numpy()
    matrix = problem.density.design.matrix(cells.covariates()) if problem.density else None

    def surface(position: Array) -> Array:
        logs = jnp.zeros(len(areas))
        if matrix is not None:
            logs += matrix @ layout.constrain(position[: layout.size])["beta_density"]
        return maximum.likelihood.expected_size(position) * jnp.exp(logs - logsumexp(logs, b=areas))

    values, slopes = _with_slopes(surface, maximum)
    errors = np.sqrt(((slopes @ maximum.optimum.covariance) * slopes).sum(1))
    return cells.labels.assign(expected=values, expected_se=errors)


def _with_slopes(function: Callable[[Array], Array], maximum: Maximum) -> tuple[np.ndarray, ...]:
    with jax.enable_x64(True):
        both = compiled(lambda position: (function(position), jax.jacfwd(function)(position)))
        return tuple(map(np.asarray, both(maximum.optimum.position)))


def _interval(name: str, value: float, error: float) -> np.ndarray:
    """Wald's, on the scale of the link."""
    base, reach = base_name(name), _Z * error * np.array([-1, 1])
    otherwise = UNIT if base == "share" else POSITIVE
    low, high = PARAMETERS[base].range if base in PARAMETERS else otherwise
    if not error or low == -np.inf:
        return value + reach
    with np.errstate(all="ignore"):
        if high == np.inf:
            return low + (value - low) * np.exp(reach / (value - low))
        width, share = high - low, (value - low) / (high - low)
        return low + width * expit(logit(share) + reach / (width * share * (1 - share)))


def region_shares(problem: Problem) -> Callable[[Array | None], Array]:
    """A function of the density's coefficients, with an entry for each region."""
    space, regions = problem.space, list(problem.regions.values())
    if space is None or not regions:
        return lambda _: jnp.zeros(0)
    points, weights, pixel = even_nodes(space, _NODES if problem.density else 1)
    nudged = (points + BORDER_NUDGE * np.sqrt(space.area)).T
    inside = np.array([shapely.contains_xy(region, *nudged) for region in regions]) * weights
    if not space.categorical:
        for own, region in zip(inside, regions, strict=True):
            part = shapely.intersection(region, space.geometry)
            if not own.any():  # smaller than the nodes' spacing
                own[shapely.distance(region, shapely.points(points)).argmin()] = 1
            own *= part.area / own.sum()  # so that only the surface is approximated, not the area
    if problem.density is None:
        return lambda _: jnp.asarray(inside.sum(1) / weights.sum())
    matrix = problem.density.design.matrix(space.covariates_at(points, pixel))

    def shares(coefficients: Array | None) -> Array:
        logs = matrix @ coefficients
        return inside @ jnp.exp(logs - logsumexp(logs, b=weights))

    return shares


def maximum_files(maximum: Maximum, checks: SurveyChecks, seconds: float) -> dict[str, bytes]:
    """By name. They are made in memory, so that a full disk does not cost the result."""
    problem, (summary, covariance) = maximum.problem, estimates(maximum)
    assert problem.space is not None
    grid = map_grid(problem.space, problem.config.output.map_cells)
    density = expected_density(maximum, Cells.of(problem, grid))
    record = _record(maximum, checks, summary) | {"seconds": {"total": seconds}}
    tables = {"summary.csv": summary, "covariance.csv": covariance}
    files = {name: table_text(table.reset_index()).encode() for name, table in tables.items()}
    files |= density_files(density, grid, problem)
    files["report.html"] = _report(maximum, checks, summary, record, grid, density).encode()
    digests = {name: content_digest(content) for name, content in files.items()}
    return files | {RECORD: record_content(record, digests)}


def _record(maximum: Maximum, checks: SurveyChecks, summary: pd.DataFrame) -> Record:
    optimum, warnings = maximum.optimum, tuple(maximum_warnings(maximum, checks, summary))
    converged = optimum.reached and bool(np.isfinite(optimum.covariance).all())
    converged &= not maximum.out_of_time
    unfinished = "max_seconds" if maximum.out_of_time else "stalled"
    factors = maximum.problem.classes.factors
    mixture = [name for factor in factors if not factor.recorded for name in factor.share_names]
    return common_record(maximum.problem, "ml") | {
        **({"mixture_shares": mixture} if mixture else {}),
        "ending": "converged" if converged else unfinished,
        "converged": converged,
        "warnings": [asdict(warning) for warning in warnings],
        "device": maximum.device,
        "algorithm": "L-BFGS",
        "log_likelihood": optimum.log_likelihood,
        "parameters": len(optimum.position),
        "aic": 2 * (len(optimum.position) - optimum.log_likelihood),
        "nodes": maximum.likelihood.nodes,
    }


def _report(
    maximum: Maximum,
    checks: SurveyChecks,
    summary: pd.DataFrame,
    record: Record,
    grid: MapGrid,
    density: pd.DataFrame,
) -> str:
    problem, config = maximum.problem, maximum.problem.config
    how = "We maximized the likelihood"
    if nodes := maximum.likelihood.nodes:
        how += (
            f", with N Poisson and the centres summed over {nodes:,} points (Borchers and "
            "Efford 2008),"
        )
    how += (
        f" with jscr {record['versions']['jscr']}. Intervals are Wald's, at 95%, on the scale of "
        "each parameter's link."
    )
    figures = {
        "Log-likelihood": f"{record['log_likelihood']:,.2f}",
        "Parameters": str(record["parameters"]),
        "AIC": f"{record['aic']:,.2f}",
    }
    facts = {"Survey and model": checks.facts(), "The maximum": figures}
    fitted = {"facts": facts, "choices": problem.choices, "config": config.to_toml()}
    methods = with_references(" ".join([*checks.sentences(), how]))
    sections = [("methods", "Methods", methods), ("fitted", "What was fitted", fitted)]
    if problem.density:
        maps = density_maps(MapFrame(problem, grid), density, ["expected"], checks.sites)
        sections.insert(0, ("maps", "Map", shown_maps(maps, problem, grid)))
    return render(
        "maximum.html",
        title=config.file.name if config.file else None,
        density_unit=density_unit(config),
        rows=readable_estimates(summary),
        warnings=record["warnings"],
        notes=problem.notes,
        sections=sections,
    )


def maximum_warnings(
    maximum: Maximum, checks: SurveyChecks, summary: pd.DataFrame
) -> Iterator[FitWarning]:
    optimum = maximum.optimum
    if maximum.out_of_time:
        undone = "checked its grid" if optimum.reached else "reached the peak"
        message = f"The search used up its time before it had {undone}."
        yield FitWarning("out_of_time", message, "Raise or remove [sampler] max_seconds.")
    elif not optimum.reached or np.isnan(optimum.covariance).any():
        yield FitWarning(
            "no_maximum",
            "The likelihood has no clear peak, so these are not reliable estimates.",
            "Some parameter is at the end of its range, or the data cannot tell it from another. "
            "Simplify the formulas, or fit by MCMC with informative priors.",
        )
    elif not maximum.grid_settled:
        yield FitWarning(
            "grid_too_coarse",
            f"With {maximum.likelihood.nodes:,} nodes, halving the grid still moved the estimates.",
            "Leave out the parts of the state space that are far from every trap.",
        )
    for parameter in (p for p in maximum.problem.parameters if p.order):
        lower, upper = parameter.ordered_pair(summary["estimate"][list(parameter.names)].to_numpy())
        if upper - lower < _ALIKE * (lower or 1):
            yield FitWarning(
                "mixture_at_bound",
                f"The search ended at the limit of {parameter.order_text}, so the two classes do "
                "not differ in that, and the standard errors do not hold.",
                "Take h2 out of that formula.",
            )
    if not checks.information(None):
        lack = "No animal was recorded at more than one place."
        remedy = "Fix sigma under [priors], from home ranges measured elsewhere, or add telemetry."
        yield FitWarning("N_not_identified", f"N is not identified by the data. {lack}", remedy)
    positive = summary[(summary["lower"] >= 0) & ~summary.index.str.startswith("beta_")]
    if len(vague := positive.index[positive["upper"] > _WIDEST * positive["lower"]]):
        message = f"The data say too little about {listing(vague)} for a Wald interval to hold."
        yield FitWarning("wide_interval", message, "Simplify the formulas, or fit by MCMC.")
    as_draws = {str(name): np.array([value]) for name, value in summary["estimate"].items()}
    yield from edge_warnings(checks, as_draws)
