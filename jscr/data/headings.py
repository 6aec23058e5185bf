"""Recognising what a column holds from its heading, and which row of a file is the header.

An `is_...` test is certain enough to use the column. A `may_be_...` test is only certain enough to
ask the user about it.
"""

import re
from collections.abc import Sequence
from statistics import median_high
from typing import Any

TOP_ROWS = 60  # the header is looked for among these
# For each role, its names from the most to the least specific. An earlier group wins.
ALIASES = {
    "trap": (
        "trap",
        "station camera cam detector cameratrap camerastation trapstation",
        "site point location loc plot deployment",
        "id name",
    ),
    "individual": ("individual", "animal ind indiv", "tag mark band ring collar", "id name"),
    "occasion": ("occasion", "occ", "visit", "day night week date", "so samplingoccasion"),
    "count": ("count", "counts n", "detections records captures"),
    "effort": ("effort", "usage", "days nights trapdays trapnights hours active operational"),
    "pass": ("pass",),
    "x": ("x", "easting eastings east utmx xutm utme utmeast utmeasting xcoord coordx pointx"),
    "y": ("y", "northing northings north utmy yutm utmn utmnorth utmnorthing ycoord coordy pointy"),
    "lon": (
        "lon long lng longitude decimallongitude londd longdd longitudedd gpslongitude",
        "gpsx",
    ),
    "lat": ("lat latitude decimallatitude latdd latitudedd gpslatitude", "gpsy"),
    # This has no role in a survey's tables, but may show that a record is repeated.
    "time": ("datetimeoriginal", "datetime timestamp"),
}
TOTALS = ("total", "totals", "sum", "grandtotal")
_MAX_SEARCHED = 1_000  # cells of a row, for the names of roles
_NAMED_ROLES = ("trap", "individual", "occasion")
_SUFFIX = re.compile(r"(?<=.)(id|name|code|no|nr|number)$")
_UNIT = re.compile(r"\s*[(\[][^\d()\[\]]*[)\]]$|[ _.](m|km|ft|feet)$")
_LENGTHS = {
    "m": "m metre metres meter meters",
    "km": "km kilometre kilometres kilometer kilometers",
    "feet": "ft feet foot",
    "miles": "mi mile miles",
}


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# The words of the heading tests. An `_OF_...` set holds those that may accompany a key word.
_NUMBER_OF = _set("n no nr nb num number of in per total tot sum all")
_DURATIONS = _set(
    "effort usage days nights hours hrs minutes mins weeks ndays nnights trapdays trapnights "
    "camdays cameradays cameranights daysactive activedays"
)
_WORKING = _set("active operational working functioning functional running")
_DEVICES = _set("trap camera cam")
_OF_EFFORT = _WORKING | _set(
    "trap trapping camera cam ct operating operation worked deployed deployment sampling sampled "
    "survey surveyed search searched recording open duration effective d h km m"
)
_NEAR_EFFORT = (
    _DURATIONS | _WORKING | _set("eff duration uptime searched visits occasions checks surveys")
) | _set("tn ctn esfuerzo esforço aufwand oper operability sampled surveyed deployed operating")
_OF_NEAR_EFFORT = (
    _NUMBER_OF
    | _OF_EFFORT
    | _set("time prop proportion frac pct percent field out set on up length")
)
_ELAPSED = _set("since after before ago until degree daylight sun rain dry wet snow bait baited")
_OUTAGES = _set(
    "downtime inactive malfunction malfunctioned malfunctioning failure failed fail broken "
    "stolen problem outage offline inoperative inoperable nonfunctional"
)
_RECORDS = _set(
    "count counts detections det dets ndet ndets records nrecords captures caps ncaps ncaptures "
    "sightings events"
)
_NEAR_RECORDS = _RECORDS | _set("freq frequency times visits hits tally")
_SEEN = _set("detected detection captured caught seen observed presence present value y")
_GROUPS = _set("group groupsize herd flock objects photos images pictures")
_MEASURES = _set(
    "temp temperature tmin tmax rain rainfall precip precipitation snow wind cloud humidity moon "
    "weather elev elevation alt altitude slope aspect height depth dist distance cover canopy "
    "forest habitat ndvi landcover road trail water bait lure area zone block grid transect "
    "observer year yr month season session time date julian doy start end setup retrieval "
    "adult adults juvenile juveniles young cubs male males female females sex age group size "
    "rate rai index mean average avg max min sd percent prop cov covariate row fid objectid"
)
_COMMENTS = _set("note notes comment comments remark remarks")
_MONTHS = _set(
    "jan january feb february mar march apr april may jun june jul july aug august sep sept "
    "september oct october nov november dec december"
)
_TIMES = _MONTHS | _set(
    "mon monday tue tues tuesday wed wednesday thu thurs thursday fri friday sat saturday sun "
    "sunday spring summer autumn fall winter wet dry morning midday afternoon evening dawn dusk "
    "am pm early mid middle late first second third fourth fifth sixth last final extra pilot "
    "one two three four five six st nd rd th i ii iii iv vi vii viii ix"
)
_OCCASIONS = _set(
    "o occ occasion occasions day night week wk visit check round period survey rep replicate "
    "sample session month so d w k t v x"
)
_SESSIONS = _set("session sess sesion sesión primary primaryperiod primarysession primaryoccasion")
_NEAR_SESSIONS = _set("year yr season survey campaign study project phase period")
_OF_SPECIES = _set("name code id common scientific latin")
_OF_SESSIONS = _set("id no nr number name code sampling survey study trapping field")


