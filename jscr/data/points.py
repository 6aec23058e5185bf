"""Locations that are known. They are held as a survey, with each point where a trap would be."""

import numpy as np
import pandas as pd

from jscr.config.sections import Data
from jscr.data.joining import Reading
from jscr.data.loading import checked_table, read_entry, remark_on
from jscr.data.locating import locate_traps
from jscr.data.survey import Survey
from jscr.data.table import Place, Places
from jscr.faults import Faults, refusal
from jscr.space import Coordinates


def point_survey(xy: np.ndarray, coordinates: Coordinates) -> Survey:
    names, none = tuple(map(str, range(1, len(xy) + 1))), pd.DataFrame()
    return Survey.blank(names, xy, ("1",), none, none, coordinates)


def read_points(data: Data) -> Reading:
    table = checked_table(
        "points", read_entry(data.points, "points", data, ("x", "y")), None, data
    )[0]
    if not len(table):
        raise refusal(table.source, "It has no rows.", "Check that it is the right table.")
    xy, site = locate_traps(table, data, faults := Faults())
    faults.raise_any()
    assert site is not None
    order = np.lexsort(xy.T[::-1])  # so that the order of the rows changes nothing
    places = Places(traps=Place(table.source, table.rows[order]))
    remark_on(table, site.remarks, "points")
    return Reading(point_survey(xy[order], site.coordinates), places, site.remarks, unit=site.unit)
