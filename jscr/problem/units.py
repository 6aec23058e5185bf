"""The system and the units that a survey's coordinates are in."""

from dataclasses import replace

from jscr.config import Config
from jscr.data import Survey
from jscr.data.locating import declared_system
from jscr.space import Coordinates
from jscr.space.coordinates import unit_of


def in_declared_system(config: Config, survey: Survey) -> Survey:
    """A survey that was made in memory is in `[data] crs`, if that is a plane."""
    system = declared_system(config.data)
    if survey.coordinates.user is None and system and unit_of(system):
        return replace(survey, coordinates=Coordinates(system, system))
    return survey


def with_units(config: Config, survey: Survey) -> Config:
    working = survey.coordinates.working
    if working and config.data.units is None:
        return config.with_keys({"data": {"units": unit_of(working)}})
    return config


def area_unit(config: Config) -> float:
    """Square data units in the area that D is given for."""
    return 1e6 if config.data.units == "m" else 1.0
