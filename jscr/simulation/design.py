"""The survey that `[design]` describes, before anything has been recorded."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jscr.config import Config
from jscr.config.origin import PATH_KEYS
from jscr.config.sections import Data, SurveyDesign
from jscr.data import Survey
from jscr.data.losses import UNNAMED_RECORDS
from jscr.data.records import UNLIKE_TOTALS
from jscr.data.session_list import SessionRow, list_sessions, read_session
from jscr.faults import Faults, Remarks, listing, refusal
from jscr.problem.formulas import model_needs

_MAX_TRAPS = 20_000_000
_DESIGN_KEYS = ("traps", "areas", "effort", "occasions", "sessions")
_KEPT = ("occasion_covariates", "plots")  # of [data]: they describe the design


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    """Names that sort in the order of their numbers, as a survey's names must."""
    digits = len(str(count))
    return tuple(f"{prefix}{number:0{digits}}" for number in range(1, count + 1))


def check_design(config: Config, marks: str, faults: Faults) -> None:
    """The keys that a simulation, or this model, gives no meaning to."""
    design, model = config.design or SurveyDesign(), config.model
    for key in (*PATH_KEYS["data"], "occasions"):
        if key not in _KEPT and getattr(config.data, key) is not None:
            remedy = "Move it to [design]." if key in _DESIGN_KEYS else "Remove it."
            faults.add(f"[data] {key}", "A simulation makes its own survey.", remedy)
    if design.collared and marks == "none":
        remedy = 'Set [model] marks = "known" and give [truth] m, or remove it.'
        faults.add("[design] collared", "No animal is marked, so none can be collared.", remedy)
    if config.marking.captures is not None:
        faults.add("[marking] captures", "A simulation makes its own captures.", "Remove it.")
    if design.unidentified and not can_be_unidentified(config, marks):
        problem = "Unidentified records need marks, and poisson or negative-binomial observation."
        faults.add("[design] unidentified", problem, "Set those in [model], or remove it.")
    if design.status_unseen and not can_lose_status(config, marks):
        problem = "Status-unseen records need poisson observation, and marked and unmarked animals."
        remedy = 'Set observation = "poisson" and marks to "known" or "unknown", or remove it.'
        faults.add("[design] status_unseen", problem, remedy)
    if design.unidentified == "total" and len(model.identifying_observations) > 1:
        faults.add("[design] unidentified", UNLIKE_TOTALS, 'Set it to "trap".')
    if design.classed:
        _check_classed(config, design, marks, faults)
    if model.c is not None and not design.unidentified:
        remedy = 'Add [design] unidentified = "trap" or "total", or remove c.'
        faults.add("[model] c", "Every record of a marked animal is identified.", remedy)
    if design.losses:
        _check_losses(config, design, marks, faults)


def _check_classed(config: Config, design: SurveyDesign, marks: str, faults: Faults) -> None:
    source, model = "[design] classed", config.model
    if not design.factors:
        faults.add(source, "There is no factor for a record to show.", "Add [design] factors.")
    if marks == "all" and not (design.unidentified or model.some_only_count):
        faults.add(source, "Every record names its animal.", "Remove it, or add unidentified.")
    if "poisson" not in model.observations:
        faults.add(source, "Only poisson records can show a class.", "Remove it.")


def _check_losses(config: Config, design: SurveyDesign, marks: str, faults: Faults) -> None:
    unnamed = {
        "[design] unidentified": design.unidentified,
        "[design] status_unseen": design.status_unseen,
        "kinds of trap that only count": config.model.some_only_count,
    }
    if marks == "none":
        problem = "No animal is marked, so none can be known to have died."
        faults.add("[design] losses", problem, "Remove it, or simulate marked animals at traps.")
    elif causes := [name for name, is_set in unnamed.items() if is_set]:
        faults.add("[design] losses", UNNAMED_RECORDS, f"Remove it, or {listing(causes)}.")


