"""Handing a toy model and its data to jscr."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

import jscr
from jscr.data import Encounters, Fixes, Survey
from jscr.data.session_list import SessionRow
from jscr.data.survey import ShownClasses
from jscr.mcmc.sampling import sample
from jscr.surveys import build_problem, build_sampler
from jscr.surveys.traps.building import assemble_problem, assemble_sessions
from jscr.surveys.traps.sampler.tiling import Tiling
from tests.support.toy_histories import is_in_sequence
from tests.support.toy_models import SEXES, Data


def fit(toy, data, **options):
    """One chain of fixed length."""
    return sample(toy_problem(toy, data, **options), build_sampler)


def toy_problem(toy, data, *, centers=True, **sampler):
    tables = _tables(toy, data) if is_in_sequence(toy, data) else {}
    config = _config(toy, tables, _space_keys(toy.space), centers, sampler)
    if tables:
        return build_problem(config)
    return assemble_problem(config, _survey(toy, data), require_detections=False)


def sessions_problem(whole, sessions, times, **sampler):
    """`whole` has the formulas and the priors. Each session is a toy and its data, by its label."""
    toys, space = [toy for toy, _ in sessions.values()], _space_keys(whole.space)
    if any(toy.space is not whole.space for toy in toys):
        each = zip(sessions, toys, strict=True)
        space["pixels"] = pd.concat(
            [_space_keys(toy.space)["pixels"].assign(session=label) for label, toy in each]
        )
    rows = [
        replace(SessionRow.named(label, time=time), M=toy.M)
        for label, time, toy in zip(sessions, times, toys, strict=True)
    ]
    surveys = [_survey(*session) for session in sessions.values()]
    return assemble_sessions(_config(whole, {}, space, True, sampler), rows, surveys)


def _config(toy, tables, space, centers, sampler):
    return jscr.Config(
        data=tables,
        space=space,
        model=_model_keys(toy),
        priors=_prior_keys(toy.priors),
        sampler={"chains": 1, "seed": 1, "warmup": 600, "continuous": "metropolis", **sampler},
        output={"centers": centers, "map_cells": 16},
    )


def toy_simulation(toy, truth, **design):
    """The config that has jscr simulate the toy's design."""
    tables = _tables(toy, Data())
    design |= {key: tables[key] for key in ("effort", "areas" if toy.areas else "traps")}
    return jscr.Config(
        data={"occasion_covariates": tables.get("occasion_covariates")},
        design=design | ({"factors": {"sex": SEXES}} if toy.sexes == 2 else {}),
        space=_space_keys(toy.space),
        model=_model_keys(toy),
        priors=_prior_keys(toy.priors),
        truth=truth,
    )


def _model_keys(toy):
    model = {"observation": toy.observation, "detection": toy.detection}
    model |= {"marks": toy.marks, "M": toy.M}
    model |= {name: f"~ {terms}" for name, terms in toy.formulas.items()}
    if toy.is_poisson:
        model["abundance"] = "poisson"
    if toy.max_marked:
        model["max_marked"] = toy.max_marked
    if toy.cut:
        model["detection_from"] = "marked"
    if toy.kinds:
        del model["observation"]
        model["kinds"] = {
            name: {"identities": False, "observation": toy.unnamed_observation}
            if name == "counts"
            else {"observation": name}
            for name in toy.kinds
        }
    return model


def pin_tiling(monkeypatch, width, max_sigma, capacity):
    tiling = Tiling(width, max_sigma, capacity)
    monkeypatch.setattr(Tiling, "first", lambda *_, **__: tiling)
    monkeypatch.setattr(Tiling, "revised", lambda *_, **__: tiling)


def _prior_keys(priors):
    keys = {name: law.text for name, law in priors.items() if not name.startswith("deviate")}
    for share in ("share[female]", "share[1]"):
        if keys.pop(share, None):
            keys["share"] = f"Dirichlet({list(priors[share].distribution.args)})"
    return keys


