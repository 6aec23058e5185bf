"""Simulated surveys of several sessions. Given the true values, each is simulated on its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, random

from jscr.components.pytrees import on_device, pytree
from jscr.components.stacks import Stacks
from jscr.config import Config
from jscr.config.sections import Truth
from jscr.data import Survey
from jscr.data.writing import with_session_column
from jscr.faults import Faults, InputError, refusal
from jscr.mcmc.compilation import jit_quickly
from jscr.mcmc.sampler import Sampler
from jscr.problem.problem import Plan
from jscr.simulation.design import check_design, read_sessions
from jscr.simulation.sessions import draw_truths, session_truths, settled
from jscr.simulation.setting import (
    Replicate,
    Setting,
    Simulation,
    Simulator,
    build_truth_source,
    named_truth,
    replicate_key,
    require_valid,
)
from jscr.simulation.truth import Sizes, TrueValues, check_ranges, read_sizes, read_theta
from jscr.surveys.traps.building import assemble_sessions
from jscr.surveys.traps.drafts import add_session_faults, with_unchecked_keys
from jscr.surveys.traps.integrated.building import (
    grid_shapes,
    integrated_sessions,
    joint_integrated,
)
from jscr.surveys.traps.model.stacking import shared_layout, stack_sessions
from jscr.surveys.traps.sampler import joint_sampler, kept_apart, session_samplers
from jscr.surveys.traps.sessions import SessionsProblem
from jscr.surveys.traps.simulator import (
    blank_replicate,
    needed_capacities,
    session_sections,
    sigma_for_tiles,
    simulate_session,
    with_grid,
)
from jscr.surveys.traps.simulator.recording import as_fitted
from jscr.surveys.traps.simulator.replicate import Capacities, TrapReplicate
from jscr.surveys.traps.simulator.setting import (
    blank_problem,
    blank_survey,
    build_scenario,
    check_model,
    fitted_parts,
    marks_of,
    setting_of,
    with_marks_varying,
)
from jscr.surveys.traps.simulator.survey import Scenario


@pytree
class SessionsReplicate(Replicate):
    """Its `source` has the parameters that the sessions share."""

    sessions: Stacks[TrapReplicate]  # whose samplers are within its own

    def needed_capacities(self, number: Array) -> Stacks[Capacities]:
        return self._each(TrapReplicate.needed_capacities, number, self._truths(number))

    def observe(self, number: Array) -> tuple[Simulation, Sampler]:
        simulation, sampler = self.loaded(number)
        return simulation, sampler.prepared()

    def loaded(self, number: Array) -> tuple[Simulation, Sampler]:
        def with_mean(found: tuple[Simulation, Sampler], drawn: TrueValues) -> Simulation:
            own, truth = found[0], drawn._replace(marked=found[0].truth.marked)  # type: ignore[union-attr]
            return own._replace(truth=truth, valid=own.valid & drawn.valid)

        truths = self._truths(number)
        found = self._each(TrapReplicate.loaded, number, truths)
        each = found.each(with_mean, truths)
        records, valid, fits = each.each(lambda x: (x.records, x.valid, x.fits)).gathered()
        simulation = Simulation(None, None, records.sum(), valid.all(), fits.all(), sessions=each)
        return simulation, self.sampler.with_sessions(found.each(lambda x: x[1]))

    def _truths(self, number: Array) -> Stacks[TrueValues]:
        return draw_truths(self.source, self.sessions.each(lambda x: x.source), self.key(number))

    def _each(self, method: Any, number: Array, truths: Stacks[TrueValues]) -> Stacks:
        def own(session: TrapReplicate, sampler: Sampler, truth: TrueValues) -> Any:
            source = settled(session.source, truth)
            return method(replace(session, sampler=sampler, source=source), number)

        return self.sessions.map(own, self.sampler.sessions, truths)


class SessionsSimulator(Simulator):
    def read_setting(self, config: Config) -> Setting[SessionsProblem]:
        truth, marks, faults = config.truth or Truth(), marks_of(config), Faults()
        check_design(config, marks, faults)
        check_ranges(truth, faults)
        with faults.gather():
            rows = read_sessions(config)
            truths = session_truths(truth, [row.label for row in rows], faults)
            listed = (int(marks == "known" and own.values.get("m") != 0) for own in truths)
            surveys = [blank_survey(config, marks, *own) for own in zip(listed, rows, strict=True)]
            _require_same_areas(surveys)
            assemble = partial(assemble_sessions, surveys=surveys)
            problem = blank_problem(config, partial(assemble, rows=rows), marks)
            sizes, thetas = _read_truths(config, problem, truths, faults)
        if faults:
            raise InputError(dict.fromkeys(config.locate(faults.found)))
        rows = [replace(row, M=max(own.M, 2)) for row, own in zip(rows, sizes, strict=True)]
        problem = blank_problem(config, partial(assemble, rows=rows), marks)
        sessions = tuple(map(setting_of, problem.parts, sizes, thetas))
        bounds = {"M": max(own.M for own in sizes), "max_marked": sizes[0].max_marked or None}
        problem = replace(
            problem.with_parts([own.problem for own in sessions]),
            config=problem.config.with_keys({"model": bounds}),
        )
        shared = shared_layout(problem).names
        theta = {name: x for own in sessions for name, x in own.theta.items() if name in shared}
        return Setting(problem, sizes[0], theta, sessions[0].caveats, sessions)

    def simulate(self, setting: Setting, key: Array) -> tuple[dict[str, float], Any, pd.DataFrame]:
        key, *keys = random.split(key, 1 + len(setting.parts))
        return self._simulate(setting, key, keys)

    def _simulate(
        self, setting: Setting, key: Array, keys: Sequence[Array]
    ) -> tuple[dict[str, float], Any, pd.DataFrame]:
        """`key` draws the true values, and `keys` each session's survey."""
        problem, sources = setting.problem, list(map(build_truth_source, setting.parts))
        given = build_truth_source(setting), on_device(stack_sessions(sources, False)), key
        truths, found = jax.device_get(jit_quickly(draw_truths)(*given)), []
        for at, (own, scenario) in enumerate(zip(setting.parts, _scenarios(setting), strict=True)):
            require_valid(truths[at].valid)
            source = on_device(settled(sources[at], truths[at]))
            values, *rest = simulate_session(own, scenario, source, keys[at])
            marked = {"m": values["m"]} if "m" in values else {}
            found.append((named_truth(own, truths[at]) | marked, *rest))
        named, surveys, animals = zip(*found, strict=True)
        by_label = dict(zip(problem.sessions, surveys, strict=True))
        return problem.joined(named), by_label, with_session_column(by_label, animals)

    def sections(self, problem: SessionsProblem, survey: Mapping[str, Survey]) -> dict[str, Any]:
        each = list(map(partial(session_sections, long=True), problem.parts, survey.values()))
        sections = {name: _stacked(survey, [own[name] or {} for own in each]) for name in each[0]}
        table = problem.sessions_table
        table = table.drop(columns=["M"] * (table["M"].nunique() == 1))
        sections["data"]["sessions"] = table[["session", *table.columns.drop("session")]]
        return {name: keys or None for name, keys in sections.items()}

    def with_survey(
        self, problem: SessionsProblem, survey: Mapping[str, Survey]
    ) -> SessionsProblem:
        return assemble_sessions(problem.config, problem.rows, list(survey.values()))

    def with_records(
        self, setting: Setting, fitted: SessionsProblem, number: int
    ) -> SessionsProblem:
        seeds = setting.problem.config.sampler.seed, *_session_seeds(setting).tolist()
        key, *keys = (replicate_key(seed, number) for seed in seeds)
        surveys = map(as_fitted, self._simulate(setting, key, keys)[1].values(), fitted.parts)
        return self.with_survey(fitted, dict(zip(fitted.sessions, surveys, strict=True)))

    def fitted_problem(
        self, config: Config, setting: Setting, changes: Mapping[str, Any]
    ) -> SessionsProblem:
        config, rows = config.with_settings({"model.M": None}), setting.problem.rows
        each = [
            fitted_parts(config, x, changes, y) for x, y in zip(setting.parts, rows, strict=True)
        ]
        rows = [replace(row, M=fit.model.M) for row, (fit, _) in zip(rows, each, strict=True)]
        fitted = assemble_sessions(each[0][0], rows, [survey for _, survey in each])
        return fitted.with_parts(list(map(with_marks_varying, fitted.parts, setting.parts)))

    def replicate(
        self, setting: Setting, fitted: SessionsProblem, plan: Plan, batched: bool
    ) -> Replicate:
        sessions = _blank_sessions(setting, fitted, plan, batched)
        samplers = sessions.each(lambda session: session.sampler)
        sampler: Any
        if plan.algorithm == "integrated":
            sampler = joint_integrated(fitted, samplers)[0]
        else:
            sizes = [own.sizes.most_animals for own in setting.parts]
            sigma = sigma_for_tiles(setting, fitted.richest)
            sampler = joint_sampler(fitted, plan, samplers, sigma, sizes)[0]
        sessions = sessions.each(lambda session: replace(session, sampler=None))
        replicate = SessionsReplicate.of(setting, fitted, sampler, sessions=sessions)
        if (needed := needed_capacities(replicate, fitted.richest)) is None:
            return replicate
        with_room = [
            replace(session, capacities=own.ample(fitted.parts[members[0]]))
            for session, own, members in zip(
                replicate.sessions.parts, needed.parts, needed.members, strict=True
            )
        ]
        replicate = replace(replicate, sessions=replicate.sessions.holding(with_room))
        if plan.algorithm == "integrated" and not fitted.space.categorical:
            records = jnp.hstack([own.sightings for own in needed.parts]).max(1)
            return with_grid(replicate, fitted, np.asarray(records))
        return replicate


