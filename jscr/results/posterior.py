"""The draws as labelled arrays, as a table, and as the file that ArviZ opens."""

import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jscr.components.parameters import Classes, deviates_key, split_name
from jscr.data.writing import with_session_column
from jscr.mcmc.run import Animals, Histories, Run
from jscr.problem.problem import Problem
from jscr.results.derived import log_intercepts
from jscr.results.equations import LOG_D0, needs_intercept
from jscr.results.units import unit_of_variable

_SAMPLE = ("chain", "draw")
_DIMENSIONS = {"N_region": "region", "N_occasion": "survey_occasion"}


def posterior_dataset(run: Run) -> xr.Dataset:
    chains, draws = run.sizes.shape
    parts = [_parameters(run.draws, run.problem), _effects(run)]
    if needs_intercept(run.problem):
        parts.append(xr.Dataset({LOG_D0: (_SAMPLE, log_intercepts(run))}))
    labels = list(run.problem.sessions)
    if animals := [_animals(x.animals, x.problem, draws) for x in run.parts if x.animals]:
        parts.append(_of_sessions(animals, labels) if labels else animals[0])
    if histories := [_histories(x.histories, x.problem, draws) for x in run.parts if x.histories]:
        parts.append(_in_turn(histories, labels) if labels else histories[0])
    merged = xr.merge(parts, join="exact", compat="no_conflicts")
    merged = merged.assign_coords(chain=np.arange(chains), draw=np.arange(draws))
    for name, variable in merged.items():
        variable.attrs["units"] = unit_of_variable(str(name), run.problem)
    return merged.assign_attrs(inference_library="jscr", thin=run.thin)


def draws_of(posterior: xr.Dataset, name: str) -> np.ndarray:
    """(chains, draws) of a row of the summary, such as `sigma[female]`. Raises KeyError."""
    (base, label), variables = split_name(name), posterior.variables
    if label is None:
        return variables[name].values
    for own in (variables.get(x) for x in (base, *(_DIMENSIONS if base == "N" else ()))):
        if (
            own is not None
            and own.ndim == 3
            and label in (labels := posterior.indexes[own.dims[2]])
        ):
            return own.values[..., labels.get_loc(label)]
    raise KeyError(name)


def draws_table(posterior: xr.Dataset, names: Iterable[str]) -> pd.DataFrame:
    """A row for each draw. Chains and draws count from 1, as in R."""
    chain, draw = np.indices((posterior.sizes["chain"], posterior.sizes["draw"])).reshape(2, -1) + 1
    columns = {name: draws_of(posterior, name).ravel() for name in names}
    return pd.DataFrame({"chain": chain, "draw": draw, **columns})


def _of_sessions(animals: list[xr.Dataset], labels: list[str]) -> xr.Dataset:
    """With an axis of sessions before that of the slots."""
    sessions = pd.Index(labels, name="session", dtype=object)
    joined = xr.concat(animals, sessions, "all", ["individual"], "override", join="exact")
    return joined.transpose(*(x for x in joined["z"].dims if x not in ("session", "slot")), ...)


def _in_turn(histories: list[xr.Dataset], labels: list[str]) -> xr.Dataset:
    """One session's detections after another's. An owner is a slot of its own session."""
    joined = xr.concat(histories, "detection")
    session = np.repeat(labels, [own.sizes["detection"] for own in histories])
    return joined.assign_coords(
        detection=np.arange(len(session)), detection_session=("detection", session)
    )


def netcdf(groups: Mapping[str, xr.Dataset], attributes: dict[str, Any]) -> bytes:
    """Made in memory, since HDF5 does not recover cleanly from a full disk."""
    groups = {f"/{name}": group for name, group in groups.items() if group}
    # Scalars are small and log-likelihoods hardly shrink: both are quicker to write as they are.
    large = {
        path: {name: {"zlib": True, "complevel": 1} for name in group if group[name].ndim > 2}
        for path, group in groups.items()
        if path != "/log_likelihood"
    }
    tree, file = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups}), io.BytesIO()
    tree.to_netcdf(file, engine="h5netcdf", encoding=large)
    return file.getvalue()


def _parameters(draws: dict[str, np.ndarray], problem: Problem) -> xr.Dataset:
    variables: dict[str, xr.DataArray] = {}
    indexed: dict[str, dict[str, np.ndarray]] = {}
    for name, values in draws.items():
        base, label = split_name(name)
        if label is None:
            variables[name] = xr.DataArray(values, dims=_SAMPLE)
        elif base == "N" and label not in problem.sessions:
            of_occasion = name in problem.occasion_sizes
            indexed.setdefault("N_occasion" if of_occasion else "N_region", {})[label] = values
        else:
            indexed.setdefault(base, {})[label] = values
    for name, members in indexed.items():
        dimension = _DIMENSIONS.get(name, f"{name}_index")
        dimension = "session" if name in problem.by_session else dimension
        stacked = np.stack(list(members.values()), axis=-1)
        variables[name] = xr.DataArray(stacked, {dimension: list(members)}, (*_SAMPLE, dimension))
    return xr.Dataset(variables)


