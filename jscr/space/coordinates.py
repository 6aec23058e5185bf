"""Coordinate reference systems: the user's, the working one, and conversion between them."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from jscr.faults import Remarks, refusal

WGS84 = "EPSG:4326"
LOCAL = "local"  # the word for planar coordinates that are in no system
METRES = {"m": 1.0, "km": 1000.0}
_EARTH_RADIUS_KM = 6371.0
_AREA_MARGIN = 5.0  # degrees; a system is often used a little beyond its official area
_DEFINITION = re.compile(r"\d+$|[A-Za-z_]+\d*:[\w:.]+$|.*(proj=|\[|\{)", re.DOTALL)
_FAR = 10  # times the extent of the traps, or of the shape
_STEPS = 200  # across a ring; an edge that is straight in one system is curved in another


@dataclass(frozen=True)
class Coordinates:
    """The user's and the working coordinate system, each as WKT or None if unknown.

    Points are (x, y), or (longitude, latitude).
    """

    user: str | None = None  # of the traps as the user gave them
    working: str | None = None  # of Survey.xy and the state space, in the units that they are in

    @property
    def projected(self) -> bool:
        """Whether jscr moved the user's points into a system of its own."""
        return self.user != self.working

    def to_user(self, xy: ArrayLike) -> np.ndarray:
        """Working points, of shape (..., 2), in the user's system."""
        return transform(xy, self.working, self.user)

    def from_user(self, xy: ArrayLike) -> np.ndarray:
        """Points (..., 2) of the user's system, in the working one."""
        return transform(xy, self.user, self.working)

    def swapped(self, xy: ArrayLike) -> np.ndarray:
        """Where working points would be, had the user given their coordinates the other way."""
        return self.from_user(self.to_user(xy)[..., ::-1])


@dataclass(frozen=True)
class Site:
    """A survey's location, by which other files' points are checked and reprojected.

    `remarks` collects what was reprojected or assumed.
    """

    coordinates: Coordinates
    traps: np.ndarray  # (points, 2) in the working system: the traps, or their polygons' corners
    remarks: Remarks = field(default_factory=Remarks)
    unit: str | None = None  # of the x and y that the user gives, where anything states it
    areas: tuple[Any, ...] | None = None  # as `Survey.areas`

    @property
    def degrees(self) -> str:
        """The system to assume for longitudes and latitudes that declare none."""
        user = self.coordinates.user
        return user if user and is_geographic(user) else WGS84

    def system_of(self, xy: np.ndarray, declared: str | None, source: str) -> str | None:
        """The system from which a file's points must be reprojected, or None if they need not be.

        Args:
            xy: The points, (n, 2).
            declared: The system that the file declares, if any.
            source: The file's name, for messages.

        Raises:
            InputError: If the points cannot be related to the traps' system.
        """
        user, working = self.coordinates.user, self.coordinates.working
        system = declared or (self.degrees if self._are_undeclared_degrees(xy) else user)
        if system is None:
            return None
        name = name_of(system)
        if is_geographic(system):
            _check_degrees(xy, source)
        if working is not None:
            if _is_same(system, working):
                return None
            self.remarks.choices.append(f"{source} was reprojected from {name}.")
            return system
        if is_geographic(system):
            problem = "It is in longitude and latitude, and the traps' system is not known."
            raise refusal(source, problem, 'Set [data] crs to that system, such as "EPSG:32756".')
        if self.unit not in (None, unit := length_name(system)):
            problem = (
                f"It is in {name}, whose lengths are in {unit}, and the traps' are in {self.unit}."
            )
            remedy = (
                "Set [data] crs to the traps' system, so that one is converted to the other. If "
                f"their x and y are in {unit} too, that is the system of {source}."
            )
            raise refusal(source, problem, remedy)
        self.remarks.notes.append(
            f"{source} is in {name}, and the traps are taken to be so too; if they are not, set "
            "[data] crs."
        )
        return None

    def points(self, xy: np.ndarray, system: str | None, source: str) -> np.ndarray:
        """The points in the working system. `system` is what `system_of` gave."""
        moved = transform(xy, system, self.coordinates.working)
        if system and not np.isfinite(moved).all():
            problem = f"Its coordinates cannot be those of {name_of(system)}."
            raise refusal(source, problem, "Check its coordinate system and its units.")
        return moved

    def polygon(self, shape: shapely.Polygon, system: str | None, source: str) -> shapely.Polygon:
        """The polygon in the working system. Edges are subdivided first, since they may curve."""
        if system is None:
            return shape
        rings = [_subdivided(ring, is_geographic(system)) for ring in shapely.get_rings(shape)]
        shell, *holes = (self.points(ring, system, source) for ring in rings)
        return shapely.Polygon(shell, holes)

    def _are_undeclared_degrees(self, xy: np.ndarray) -> bool:
        """Whether points that name no system make sense only as degrees, as GeoJSON's may."""
        user = self.coordinates.user
        if not len(xy) or is_geographic(user) or not could_be_degrees(xy).all():
            return False
        traps = self.coordinates.to_user(self.traps)
        extent = max(np.ptp(traps, axis=0).max(), np.ptp(xy, axis=0).max())
        is_far = np.abs(traps.mean(axis=0) - xy.mean(axis=0)).max() > _FAR * extent
        return bool(is_far and (user is not None or look_like_degrees(xy)))


