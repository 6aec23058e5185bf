"""Checking the traps' coordinates against their system, and projecting them onto a plane."""

from dataclasses import replace

import numpy as np

from jscr.config.sections import Data
from jscr.data.sharing import shared_by
from jscr.data.table import Table
from jscr.faults import Faults, Remarks, refusal
from jscr.space import Coordinates, Site
from jscr.space.coordinates import (
    LOCAL,
    WGS84,
    centre_of,
    could_be_degrees,
    degrees_remedy,
    in_kilometres,
    is_geographic,
    is_in_use_at,
    kilometres_between,
    length_name,
    local_system,
    look_like_degrees,
    name_of,
    read_system,
    stretch_at,
    transform,
    unit_of,
)

_FARTHEST_KM = 1_500  # from the centre, where the local plane is 0.7% off
_ONE_PLANE_KM = 500  # sessions nearer than this share a plane, and so their x and y
_MAX_STRETCH = 0.01
_MAX_DISAGREEMENT_KM = 2  # datums differ by less


def locate_traps(table: Table, data: Data, faults: Faults) -> tuple[np.ndarray, Site | None]:
    """Read a table's coordinates, and choose the working coordinate system.

    Returns:
        The points (rows, 2) in the working system, NaN where faulty, and the site. The site is None
        if the points cannot be placed, and the reason is added to `faults`.
    """
    xy = np.full((len(table), 2), np.nan)
    with faults.gather():
        user = declared_system(data)
        table = in_users_columns(table, user)
        xy = table.points(faults)
        if not np.isfinite(xy).all(axis=1).any():
            return xy, None
        unit = length_name(user) if user else data.units
        _check_unit(table, unit, "[data] crs" if user else "[data] units")
        if user is None and not table.is_in_degrees:
            notes = _check_planar(_finite(xy), table.source) if data.crs is None else []
            unit = unit or next(iter(table.length_units), None)
            return xy, Site(Coordinates(), _finite(xy), Remarks(notes=notes), unit)
        xy, site = _project(table, xy, user or read_system(WGS84, ""), data)
        return xy, replace(site, unit=unit if user else None)
    return xy, None


def declared_system(data: Data) -> str | None:
    """The WKT of `[data] crs`, or None. A system in metres is rescaled if units is "km"."""
    if data.crs is None or data.crs.casefold() == LOCAL:
        return None
    system = read_system(data.crs, "[data] crs")
    in_km = data.units == "km" and unit_of(system) == "m"
    return in_kilometres(system) if in_km else system


def in_users_columns(table: Table, system: str | None) -> Table:
    """Use longitude and latitude as x and y if `system` is geographic and the table has them."""
    return (table.by_degrees() or table) if is_geographic(system) else table


def system_of_table(table: Table, xy: np.ndarray, site: Site) -> str | None:
    """The system from which a table's points `xy` must be reprojected, or None.

    Raises:
        InputError: If their units or their system conflict with the traps'.
    """
    _check_unit(table, site.unit, "the traps")
    return site.system_of(xy, site.degrees if table.is_in_degrees else None, table.source)


def _check_unit(table: Table, unit: str | None, whose: str) -> None:
    stated = table.length_units
    if len((stated | {unit}) - {None}) > 1:
        headings = f"{table.heading('x')} and {table.heading('y')}"
        problem = f"{headings} are said to be in {' and '.join(sorted(stated))}"
        problem += f", and {whose} in {unit}." if unit else "."
        remedy = "Give every table in one unit, and correct [data] units, crs or the headings."
        raise refusal(table.source, problem, remedy)


def _noun(table: Table) -> str:
    return "areas" if table.entry.key == "areas" else "traps" if "trap" in table else "points"


def _name(table: Table, at: int) -> str:
    return f"The trap {table['trap'].name_at(at)!r}" if "trap" in table else "This point"


def _finite(xy: np.ndarray) -> np.ndarray:
    return xy[np.isfinite(xy).all(axis=1)]


def _check_planar(xy: np.ndarray, source: str) -> list[str]:
    """Check that coordinates with no system are not degrees or swapped. Returns notes."""
    x, y = np.median(xy, axis=0)
    as_given, swapped = look_like_degrees(xy), look_like_degrees(xy[:, ::-1])
    if as_given or swapped:
        names = "longitude and latitude" if as_given else "latitude and longitude, swapped"
        problem = f"x and y, about ({x:.6g}, {y:.6g}), look like {names}."
        fix = 'set [data] crs = "EPSG:4326"' if as_given else "call the columns lat and lon"
        remedy = f'If they are, {fix}. If they are distances, set [data] crs = "local".'
        raise refusal(source, problem, remedy)
    if 1e6 < x < 1e7 and 1.6e5 < y < 8.4e5:
        return [
            f"In {source}, x looks like a UTM northing and y like an easting. If they are swapped, "
            "maps will be mirrored; setting [data] crs settles it."
        ]
    return []