def _space_keys(space):
    low, high = space.middles - space.side / 2, space.middles + space.side / 2
    if space.kind == "bounds":
        x, y = np.column_stack([low.min(0), high.max(0)]).tolist()
        return {"bounds": {"x": x, "y": y}}
    if space.kind == "polygon":
        return {"polygon": shapely.union_all(shapely.box(*low.T, *high.T))}
    pixels = pd.DataFrame(space.middles, columns=["x", "y"])
    if space.cover is not None:
        pixels["cover"] = space.cover
    centers = "pixel" if space.kind == "pixels" else "continuous"
    return {"pixels": pixels, "pixel_size": space.side, "centers": centers}


def polygons(toy):
    """By name. Each is the union of its quadrilaterals."""
    return {f"T{at}": shapely.union_all(shapely.polygons(x)) for at, x in enumerate(toy.areas)}


def _tables(toy, data):
    """As a user would give them."""
    names, occasions = [f"T{j}" for j in range(len(toy.effort))], range(1, toy.effort.shape[1] + 1)

    def wide(values):
        columns = {f"occasion{k}": values[:, k - 1] for k in occasions}
        return pd.DataFrame({"trap": names} | columns)

    traps = {"trap": names, "height": toy.height, "kind": toy.kinds}
    if toy.areas is None:
        traps |= {"x": toy.traps[:, 0], "y": toy.traps[:, 1]}
    rows, animals = [], [f"A{at}" for at in range(len(data.animals))]
    for name, animal in zip(animals, data.animals, strict=True):
        own = [{"occasion": k + 1, "x": x, "y": y} for _, k, x, y in animal.places] or [
            {"occasion": k + 1, "trap": names[j], "count": animal.history[j, k]}
            for j, k in np.argwhere(animal.history)
        ]
        rows += [x | {"individual": name, "died": int(x["occasion"] == animal.died)} for x in own]
    tables = {
        "traps": pd.DataFrame({key: values for key, values in traps.items() if values is not None}),
        "effort": wide(toy.effort),
        "encounters": pd.DataFrame(rows[::-1]),
        "individuals": pd.DataFrame({"individual": animals, "sex": [x.sex for x in data.animals]}),
    }
    if toy.areas is not None:
        tables["areas"] = polygons(toy)
    if toy.rain is not None:
        tables["occasion_covariates"] = pd.DataFrame({"occasion": occasions, "rain": toy.rain})
    if data.counts is not None:
        counted = np.isin(toy.kinds, "counts") if toy.kinds else slice(None)
        tables["counts"] = wide(data.counts)[counted]
    if data.sexed:
        rows = zip(
            (None, *SEXES),
            (data.counts - sum(data.sexed["counts"]), *data.sexed["counts"]),
            strict=True,
        )
        tables["counts"] = pd.concat([wide(x)[counted].assign(sex=sex) for sex, x in rows])
    return tables


def _shown_classes(data):
    levels, sexed = pd.DataFrame({"sex": SEXES}), data.sexed or {}
    return {key: ShownClasses(levels, np.moveaxis(x, 0, -1)) for key, x in sexed.items()}


def _survey(toy, data):
    (traps, occasions), animals = toy.effort.shape, data.animals
    histories = np.array([animal.history for animal in animals], int).reshape(-1, traps, occasions)
    seen = np.nonzero(histories)
    fixes = [np.reshape(animal.fixes, (-1, 2)) for animal in animals]
    sexes = pd.Categorical([animal.sex for animal in animals], categories=SEXES)
    return Survey(
        traps=tuple(f"T{at:03}" for at in range(traps)),
        xy=np.asarray(toy.traps, float),
        occasions=tuple(str(at + 1) for at in range(occasions)),
        effort=np.asarray(toy.effort, float),
        counts=data.counts,
        individuals=tuple(f"A{at:03}" for at in range(len(animals))),
        encounters=Encounters(*seen, histories[seen]),
        fixes=Fixes(
            np.repeat(np.arange(len(animals)), np.array([len(own) for own in fixes], int)),
            np.concatenate([np.zeros((0, 2)), *fixes]),
        ),
        unidentified=data.unidentified,
        trap_covariates=pd.DataFrame(
            {} if toy.height is None else {"height": toy.height}, index=range(traps)
        ),
        occasion_covariates=pd.DataFrame(index=range(occasions)),
        individual_covariates=pd.DataFrame({"sex": sexes}),
        shown_classes=_shown_classes(data),
    )
