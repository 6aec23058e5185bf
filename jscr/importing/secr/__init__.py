"""Importing secr's surveys, from its text files or from a capthist that R has saved."""

from pathlib import Path

from jscr.config.sections import Data
from jscr.data.locating import declared_system
from jscr.importing.account import Account, Conversion
from jscr.importing.columns import Columns
from jscr.importing.options import SecrOptions
from jscr.importing.secr import capthist, detectors, text_survey
from jscr.importing.secr.files import TABLES
from jscr.importing.secr.mask import mask_space
from jscr.importing.secr.sources import capture_file
from jscr.importing.secr.tables import tabulate
from jscr.importing.sessions import join_sessions
from jscr.space.coordinates import is_geographic

OPTIONS = SecrOptions
_YEARS = range(1900, 2100)


def convert(source: Path, options: SecrOptions, account: Account) -> Conversion:
    """Convert a survey, given as its capture file, an R file, or their folder."""
    columns, path = Columns(TABLES, options, account), capture_file(source, options)
    if saved := capthist.find(path, options, account):
        survey = capthist.read(saved, options, account)
    else:
        survey = text_survey.read(source, path, columns, options)
    sessions, found = survey.sessions, {}
    for label, session in sessions.items():
        with account.of_session(label if len(sessions) > 1 else "") as own:
            found[label] = tabulate(session, survey.detector, own)
    has_sightings = any(session.sightings for session in sessions.values())
    observation = detectors.observation(
        survey.detector,
        has_sightings,
        [row for own in found.values() for row in own.repeats],
        any(own.has_moves for own in found.values()),
        next(iter(sessions.values())).source,
        account,
    )
    if len(sessions) > 1:
        account.note_named(
            [
                f"{own.effort.shape[1]} in {label}"
                for label, own in sessions.items()
                if own.ends_at_last_capture
            ],
            "No usage gives the number of occasions, so it is that of the last capture: {}. If "
            "trapping went on, give --occasions.",
        )
    are_years = all(label.isdecimal() and int(label) in _YEARS for label in sessions)
    years = list(map(int, sessions)) if are_years else None
    tables = join_sessions({label: own.tables for label, own in found.items()}, years, account)
    system = declared_system(Data(crs=options.crs, units=options.units))
    in_degrees = is_geographic(system) or any(own.is_in_degrees for own in sessions.values())
    space = mask_space(path, survey, columns, options, in_degrees)
    marks = "known" if has_sightings else "all"
    model: dict[str, object] = {"observation": observation, "marks": marks}
    return Conversion(tables, {"units": options.units, "crs": options.crs}, model, space)
