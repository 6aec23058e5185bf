"""What was understood of a config and its tables, for a person to check against the field notes."""

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jscr.faults import Columns, listing
from jscr.formula import factor_levels, is_factor
from jscr.problem.formulas import FORMULA_KEYS
from jscr.problem.problem import Problem
from jscr.space import StateSpace

if TYPE_CHECKING:
    from jscr.problem.families import AnyProblem

Line = tuple[str, str]


def describe_traps(problem: Problem) -> str:
    survey = _survey(problem, problem.config.data.units)
    return description(problem, survey, space_lines(problem, problem.space), _model(problem))


def description(
    problem: "AnyProblem", survey: Iterator[Line], space: Iterator[Line], model: Iterator[Line]
) -> str:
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


def _survey(problem: Problem, units: str | None) -> Iterator[Line]:
    survey = problem.survey
    effort, seen, fixes = survey.effort, survey.encounters, problem.every_fix
    yield "traps", f"{len(survey.traps):,}: {listing(survey.traps, 5)}"
    yield "trap extent", extent_text(survey.xy.min(axis=0), survey.xy.max(axis=0), units)
    yield "occasions", f"{len(survey.occasions):,}: {listing(survey.occasions, 8)}"
    idle = f"0 on {np.count_nonzero(effort == 0):,} of {effort.size:,} trap-occasions"
    yield "effort", f"{effort.sum():,.8g} in all; {idle}"
    if (counts := survey.counts) is not None:
        where = f"at {np.count_nonzero(counts.any(axis=1)):,} traps"
        yield "unmarked", f"{counts.sum():,} records {where}; at most {counts.max():,} at once"
    if survey.individuals:
        yield "individuals", f"{len(survey.individuals):,}: {listing(survey.individuals, 5)}"
        animals = len(np.unique(seen.individual))
        visits = np.unique(seen.individual.astype(np.int64) * len(survey.traps) + seen.trap)
        moved = np.count_nonzero(np.bincount(visits // len(survey.traps)) > 1)
        who = f"of {animals:,} animals; {moved:,} seen at more than one trap"
        yield "identified", f"{seen.count.sum():,} records {who}"
    if others := problem.undetected:
        yield "never detected", f"{len(others.names):,}: {listing(others.names, 5)}"
    if survey.unidentified is not None:
        form = "by trap" if survey.unidentified.ndim == 2 else "as totals for each occasion"
        yield "unidentified", f"{survey.unidentified.sum():,} records, {form}"
    if survey.status_unseen is not None:
        yield "status unseen", f"{survey.status_unseen.sum():,} records"
    if trapping := survey.trapping:
        where = f"{len(trapping.traps):,} traps on {len(trapping.occasions):,} occasions"
        yield "trapping", f"{trapping.encounters.count.sum():,} captures, from {where}"
    if len(fixes.xy):
        where = extent_text(fixes.xy.min(axis=0), fixes.xy.max(axis=0), units)
        tracked = len(np.unique(fixes.individual))
        yield "telemetry", f"{len(fixes.xy):,} fixes of {tracked:,} animals; {where}"
    yield from covariate_lines("trap", survey.trap_covariates)
    yield from covariate_lines("occasion", survey.occasion_covariates)
    yield from covariate_lines("individual", survey.individual_covariates)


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


def space_lines(problem: "AnyProblem", space: StateSpace) -> Iterator[Line]:
    units = problem.config.data.units
    if space.middles is None:
        yield "shape", space.kind
    else:
        where = "at their middles" if space.categorical else "anywhere in them"
        yield (
            "shape",
            f"{len(space.middles):,} pixels of side {space.pixel_size:g}; centres {where}",
        )
    bounds = np.array(space.geometry.bounds)
    yield "extent", extent_text(bounds[:2], bounds[2:], units)
    yield "area", f"{space.area / problem.area_unit:,.6g} square {'km' if units else 'units'}"
    if outside := np.count_nonzero(~space.contains(problem.survey.xy)):
        yield "traps outside", f"{outside:,}"
    if space.covariates is not None:
        yield from covariate_lines("pixel", space.covariates)
    if problem.regions:
        yield "regions", listing(problem.regions)


def observation_text(problem: Problem) -> str:
    if not (kinds := problem.kinds):
        return problem.observation
    each = zip(kinds.names, kinds.observations, kinds.identities, strict=True)
    return "; ".join(
        f"{name}: {observation}" + ", counts only" * (not identities)
        for name, observation, identities in each
    )


def _model(problem: Problem) -> Iterator[Line]:
    model = problem.config.model
    bounds = {"known": "m = {:,}", "unknown": "max_marked = {:,}"}
    detail = bounds.get(problem.marks, "").format(problem.marked_slots)
    yield "observation", observation_text(problem)
    yield "marks", f"{problem.marks}, {detail}" if detail else problem.marks
    if problem.marking:
        yield "marking", f"by {problem.marking.way}"
    yield "M", f"{problem.M:,}"
    for name in FORMULA_KEYS:
        if formula := getattr(model, name):
            yield name, formula
    if model.detection_from == "marked":
        yield "detection from", "the marked animals alone"


def _priors(problem: "AnyProblem") -> Iterator[Line]:
    for parameter in problem.parameters:
        texts = [str(p) if p.fixed is None else f"fixed at {p}" for p in parameter.priors]
        if len(texts) > 1 and len(set(texts)) == 1:
            yield parameter.name, f"{texts[0]} for each of {listing(parameter.labels, 8)}"
        else:
            yield from zip(parameter.names, texts, strict=True)
    for factor in problem.classes.factors:
        numbers = ", ".join(f"{number:g}" for number in factor.concentration)
        yield f"share[{factor.name}]", f"Dirichlet([{numbers}]) for {listing(factor.levels)}"
