"""What was understood of a config and its tables, for a person to check against the field notes."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
import shapely

from jscr.faults import Columns, listing
from jscr.formula import factor_levels, is_factor
from jscr.problem.problem import Line, Problem
from jscr.space import StateSpace


def describe(problem: Problem) -> str:
    """The survey, the state space, the model, the priors and every choice that was made."""
    survey, space, model = problem.describe()
    sections = {"Survey": survey, "State space": space, "Model": model, "Priors": _priors(problem)}
    blocks = [_block(title, list(lines)) for title, lines in sections.items()]
    if columns := list(_columns(problem.columns_read)):
        blocks.insert(0, _block("Columns", columns))
    for title, sentences in (("Chosen for you", problem.choices), ("To check", problem.notes)):
        if sentences:
            blocks.append("\n".join([title, *(f"  - {text}" for text in sentences)]))
    ending = "No faults were found" + ", but see what there is to check" * bool(problem.notes)
    return "\n\n".join([*blocks, f"{ending}."])


def _columns(tables: Columns) -> Iterator[Line]:
    for key, uses in tables.items():
        by_use: dict[str | None, list[str]] = defaultdict(list)
        for heading, use in uses.items():
            by_use[use].append(heading or "(no heading)")
        unused = by_use.pop(None, [])
        parts = [
            use if headings == [use] else f"{use}: {listing(headings, 5)}"
            for use, headings in by_use.items()
        ]
        parts += [f"unused: {listing(unused, 20)}"] * bool(unused)
        yield key, "; ".join(map(str, parts))


def _block(title: str, lines: list[Line]) -> str:
    width = max(len(label) for label, _ in lines)
    return "\n".join([title, *(f"  {label:<{width}}  {text}" for label, text in lines)])


def extent_text(low: np.ndarray, high: np.ndarray, units: str | None) -> str:
    ranges = f"x {low[0]:.10g} to {high[0]:.10g}, y {low[1]:.10g} to {high[1]:.10g}"
    return f"{ranges} {units}" if units else ranges


def covariate_lines(owner: str, frame: pd.DataFrame) -> Iterator[Line]:
    for name, values in frame.items():
        if values.isna().all():
            text = "no values"
        elif is_factor(values):
            text = f"a factor: {listing(factor_levels(values), 5)}"
        else:
            text = f"{values.min():.6g} to {values.max():.6g}, mean {values.mean():.6g}"
        missing = values.isna().sum()
        yield f"{owner} covariate", f"{name}, {text}" + f"; {missing:,} missing" * bool(missing)


def space_lines(problem: Problem, space: StateSpace) -> Iterator[Line]:
    units = problem.config.data.units
    if space.middles is None:
        yield "shape", space.kind
    else:
        where = "at their middles" if space.categorical else "anywhere in them"
        pixels = f"{len(space.middles):,} pixels of side {space.pixel_size:g}"
        yield "shape", f"{pixels}; centres {where}"
    bounds = np.array(space.geometry.bounds)
    yield "extent", extent_text(bounds[:2], bounds[2:], units)
    unit = f"square {'km' if units else 'units'}"
    yield "area", f"{space.area / problem.area_unit:,.6g} {unit}"
    if (areas := problem.survey.areas) is not None:
        searched = shapely.area(areas).sum()
        beyond = 1 - shapely.area(shapely.intersection(areas, space.geometry)).sum() / searched
        outside = f"; {beyond:.0%} of it is outside the space" * bool(beyond >= 0.005)
        yield "searched", f"{searched / problem.area_unit:,.6g} {unit}{outside}"
    elif count := np.count_nonzero(~space.contains(problem.survey.xy)):
        yield "traps outside", f"{count:,}"
    if space.covariates is not None:
        yield from covariate_lines("pixel", space.covariates)
    if problem.regions:
        yield "regions", listing(problem.regions)


def _priors(problem: Problem) -> Iterator[Line]:
    for parameter in problem.parameters:
        texts = [str(p) if p.fixed is None else f"fixed at {p}" for p in parameter.priors]
        if len(texts) > 1 and len(set(texts)) == 1:
            yield parameter.name, f"{texts[0]} for each of {listing(parameter.labels, 8)}"
        else:
            yield from zip(parameter.names, texts, strict=True)
    for factor in problem.classes.factors:
        numbers = ", ".join(f"{number:g}" for number in factor.concentration)
        yield f"share[{factor.name}]", f"Dirichlet([{numbers}]) for {listing(factor.levels)}"