def _project(table: Table, xy: np.ndarray, user: str, data: Data) -> tuple[np.ndarray, Site]:
    units, shared = data.units, shared_by(data)
    if table.is_in_degrees or is_geographic(user):
        _check_degrees(table, xy)
    if table.is_in_degrees and not is_geographic(user):
        xy = transform(xy, WGS84, user)
    remarks = Remarks(notes=_check_system(table, xy, user))
    degrees = transform(xy, user, WGS84)
    centre = centre_of(_finite(degrees))
    if shared.centre is None:
        shared.centre = centre
    elif kilometres_between(centre, shared.centre) < _ONE_PLANE_KM:
        centre = shared.centre
    name, unit = name_of(user), unit_of(user)
    place = f"longitude {centre[0]:g}, latitude {centre[1]:g}"
    if unit and unit == (units or unit):
        stretch = stretch_at(user, np.median(_finite(xy), axis=0))
        if stretch <= _MAX_STRETCH:
            did = "were projected to" if table.is_in_degrees else "are in"
            remarks.choices.append(f"The {_noun(table)} {did} {name}, and lie about {place}.")
            return xy, Site(Coordinates(user, user), _finite(xy), remarks)
        name += f", whose lengths are {stretch:.0%} off there,"
    _check_extent(table, degrees, centre)
    coordinates = Coordinates(user, local_system(centre, units or "m"))
    remarks.choices.append(
        f"The {_noun(table)} were projected from {name} to an equal-area plane centred on {place}. "
        f"Lengths, x and y are in {units or 'm'} on that plane."
    )
    xy = coordinates.from_user(xy)
    return xy, Site(coordinates, _finite(xy), remarks)


def _check_degrees(table: Table, xy: np.ndarray) -> None:
    table.refuse(
        np.isfinite(xy).all(axis=1) & ~could_be_degrees(xy),
        lambda at: f"({xy[at, 0]:.10g}, {xy[at, 1]:.10g}) is not a longitude and latitude.",
        degrees_remedy(_finite(xy)),
    )


def _check_system(table: Table, xy: np.ndarray, user: str) -> list[str]:
    """Raise if the points cannot be in the system, and return a note if they are unlikely."""
    name, remedy = name_of(user), "Check [data] crs, and the units."
    if not len(finite := _finite(xy)):
        raise refusal(table.source, f"The {_noun(table)} have no place in {name}.", remedy)
    middle = np.median(finite, axis=0)
    shown = f"The {_noun(table)}, about ({middle[0]:.8g}, {middle[1]:.8g}),"
    is_planar = not is_geographic(user)
    if is_planar and not table.is_in_degrees and look_like_degrees(finite):
        problem = f"{shown} look like longitude and latitude, and {name} is not in degrees."
        raise refusal(table.source, problem, "Call the columns lon and lat, or correct [data] crs.")
    is_in_use = is_in_use_at(user, middle)
    if not is_in_use and not table.is_in_degrees and is_in_use_at(user, middle[::-1]):
        problem = f"{shown} lie outside the area of {name}, and would not if swapped."
        raise refusal(table.source, problem, "Give the easting as x, and the northing as y.")
    degrees = transform(xy, user, WGS84)
    if len(_finite(degrees)) < len(finite):
        raise refusal(table.source, f"{shown} cannot all be in {name}.", remedy)
    if is_planar and not table.is_in_degrees and (other := table.by_degrees()):
        apart = kilometres_between(degrees, other.points(Faults()))
        if np.isfinite(apart).any() and (usual := np.nanmedian(apart)) > _MAX_DISAGREEMENT_KM:
            problem = f"In {name}, x and y lie {usual:,.0f} km from its longitude and latitude."
            raise refusal(table.source, problem, remedy)
    return [] if is_in_use else [f"{shown} lie outside the area that {name} is for. {remedy}"]


def _check_extent(table: Table, degrees: np.ndarray, centre: np.ndarray) -> None:
    away = kilometres_between(degrees, centre)
    table.refuse(
        away > _FARTHEST_KM,
        lambda at: (
            f"{_name(table, at)} is {away[at]:,.0f} km from the middle of the "
            f"{_noun(table)}, and one plane serves for {_FARTHEST_KM:,} km."
        ),
        "Look for a lost minus sign or swapped coordinates, or fit distant sites apart.",
    )
