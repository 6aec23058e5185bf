"""Reading survey tables from files or DataFrames into checked arrays, and writing them back."""

from jscr.data.joining import Reading, read_survey
from jscr.data.loading import ModelNeeds
from jscr.data.reading import read_table
from jscr.data.survey import Encounters, Fixes, Survey
from jscr.data.table import Place, Places, Table
from jscr.data.writing import write_table

__all__ = [
    "Encounters",
    "Fixes",
    "ModelNeeds",
    "Place",
    "Places",
    "Reading",
    "Survey",
    "Table",
    "read_survey",
    "read_table",
    "write_table",
]