def _read_truths(
    config: Config, problem: SessionsProblem, truths: Sequence[Truth], faults: Faults
) -> tuple[list[Sizes], list[dict[str, np.ndarray]]]:
    """Each session's. Bounds that are chosen are the same for all, so that they share a shape."""
    found, sizes, thetas = {row.label: Faults() for row in problem.rows}, [], []
    model = {"abundance": problem.config.model.abundance}
    for row, part, truth in zip(problem.rows, problem.parts, truths, strict=True):
        own = with_unchecked_keys(config, "model", **model, M=row.M or config.model.M)
        own = own.model_copy(update={"truth": truth})
        part = replace(part, config=part.config.model_copy(update={"truth": truth}))
        sizes.append(read_sizes(own, part.marks, part, found[row.label]))
        thetas.append(read_theta(truth, part, found[row.label]))
        check_model(own, part, sizes[-1], found[row.label])
    add_session_faults(found, faults)
    for name in (config.truth or Truth()).values:
        if name.startswith("D0[") and "D0" not in problem.by_session:
            fault = "With a density formula, D0 is the intercept of every session."
            faults.add(f"[truth] {name}", fault, "Give it as D0.")
    max_marked = max(own.max_marked for own in sizes)
    M = max_marked + max(own.M - own.max_marked for own in sizes)
    bounds = (row.M or config.model.M or M for row in problem.rows)
    return [
        replace(x, M=y, max_marked=max_marked) for x, y in zip(sizes, bounds, strict=True)
    ], thetas