def transform(xy: ArrayLike, source: str | None, target: str | None) -> np.ndarray:
    """Transform points (..., 2) between systems. They are unchanged if either system is None.

    A point that cannot be represented in the target becomes infinite.
    """
    points = np.asarray(xy, dtype=float)
    if source is None or target is None or source == target:
        return points
    return np.stack(_transformer(source, target).transform(points[..., 0], points[..., 1]), axis=-1)


def read_system(text: str, source: str) -> str:
    """Return the WKT of a system given as a code, a PROJ string, WKT or its exact name.

    Raises:
        InputError: If there is no such geographic or projected system. The fault is reported in
            `source`.
    """
    from pyproj.exceptions import CRSError

    remedy = 'Give its code, such as "EPSG:32756", or "EPSG:4326" for longitude and latitude.'
    try:
        crs = _crs(text).to_2d()
    except (CRSError, ValueError, RecursionError):
        crs = None
    # PROJ takes any scrap of a name for the first system whose name holds it.
    if crs is None or not (_DEFINITION.match(text) or _letters(text) == _letters(crs.name)):
        raise refusal(source, f"No coordinate system is called {text[:80]!r}.", remedy)
    if not (crs.is_geographic or crs.is_projected) or crs.geodetic_crs.ellipsoid is None:
        raise refusal(source, f"{crs.name} is not the system of a map.", remedy)
    return str(crs.to_wkt())


def name_of(system: str) -> str:
    name = _crs(system).name
    return "the system given" if name == "unknown" else str(name)


def is_geographic(system: str | None) -> bool:
    """Whether the system is known, and is in longitude and latitude."""
    return system is not None and bool(_crs(system).is_geographic)


def unit_of(system: str) -> str | None:
    """The system's unit if it is "m" or "km", and None for degrees, feet and the like."""
    factor = _crs(system).axis_info[0].unit_conversion_factor
    named = [unit for unit, metres in METRES.items() if metres == factor]
    return named[0] if named and not is_geographic(system) else None


def length_name(system: str) -> str | None:
    """The name of a projected system's length unit, such as `m` or `feet`. None if geographic."""
    if is_geographic(system):
        return None
    name = _crs(system).axis_info[0].unit_name
    return unit_of(system) or ("feet" if "foot" in name.casefold() else name)


def in_kilometres(system: str) -> str:
    """A projected system with its coordinates divided by 1,000."""
    definition = _crs(system).to_json_dict()
    plane = definition.get("source_crs", definition)
    for code in ("id", "ids"):
        plane.pop(code, None)
    plane["name"] += " (km)"
    for axis in plane["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": "kilometre", "conversion_factor": 1000}
    return str(_crs(system).from_json_dict(definition).to_wkt())


def local_system(centre: np.ndarray, units: str) -> str:
    """A Lambert azimuthal equal-area projection, whose lengths are within 0.1% up to 550 km."""
    lon, lat = centre
    return str(_crs(f"+proj=laea +lon_0={lon} +lat_0={lat} +datum=WGS84 +units={units}").to_wkt())


