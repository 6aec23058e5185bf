"""The trapping survey in which the marks were put on."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jscr.config.sections import Data, Marking
from jscr.data.joining import Reading, read_survey
from jscr.data.loading import ModelNeeds
from jscr.data.survey import Survey
from jscr.data.table import positions
from jscr.data.writing import survey_tables
from jscr.faults import Faults
from jscr.space.coordinates import transform

_SHARED_KEYS = ("units", "crs", "match", "decimal", "encoding", "session", "date_order")
_NO_CAPTURES = pd.DataFrame(columns=["individual", "trap", "occasion"])


def read_trapping(keys: Marking, data: Data, survey: Survey, faults: Faults) -> Reading | None:
    """In the survey's coordinates. Only the survey's own individuals are kept."""
    own = Faults()
    tables = {
        "traps": keys.traps,
        "encounters": _NO_CAPTURES if keys.captures is None else keys.captures,
        "effort": keys.effort,
        "occasions": keys.occasions,
    }
    shared = {name: getattr(data, name) for name in _SHARED_KEYS}
    needs = ModelNeeds(totals_suffice=keys.observation == "poisson")
    reading = read_survey(Data(**tables, **shared), own, needs)
    faults.found += [
        replace(fault, source=fault.source.replace("[data]", "[marking]")) for fault in own.found
    ]
    if reading is None:
        return None
    trapping, (theirs, ours) = reading.survey, (reading.survey.coordinates, survey.coordinates)
    if (theirs.working is None) != (ours.working is None):
        problem = "Only one of the two traps tables is in longitude and latitude."
        faults.add("[marking] traps", problem, "Give both in one system, or set [data] crs.")
        return None
    seen, names = trapping.encounters, np.array(trapping.individuals, dtype=object)
    individual = positions(names, survey.individuals)[seen.individual]
    reading.places.encounters.report(
        faults,
        individual < 0,
        lambda at: f"The animal {names[seen.individual[at]]!r} is not among the individuals.",
        "Correct the name, or list it there: every animal that was caught is taken to be marked.",
    )
    if (individual < 0).any():
        return None
    trapping = replace(
        trapping,
        xy=transform(trapping.xy, theirs.working, ours.working),
        individuals=survey.individuals,
        individual_covariates=pd.DataFrame(index=range(len(survey.individuals))),
        encounters=replace(seen, individual=individual),
        coordinates=ours,
    )
    columns = reading.remarks.columns.items()
    renamed = {f"marking.{key}".replace("encounters", "captures"): uses for key, uses in columns}
    return replace(reading, survey=trapping, remarks=replace(reading.remarks, columns=renamed))


def trapping_tables(trapping: Survey) -> dict[str, pd.DataFrame]:
    """By their keys in `[marking]`."""
    tables = survey_tables(trapping, marked=True)
    return {"traps": tables["traps"], "captures": tables["encounters"], "effort": tables["effort"]}