def bare(heading: str) -> str:
    """Normalise a heading, without case, punctuation or unit: `Easting (m)` gives `easting`."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", heading.strip().casefold()))


def length_unit(heading: str) -> str | None:
    """The length unit that a heading states: `x (km)` and `x_km` give `km`."""
    last = "".join(words(heading)[1:][-1:])
    return next((unit for unit, names in _LENGTHS.items() if last in names.split()), None)


def words(heading: str) -> list[str]:
    """Split a heading into words: `nTrapDays` and `n_trap.days` give `n`, `trap`, `days`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", heading)
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def without_suffix(name: str) -> str:
    """Strip a label's suffix from a bare heading: `trapid` and `trapname` give `trap`."""
    return _SUFFIX.sub("", name)


def candidates(role: str, header: Sequence[str]) -> list[int]:
    """The positions of the columns whose headings best match a role."""
    if role in header:
        return [at for at, heading in enumerate(header) if heading == role]
    forms = [bare(heading) for heading in header]
    if role in _NAMED_ROLES:
        forms = [without_suffix(form) for form in forms]
    for names in ALIASES.get(role, (bare(role),)):
        if found := [at for at, form in enumerate(forms) if form in names.split()]:
            return found
    return []


def position_of(heading: str, header: Sequence[str]) -> int | None:
    """Find a column that the user named: an exact match, or else the only one when normalised."""
    if heading in header:
        return header.index(heading)
    alike = [at for at, other in enumerate(header) if bare(other) == bare(heading)]
    return alike[0] if len(alike) == 1 else None


def find_header(records: Sequence[Sequence[Any]], roles: Sequence[str]) -> tuple[int, int, int]:
    """Return the header row's position, the number of roles that it names, and its width.

    If no row names a role, the header is the first row of the usual width, since titles are
    narrower.
    """
    top = [["" if cell is None else str(cell) for cell in row] for row in records[:TOP_ROWS]]
    widths = [
        max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0) for row in top
    ]
    if not any(widths):
        return 0, 0, 0
    named = [sum(bool(candidates(role, row[:_MAX_SEARCHED])) for role in roles) for row in top]
    usual = median_high(width for width in widths if width)
    best = max(range(len(top)), key=lambda at: (named[at], min(widths[at], usual), -at))
    return best, named[best], min(widths[best], usual)


def is_effort(heading: str) -> bool:
    """Whether a heading clearly means effort, as `effort`, `Trap nights` and `days_active` do."""
    is_flag = _is_about(heading, _WORKING, _set("is trap camera cam"))
    return is_flag or _is_about(heading, _DURATIONS, _NUMBER_OF | _OF_EFFORT)


def may_be_effort(heading: str) -> bool:
    """Whether it may mean effort: `visits` or `Jaguar trap nights`, but not `dry days`."""
    is_flag = _is_about(heading, _set("ok on"), _DEVICES) and _mentions(heading, _DEVICES)
    is_qualified = _mentions(heading, _DURATIONS) and _mentions(heading, _DEVICES | _set("effort"))
    return (
        is_flag
        or is_qualified
        or is_effort(heading)
        or _is_about(heading, _NEAR_EFFORT, _OF_NEAR_EFFORT)
    )


def may_be_effort_of_count(heading: str) -> bool:
    """As `may_be_effort`, with words such as `length` that mean effort only beside a count."""
    is_duration = _mentions(heading, _DURATIONS) and not _mentions(heading, _ELAPSED)
    return (
        is_duration or may_be_effort(heading) or bare(heading) in ("exposure", "offset", "length")
    )


def is_usage_stem(text: str) -> bool:
    """Whether a series' stem suggests trap usage, as `op` does in `op1, op2`."""
    return is_effort(text) or text in ("u", "use", "op", "oper", "operation", "work")


def may_be_outage(heading: str) -> bool:
    """Whether it may mean an outage: `Problem1_from` or `days down`, but not `broken canopy`."""
    besides = _NUMBER_OF | _DURATIONS | _DEVICES | _set("is from to start end date type reason")
    unnumbered = " ".join(word for word in words(heading) if not word.isdecimal())
    is_denied = _is_about(heading, _WORKING, _set("not non")) and not is_effort(heading)
    return is_denied or _is_about(unnumbered, _OUTAGES | _set("down off lost stopped"), besides)