def _require_same_areas(surveys: Sequence[Survey]) -> None:
    if surveys[0].areas and len({tuple(x.wkb for x in own.shapes) for own in surveys}) > 1:
        fault = "Simulated sessions must all search the same polygons."
        raise refusal("[design] areas", fault, "Give one that is not searched an effort of 0.")


def _scenarios(setting: Setting) -> list[Scenario]:
    """With as many slots in each, so that sessions of one design compile once."""
    each = list(map(build_scenario, setting.parts))
    slots, marked = max(own.slots for own in each), max(own.marked_slots for own in each)
    return [replace(own, slots=slots, marked_slots=marked) for own in each]


def _blank_sessions(
    setting: Setting, fitted: SessionsProblem, plan: Plan, batched: bool
) -> Stacks[TrapReplicate]:
    """On the host. Each has a seed of its own."""
    samplers: Sequence[Sampler]
    apart: Any
    if plan.algorithm == "integrated":
        samplers = [
            replace(x, places_animals=False) for x in integrated_sessions(fitted, plan, True)
        ]
        apart, batched = grid_shapes(fitted), False
    else:
        samplers, apart = session_samplers(fitted, plan, not batched), kept_apart(fitted, plan)
    each = map(blank_replicate, setting.parts, fitted.parts, samplers, _scenarios(setting))
    seeds = _session_seeds(setting)
    seeded = [replace(own, seed=seed) for own, seed in zip(each, seeds.view(np.int32), strict=True)]
    return stack_sessions(jax.device_get(seeded), batched, apart)


def _session_seeds(setting: Setting) -> np.ndarray:
    """Of a study's sessions."""
    return np.random.SeedSequence(setting.problem.config.sampler.seed).generate_state(
        len(setting.parts)
    )


def _stacked(labels: Mapping[str, Any], each: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """From each session's keys of one section. What is no table is the same in all."""
    first = {key: value for own in reversed(each) for key, value in own.items()}
    return {
        key: with_session_column(labels, (own.get(key) for own in each))
        if isinstance(value, pd.DataFrame)
        else value
        for key, value in first.items()
    }
