"""Searches of polygons, where each record has a place: secr's `polygon` and `polygonX`."""

from jscr.components.observation.multi_catch import MultiCatchHazard
from jscr.components.observation.poisson import Poisson


class Area(Poisson):
    """In place of e stands the share of the animal's locations that lie in the polygon."""

    name = "area"
    description = (
        "An animal's records in the searched polygons were a Poisson process, with a rate over the "
        "whole plane of lam0 and an intensity"
    )
    searched = True
    additive = False


class ExclusiveArea(MultiCatchHazard):
    """The same, where an animal is found at most once on an occasion."""

    name = "area-exclusive"
    description = (
        "An animal was found at most once on an occasion in the searched polygons, with a hazard "
        "over the whole plane of lam0 and an intensity"
    )
    searched = True