def mentions_outage(text: str) -> bool:
    """Whether a cell's text, such as `card failed`, mentions an outage."""
    return _mentions(text, _OUTAGES) or text.casefold() in ("dead", "off", "down", "not working")


def is_status(heading: str) -> bool:
    return _is_about(heading, _set("status state condition operation"), _set("trap camera cam"))


def is_count(heading: str) -> bool:
    """Whether a heading clearly means a count, as `count` and `Number of detections` do."""
    return _is_about(heading, _RECORDS, _NUMBER_OF | _set("independent indep"))


def may_be_count(heading: str) -> bool:
    return _mentions(heading, _NEAR_RECORDS) or _is_about(heading, _NUMBER_OF, frozenset())


def may_say_if_seen(heading: str) -> bool:
    return _is_about(heading, _SEEN, _set("is was"))


def may_be_group_size(heading: str) -> bool:
    return _mentions(heading, _GROUPS) or _is_about(
        heading, _set("animals individuals"), _NUMBER_OF
    )


def names_a_total(heading: str) -> bool:
    return bare(heading) in TOTALS or _mentions(heading, frozenset(TOTALS))


def is_measure(heading: str) -> bool:
    """Whether a heading names a covariate often recorded with counts, such as temperature."""
    return _mentions(heading, _MEASURES | _DURATIONS) and not (
        _mentions(heading, _RECORDS) or is_time(heading)
    )


def is_place_or_comment(heading: str) -> bool:
    others = (candidates(role, [heading]) for role in ("x", "y", "lon", "lat", "trap"))
    return bare(heading) in _COMMENTS or any(others)


def is_time(heading: str) -> bool:
    """Whether a heading without a number reads as an occasion: `June`, `first` or `visit B`."""
    found = words(heading)
    lettered = 0 < len(found) <= 2 and len(found[-1]) == 1 and set(found[:-1]) <= _OCCASIONS
    return lettered or _is_about(heading, _TIMES, _OCCASIONS | _RECORDS | _set("season"))


def months_in(heading: str) -> set[str]:
    return {word[:3] for word in words(heading) if word in _MONTHS}


def stem(heading: str) -> str:
    """The part that a series of headings shares: `occ` for `occ12`, and nothing for `3 May`."""
    return " ".join(word for word in words(heading) if not word.isdecimal() and word not in _TIMES)


def is_occasion_stem(text: str) -> bool:
    return set(text.split()) <= _OCCASIONS


def is_session(heading: str) -> bool:
    return _is_about(heading, _SESSIONS, _OF_SESSIONS | _set("period occasion"))


def may_be_session(heading: str) -> bool:
    is_year = _mentions(heading, _set("year yr")) and not may_be_date_of_marking(heading)
    return _is_about(heading, _NEAR_SESSIONS, _OF_SESSIONS) or (
        is_year and _mentions(heading, _OF_SESSIONS | _set("capture trap sample"))
    )


def may_be_date_of_marking(heading: str) -> bool:
    return _mentions(heading, _set("birth born cohort marked marking tagged collared ringed first"))


def is_month(heading: str) -> bool:
    return bare(heading) in ("month", "mon")


def is_time_of_day(text: str) -> bool:
    return text.casefold() in _set("day night dawn dusk am pm morning afternoon evening twilight")


def is_species(heading: str) -> bool:
    is_named = _is_about(heading, _set("species especie spp sp taxon"), _OF_SPECIES)
    return is_named or bare(heading) in ("scientificname", "commonname", "latinname")


def may_be_death(heading: str) -> bool:
    deaths = _set("died dead death deaths deceased killed mortality removed fate")
    return _mentions(heading, deaths) or bare(heading) in ("loss", "losses", "lost")


def is_habitat(heading: str) -> bool:
    """Whether a heading suggests a 0/1 habitat mask, such as `habitat` or `suitable`."""
    core = _set(
        "habitat hab mask suitable suitability inhabitable available include keep inside valid suit"
    )
    is_area = bare(heading).removeprefix("in") in ("studyarea", "statespace")
    return is_area or _is_about(heading, core, _set("is in good ok flag code binary y n yn 0 1"))


def may_be_non_habitat(heading: str) -> bool:
    """Whether a heading or a habitat class, such as `water`, suggests non-habitat."""
    core = _set("nonhabitat unsuitable exclude excluded masked outside sea ocean lake water")
    return _is_about(heading, core, _set("is open")) or bare(heading) in ("nonhabitat", "land")


def _is_about(heading: str, core: frozenset[str], besides: frozenset[str]) -> bool:
    """Whether it has one of the core words, and no word but those and the ones `besides`."""
    found = set(words(heading))
    return bool(found & core) and found <= core | besides


def _mentions(heading: str, some: frozenset[str]) -> bool:
    return not some.isdisjoint(words(heading))