def read_layout(config: Config, row: SessionRow | None = None) -> Survey:
    """Of its one session, or of one among several."""
    design, needs, faults = config.design or SurveyDesign(), model_needs(config), Faults()
    data = _as_data(config, has_occasions=bool(row and row.occasions))
    needs = replace(needs, totals_suffice=False) if design.losses else needs
    if row:
        needs, data = row.without_own(needs), data.model_copy(update={"session": row.label})
    reading = read_session(data, row or SessionRow.named(""), faults, needs)
    _raise_as_design(faults)
    assert reading is not None
    if design.losses and not reading.survey.occasions_are_ordered:
        problem = "The occasions have no order to say which come after a death."
        raise refusal("[design] losses", problem, "Number or date the occasions, or remove it.")
    return reading.survey


def read_sessions(config: Config) -> list[SessionRow]:
    """Those of `[design] sessions`."""
    assert config.design is not None
    if isinstance(count := config.design.sessions, int):
        return [SessionRow.named(str(at + 1), time=float(at)) for at in range(count)]
    data, faults = _as_data(config, has_occasions=True), Faults()
    with faults.gather():
        listed = data.model_copy(update={"sessions": count, "encounters": None})
        rows = list_sessions(listed, model_needs(config), Remarks())
    _raise_as_design(faults)
    if len(rows) < 2:
        raise refusal("[design] sessions", "There is only one session.", "Add more, or remove it.")
    return rows


def _as_data(config: Config, has_occasions: bool) -> Data:
    """The design, as the tables of a survey with no records."""
    design, faults = config.design, Faults()
    if design is None:
        remedy = "Add it, with grid = { nx = 10, ny = 10, spacing = 50 } and occasions = 5, say."
        raise refusal("[design]", "There is no such section, so no survey to simulate.", remedy)
    with faults.gather():
        traps = _traps(design)
    if design.occasions is None and design.effort is None and not has_occasions:
        remedy = "Add occasions, such as occasions = 5, or an effort table."
        faults.add("[design]", "Nothing says how many occasions there are.", remedy)
    faults.raise_any()
    where = ["trap"] if design.areas is None else ["x", "y"]
    tables = dict.fromkeys(set(PATH_KEYS["data"]) - set(_KEPT)) | {
        "traps": traps,
        "areas": design.areas,
        "effort": design.effort,
        "occasions": design.occasions,
        "encounters": pd.DataFrame(columns=["individual", "occasion", *where]),
    }
    return config.data.model_copy(update=tables)


def _raise_as_design(faults: Faults) -> None:
    own = {f"[data] {key}": f"[design] {key}" for key in _DESIGN_KEYS}
    Faults(replace(x, source=own.get(x.source, x.source)) for x in faults.found).raise_any()


def _traps(design: SurveyDesign) -> object:
    if design.traps is not None or design.areas is not None:
        return design.traps
    if design.grid:
        columns, rows, spacing = design.grid.nx, design.grid.ny, design.grid.spacing
    elif design.line:
        columns, rows, spacing = design.line.n, 1, design.line.spacing
    else:
        remedy = "Give grid = { nx = 10, ny = 10, spacing = 50 }, a line, a traps file or areas."
        raise refusal("[design]", "There are no traps to simulate.", remedy)
    if (count := columns * rows) > _MAX_TRAPS:
        problem = f"It has {count:,} traps, and the limit is {_MAX_TRAPS:,}."
        raise refusal("[design]", problem, "Use fewer.")
    row, column = np.divmod(np.arange(count), columns)
    return pd.DataFrame({"trap": numbered("T", count), "x": column * spacing, "y": row * spacing})


def can_be_unidentified(config: Config, marks: str) -> bool:
    return marks != "none" and config.model.can_be_thinned


def can_lose_status(config: Config, marks: str) -> bool:
    return config.model.identifying_observations == {"poisson"} and marks in ("known", "unknown")