def centre_of(degrees: np.ndarray) -> np.ndarray:
    """The median position, to 0.01 degree. It is found in 3D to handle the antimeridian."""
    x, y, z = np.median(_directions(degrees), axis=0)
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(2) + 0.0


def kilometres_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The great-circle distance, which is accurate enough to detect a typing error."""
    chord = np.linalg.norm(_directions(first) - _directions(second), axis=-1)
    return 2 * _EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))


def stretch_at(system: str, point: np.ndarray) -> float:
    """The largest relative error of a length near a point of a system in metres or kilometres."""
    from pyproj import Geod

    angles = np.radians([0, 45, 90, 135])
    steps = np.column_stack([np.cos(angles), np.sin(angles)]) * 100 / METRES[unit_of(system) or "m"]
    starts, ends = (transform(point + way * steps, system, WGS84) for way in (0, 1))
    metres = Geod(ellps="WGS84").inv(*starts.T, *ends.T)[2]
    return float(np.abs(100 / metres - 1).max())


def is_in_use_at(system: str, point: np.ndarray) -> bool:
    """Whether a point lies in or near the system's area of use."""
    lon, lat = transform(point, system, WGS84)
    if not np.isfinite(lon + lat) or abs(lat) > 90:
        return False
    if (area := _crs(system).area_of_use) is None:
        return True
    width = area.east - area.west + 360 * (area.east < area.west)
    between_meridians = (lon - area.west + _AREA_MARGIN) % 360 <= width + 2 * _AREA_MARGIN
    return bool(between_meridians and area.south - _AREA_MARGIN <= lat <= area.north + _AREA_MARGIN)


def could_be_degrees(xy: np.ndarray) -> np.ndarray:
    """Whether each point is a valid longitude and latitude. Longitude may run to 360."""
    return (xy[..., 0] >= -180) & (xy[..., 0] <= 360) & (np.abs(xy[..., 1]) <= 90)


def look_like_degrees(xy: np.ndarray) -> bool:
    """Whether points form a small patch of valid degrees, off the origin and not round."""
    span = np.ptp(xy, axis=0).max()
    offset = np.abs(xy).min(axis=0).max()
    is_round = not (xy % 0.25).any()
    return bool(
        could_be_degrees(xy).all() and span < 5 and offset > max(3 * span, 1) and not is_round
    )


def degrees_remedy(xy: np.ndarray) -> str:
    """The remedy for points that are declared as longitude and latitude but cannot be."""
    if could_be_degrees(xy[..., ::-1]).all():
        return "The two seem to be swapped: longitude is x, and comes first."
    return "Give decimal degrees; or x and y, with their system in [data] crs."


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs(source, target, always_xy=True)


@lru_cache(maxsize=32)
def _crs(system: str) -> Any:
    from pyproj import CRS

    return CRS.from_user_input(system)


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _is_same(first: str, second: str) -> bool:
    return bool(_crs(first).equals(_crs(second), ignore_axis_order=True))


def _directions(degrees: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(degrees).T
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _check_degrees(xy: np.ndarray, source: str) -> None:
    if len(wrong := xy[~could_be_degrees(xy)]):
        problem = f"({wrong[0, 0]:.10g}, {wrong[0, 1]:.10g}) is not a longitude and latitude."
        raise refusal(source, problem, degrees_remedy(xy))


def _subdivided(ring: shapely.LinearRing, geographic: bool) -> np.ndarray:
    """Subdivide a ring, omitting its last point. In degrees, edges take the shorter way round."""
    xy = shapely.get_coordinates(ring)
    if geographic:
        steps = np.diff(xy[:, 0])
        crossings = np.sign(steps) * ((np.abs(steps) > 180) & (np.abs(steps) < 360))
        xy[1:, 0] -= 360 * crossings.cumsum()
    if not (extent := np.ptp(xy, axis=0).max()):
        return xy
    return shapely.get_coordinates(shapely.segmentize(shapely.LineString(xy), extent / _STEPS))[:-1]