def _effects(run: Run) -> xr.Dataset:
    """Each level of a random effect on the link scale, and each weight of a Gaussian process."""
    effects, variables = run.problem.effects(run.theta) if run.deviates else {}, {}
    for deviates in run.problem.deviates:
        name = deviates.name.replace(deviates_key(""), "effect_")
        values, index = effects[deviates.name].astype(np.float32), f"{name}_index"
        variables[name] = xr.DataArray(values, {index: list(deviates.labels)}, (*_SAMPLE, index))
    return xr.Dataset(variables)


def _animals(chains: tuple[Animals, ...], problem: Problem, draws: int) -> xr.Dataset:
    present = np.stack([chain.present for chain in chains]).astype(bool)
    centers = problem.coordinates.to_user(np.stack([chain.centers for chain in chains]))
    # What an idle slot holds is a sampler's leftover, not an animal's centre.
    centers[~present] = np.nan
    dims = (*_sample_dims(present, draws), "slot")
    listed = problem.survey.individuals
    names = [*listed, *[""] * (present.shape[-1] - len(listed))]
    dataset = xr.Dataset(
        {"center": ((*dims, "axis"), centers), "z": (dims, present.astype(np.int8))},
        {"slot": np.arange(len(names)), "individual": ("slot", names), "axis": ["x", "y"]},
    )
    if problem.classes.factors:
        classes = np.stack([chain.classes for chain in chains]).astype(np.int32)
        dataset["animal_class"] = dims, np.where(present, classes, -1)
        dataset.coords["class_label"] = class_labels(problem.classes)
    return dataset


def _histories(histories: Histories, problem: Problem, draws: int) -> xr.Dataset:
    survey = problem.survey
    return xr.Dataset(
        {"owner": ((*_sample_dims(histories.owner, draws), "detection"), histories.owner)},
        {
            "detection": np.arange(len(histories.trap)),
            "trap": ("detection", np.array(survey.traps)[histories.trap]),
            "occasion": ("detection", np.array(survey.occasions)[histories.occasion]),
        },
    )


def _sample_dims(values: np.ndarray, draws: int) -> tuple[str, str]:
    """Bulky output may be kept for fewer draws than the parameters are."""
    return _SAMPLE if values.shape[1] == draws else ("chain", "kept_draw")


def centers_table(run: Run) -> pd.DataFrame:
    problem, survey, centers = run.problem, run.problem.survey, run.totals.centers
    listed, records = len(survey.individuals), survey.encounters
    columns = {
        "x": centers.mean[:, 0],
        "y": centers.mean[:, 1],
        "x_sd": centers.sd[:, 0],
        "y_sd": centers.sd[:, 1],
        "correlation": centers.correlation,
        "detections": np.bincount(records.individual, records.count, listed).astype(int),
        "fixes": np.bincount(survey.fixes.individual, minlength=listed),
        **_level_probabilities(problem.classes, run.totals.class_probabilities),
    }
    return pd.DataFrame(columns, index=pd.Index(survey.individuals, name="individual"))


def of_all_sessions(problem: Problem, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """From a table of places for each of `problem.parts`, one in the user's coordinates."""
    moved = []
    for part, table in zip(problem.parts, tables, strict=True):
        xy = part.coordinates.to_user(table[["x", "y"]].to_numpy())
        moved.append(table.assign(x=xy[:, 0], y=xy[:, 1]))
    if not problem.sessions:
        return moved[0]
    if (index := moved[0].index.name) is None:
        return with_session_column(problem.sessions, moved)
    return with_session_column(problem.sessions, (x.reset_index() for x in moved)).set_index(index)


def class_labels(classes: Classes) -> list[str]:
    """Each class by its levels, such as "female, adult"."""
    return [
        ", ".join(factor.labels[level] for factor, level in zip(classes.factors, row, strict=True))
        for row in classes.levels
    ]


def _level_probabilities(classes: Classes, probabilities: np.ndarray) -> dict[str, np.ndarray]:
    return {
        f"probability[{label}]": probabilities[:, classes.levels[:, column] == level].sum(axis=1)
        for column, factor in enumerate(classes.factors)
        for level, label in enumerate(factor.labels)
    }
