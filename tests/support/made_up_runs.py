"""Runs with independent draws from known distributions, for testing what follows a sampler."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from jscr.config import Config
from jscr.mcmc.run import Animals, AnimalTotals, Run, Snapshots
from jscr.results.result import Fitted, Result
from jscr.results.summary import summarize
from jscr.surveys import build_problem, kind_of

OCCASIONS = 6


def traps_table(side=4, shift=(0, 0)):
    x, y = np.divmod(np.arange(side**2), side)
    names = [f"t{number:05}" for number in range(side**2)]
    return pd.DataFrame({"trap": names, "x": 100.0 * x + shift[0], "y": 100.0 * y + shift[1]})


def counts_table(traps, counts=None):
    """By default they rise from west to east, and so are spatially correlated."""
    if counts is None:
        means = np.linspace(0.2, 6, len(traps))[:, None]
        counts = np.random.default_rng(0).poisson(means, (len(traps), OCCASIONS))
    return pd.DataFrame(counts, columns=[f"n{k + 1}" for k in range(OCCASIONS)]).assign(
        trap=traps["trap"]
    )[["trap", *(f"n{k + 1}" for k in range(OCCASIONS))]]


def count_config(**changes):
    """Sixteen traps in the middle of one square kilometre. `model__M=50` sets a key."""
    traps = changes.get("data__traps", traps_table())
    sections = {
        "data": {"traps": traps, "counts": counts_table(traps), "units": "m"},
        "space": {"buffer": 350},
        "model": {"M": 200},
        "priors": {"sigma": "Uniform(0, 500)", "lam0": "Uniform(0, 5)"},
        "output": {"map_cells": 100},
    }
    for name, value in changes.items():
        section, key = name.split("__")
        sections.setdefault(section, {})[key] = value
    if "home_range" in sections["priors"]:
        del sections["priors"]["sigma"]
    return Config(**sections)


def count_problem(**changes):
    return build_problem(count_config(**changes))


def marked_problem(names=("a", "b", "c"), sexes=("female", "male", None), **changes):
    """Three marked animals, each seen twice, with sigma by sex."""
    encounters = pd.DataFrame(
        {
            "individual": np.repeat(names, 2),
            "trap": [f"t{number:05}" for number in (0, 1, 5, 6, 14, 15)],
            "occasion": [1, 2, 3, 4, 5, 6],
        }
    )
    defaults = {
        "data__encounters": encounters,
        "data__individuals": pd.DataFrame({"individual": names, "sex": sexes}),
        "model__marks": "known",
        "model__sigma": "~ sex",
    }
    return count_problem(**defaults | changes)


def made_up_run(problem, draws=None, length=500, **fields):
    """`draws` replaces those of some names, and `fields` those of the Run."""
    rng = np.random.default_rng(1)
    shape = (2, length)
    area = problem.space.area / problem.area_unit
    made = {"N": 10 + rng.poisson(30, shape), "D": None}
    made["D_expected"] = rng.gamma(40, 1, shape) / area
    if problem.marks == "unknown":
        made["m"] = 3 + rng.poisson(2, shape)
    for parameter in problem.parameters:
        for name, prior in zip(parameter.names, parameter.priors, strict=True):
            middle = 60 if parameter.name == "sigma" else 0.3
            varying = middle * rng.lognormal(0, 0.1, shape)
            made[name] = varying if prior.fixed is None else np.full(shape, prior.fixed)
    for factor in problem.classes.factors:
        shares = rng.dirichlet(np.full(len(factor.labels), 5), shape)
        made |= {f"share[{label}]": shares[..., at] for at, label in enumerate(factor.labels)}
    made |= draws or {}
    made["D"] = made["N"] / area
    totals = AnimalTotals(problem)
    totals.add(made_up_animals(problem, made["N"][0, :200]))
    seconds = {"compile": 1.0, "warmup": 2.0, "sampling": 3.0, "sampling_cpu": 9.0}
    how = {"algorithm": "marginal", "continuous": "metropolis", "device": "cpu"}
    sizes = {"precision": "float32", "sweeps": 12_000, "warmup_sweeps": 1000, "thin": 10}
    run = Run(problem, made, totals, "converged", **how, **sizes, seconds=seconds, acceptance={})
    return replace(run, **fields)


def checks_of(run):
    return kind_of(run.problem.config).checks(run.problem)


def result_of(run, seconds=0):
    return Result(Fitted(run, checks_of(run), summarize(run.draws), seconds))


def saved_without_report(run, folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jscr.results.report.page.render_report", lambda *_: "")
        result_of(run).save(folder)
    return folder


def with_snapshots(run, length=60, animals=None):
    """Its first draws in full. `animals` are one a chain."""
    draws = {name: values[:, :length] for name, values in run.draws.items()}
    animals = animals or [made_up_animals(run.problem, numbers) for numbers in draws["N"]]
    parts = ([getattr(a, part) for a in animals] for part in ("centers", "present", "classes"))
    return replace(run, snapshots=Snapshots(draws, np.zeros(2), *map(np.stack, parts)))


def made_up_animals(problem, numbers):
    """Listed animal i stays near trap 5 i, in class i mod the classes. The others are anywhere."""
    rng = np.random.default_rng(2)
    shape = (len(numbers), problem.M)
    centers = problem.space.sample_uniform(shape[0] * shape[1], rng).reshape(*shape, 2)
    listed = len(problem.survey.individuals)
    homes = problem.survey.xy[5 * np.arange(listed) % len(problem.survey.xy)]
    centers[:, :listed] = homes + rng.normal(0, 20, (len(numbers), listed, 2))
    classes = np.broadcast_to(np.arange(problem.M) % len(problem.classes.levels), shape)
    return Animals(centers, np.arange(problem.M) < np.asarray(numbers)[:, None], classes)


def stand_in_for_sampler(monkeypatch, **options):
    """Fits return a made-up run and an empty report. The list gathers the problems fitted."""
    problems = []
    monkeypatch.setattr("jscr.results.report.page.render_report", lambda *_: "")
    monkeypatch.setattr(
        "jscr.mcmc.sampling.sample",
        lambda problem, *_, **__: problems.append(problem) or made_up_run(problem, **options),
    )
    return problems
