"""Determining a survey's occasions, and matching the labels and dates that its tables use."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from jscr.data.cells import label_of
from jscr.data.dates import ORDERS, is_date, iso_date, read_day, read_time
from jscr.data.headings import may_be_count, months_in
from jscr.data.sessions import LONG_BREAK_DAYS
from jscr.data.table import Table
from jscr.faults import Faults, InputError, listing, refusal
from jscr.formula import factor_levels
from jscr.limits import MAX_OCCASIONS

_MAX_INFERRED = 1_000  # a larger number is more likely a date or a year
_MAX_FILL_RATIO = 4  # dates that cover less than 1/4 of their span may be separate visits
_ORDINARY_GAP = 10  # this many occasions may well pass without a record
_DateByText = dict[str, str]  # the ISO date of each text
_FIRST = {"dmy": "day first", "mdy": "month first"}
_LISTING_ALL = ("effort", "counts", "occasion_covariates")
_LISTING_RECORDS = ("encounters", "unidentified", "status_unseen")
_SET_ORDER = 'Set [data] date_order to "dmy" or "mdy", or write the dates as 2024-05-31.'


@dataclass(frozen=True)
class Occasions:
    """A survey's sampling occasions, in order."""

    labels: tuple[str, ...]
    headings: Mapping[str, str] = field(default_factory=dict)  # the label of each wide column
    inferred: bool = False  # from the last one with a record, as no table lists them
    former: tuple[str, ...] = ()  # see `Survey.former_occasions`
    notes: tuple[str, ...] = ()

    def find(self, texts: np.ndarray | Sequence[str]) -> np.ndarray:
        """The position of each label or wide-column heading among the occasions, or -1."""
        at = {label: position for position, label in enumerate(self.labels)}
        alike = {label.casefold(): position for label, position in at.items()}
        alike |= {text.casefold(): at[label] for text, label in self.headings.items()}
        codes, distinct = pd.factorize(np.asarray(texts, dtype=object))
        found = [at.get(label_of(text), alike.get(text.casefold(), -1)) for text in distinct]
        return np.array(found, dtype=int)[codes]


def find_occasions(
    tables: Mapping[str, Table], number: int | None, faults: Faults
) -> Occasions | None:
    """Determine the occasions from wide columns, or else from long tables or the records.

    Args:
        tables: The tables, by their keys in `[data]`.
        number: `[data] occasions`, if it is set.
        faults: Collects the faults that are found.

    Returns:
        The occasions, or None if they cannot be determined.
    """
    if (occasions := _find(tables, number, faults)) is None:
        return None
    return replace(occasions, notes=(*occasions.notes, *_occasion_warnings(occasions)))


def with_dates(tables: Mapping[str, Table], order: str | None, faults: Faults) -> dict[str, Table]:
    """Label each dated occasion by its ISO date, consistently across the tables.

    One table serves as the calendar, and the others are matched to it. A table that cannot be
    matched is added to `faults` and omitted.

    Args:
        tables: The tables, by their keys in `[data]`.
        order: "dmy" or "mdy", or None to infer it.
        faults: Collects the faults that are found.
    """
    timed = {key: table for key, table in tables.items() if _has_occasions(key, table)}
    readings: dict[str, dict[str, _DateByText]] = {}
    for key, table in timed.items():
        if (texts := occasion_texts(table)) and all(map(is_date, texts)):
            with faults.gather():
                every = _readings(table, [*filter(is_date, occasion_texts(table.whole))], order)
                readings[key] = _narrowed(every, texts)
    if not readings:
        return dict(tables)
    first = min(readings, key=lambda key: (key not in _LISTING_ALL, not is_wide(tables[key])))
    own_order, calendar = _calendar(tables[first], readings.pop(first), list(readings.values()))
    if _has_times(calendar) and len(set(calendar.labels.values())) < len(calendar.labels):
        return dict(tables)  # several occasions a day, which only their text tells apart
    found = {key: table for key, table in tables.items() if key not in timed} | {first: calendar}
    for key in (key for key in timed if key != first):
        with faults.gather():
            if key in readings:
                found[key] = _dated(tables[key], readings[key], calendar, own_order)
            elif first in _LISTING_ALL:
                by_position = _lists_all(first, calendar)
                found[key] = _numbered(tables[key], calendar, by_position)
            elif key in _LISTING_ALL:
                raise _only_one_dated(calendar, tables[key])
            else:
                found[key] = tables[key]
    return {key: found[key] for key in tables if key in found}


def occasion_positions(table: Table, occasions: Occasions | None, faults: Faults) -> np.ndarray:
    """The position of each row's occasion. An unknown one is -1, and is added to `faults`.

    If `occasions` is None, because they could not be determined, every position is -1.
    """
    texts = table.names("occasion", faults)
    if occasions is None:
        return np.full(len(texts), -1)
    codes, distinct = pd.factorize(texts)
    found = occasions.find([table.labels.get(text, text) for text in distinct])[codes]
    table.report(
        faults,
        (found < 0) & (texts != ""),
        lambda at: f"The survey has no occasion {texts[at]!r}.",
        f"Use one of: {listing(occasions.labels)}.",
    )
    return found


def wide_labels(headings: Sequence[str]) -> list[str]:
    """Label wide columns by the numbers that end their headings, if distinct, or else in full."""
    endings = [re.search(r"\d{1,18}$", heading) for heading in headings]
    numbers = [str(int(ending[0])) for ending in endings if ending]
    if len(set(numbers)) == len(headings) and not _are_days_of_several_months(headings):
        return numbers
    return [label_of(text) for text in headings]


def are_in_order(labels: Sequence[str]) -> bool:
    """Whether the labels are rising numbers or dates. `night1, night2` are numbers too."""
    numbered = [re.fullmatch(r"(\D*)(\d+(?:\.\d+)?)", label) for label in labels]
    if all(numbered) and len(stems := {match[1] for match in numbered if match}) == 1:
        sign = -1 if stems == {"-"} else 1
        readings = sign * np.array([[float(match[2]) for match in numbered if match]])
    else:  # with several occasions a day, a label is still as written, and may read two ways
        readings = np.array([read_time(label)[:2] for label in labels]).T
        readings = readings[np.isfinite(readings).all(axis=-1)]
    return len(labels) < 2 or bool(len(readings) and (np.diff(readings) > 0).all())


def is_wide(table: Table) -> bool:
    """Whether a table of counts or effort has one row per trap. This includes tables of totals."""
    return "occasion" not in table


def is_total(table: Table) -> bool:
    """Whether a table of counts or effort has a single total per trap."""
    return is_wide(table) and _value_role(table) in table


def value_columns(table: Table) -> list[int]:
    """The columns that hold the values of a table of counts or effort."""
    role = _value_role(table)
    return [table.roles[role]] if role in table else table.others


def occasion_texts(table: Table) -> list[str]:
    """The table's occasions as written: its headings if wide, or else its distinct values."""
    if is_wide(table):
        return [table.header[at] for at in value_columns(table)]
    return [text for text in pd.unique(table["occasion"].names) if text]


def occasion_labels(table: Table) -> list[str]:
    """The label of each of its `occasion_texts`."""
    texts = occasion_texts(table)
    undated = wide_labels(texts) if is_wide(table) else list(map(label_of, texts))
    return [table.labels.get(text, label) for text, label in zip(texts, undated, strict=True)]


def is_sparse(table: Table) -> bool:
    """Whether the table is long counts with no zeros, which omit the cells with no record."""
    is_long_counts = _value_role(table) == "count" and not is_wide(table)
    return is_long_counts and not (table.whole.values("count") == 0).any()


def _are_days_of_several_months(headings: Sequence[str]) -> bool:
    """Whether they are dates such as `May 31, June 1`, whose numbers give no order."""
    numeric = [re.fullmatch(r"X?(\d\d?)[/.-]\d\d?", heading) for heading in headings]
    if all(numeric):
        return len({match[1] for match in numeric if match}) > 1
    return len({month for heading in headings for month in months_in(heading)}) > 1


def _value_role(table: Table) -> str:
    return "count" if table.entry.key == "counts" else "effort"


def _find(tables: Mapping[str, Table], number: int | None, faults: Faults) -> Occasions | None:
    totals = {key for key in ("effort", "counts") if key in tables and is_total(tables[key])}
    grids = [tables[key] for key in ("effort", "counts") if key in tables and key not in totals]
    if "counts" in totals and not (grids and len(occasion_texts(grids[0])) == 1):
        heading = tables["counts"].heading("count")
        label = "1" if may_be_count(heading) else wide_labels([heading])[0]
        former = _former((label,), [heading])
        only = Occasions((label,), {heading: label, "1": label}, former=former)
        return _check_number(only, number, tables["counts"].source, faults)
    if wide := [table for table in grids if is_wide(table)]:
        return _check_number(_from_columns(wide[0]), number, wide[0].source, faults)
    complete = grids + [tables[key] for key in ("occasion_covariates",) if key in tables]
    records = [tables[key] for key in _LISTING_RECORDS if key in tables]
    found = _from_rows(complete or records)
    for table in grids:
        _report_mistyped(table, faults)
    if number is not None and number > MAX_OCCASIONS:
        problem = f"Found {number:,}, and the limit is {MAX_OCCASIONS:,}."
        faults.add("[data] occasions", problem, "Use longer occasions, with their effort.")
        return None
    labels = found.labels
    if number is not None:
        numbered = _numbers(1, number)
        if set(labels) <= set(numbered) or (not complete and len(labels) != number):
            return Occasions(numbered)
    if number is None and len(complete) == 1 and is_sparse(complete[0]) and labels:
        return _without_gaps(found, complete[0].source)
    if labels and (complete or number is not None):
        return _check_number(found, number, (complete or records)[0].source, faults)
    if _are_small(labels):
        return _up_to_the_last(labels, records[0].source)
    if labels and totals:
        return found
    remedy = "Set it and number them from 1, or give an effort table."
    faults.add("[data] occasions", "No table shows how many occasions there were.", remedy)
    return None


def _report_mistyped(table: Table, faults: Faults) -> None:
    """Report a stray word among numbers or dates, which would become its own occasion."""
    texts = table["occasion"].names
    rows = pd.Series(texts).value_counts().drop("", errors="ignore")
    odd = [text for text in rows.index if not label_of(text).isdecimal() and not is_date(text)]
    if odd and rows[odd].max() == 1 and len(table) > 4 * len(odd):
        table.report(
            faults,
            np.isin(texts, odd),
            lambda at: f"The occasion is {texts[at]!r}, where the others are numbers or dates.",
            "Correct it, or number it like the others.",
        )


def _numbers(first: int, last: int) -> tuple[str, ...]:
    return tuple(map(str, range(first, last + 1)))


def _are_small(labels: Sequence[str]) -> bool:
    small = (label.isdecimal() and 0 < int(label) <= _MAX_INFERRED for label in labels)
    return bool(labels) and all(small)


def _without_gaps(found: Occasions, source: str) -> Occasions:
    """Fill in skipped numbers or dates, unless they are evenly spaced, as in 7, 14, 21."""
    labels, remedy = found.labels, "give [data] effort, which lists every occasion."
    filled, has_gaps = labels, False
    if _are_small(labels):
        numbers = np.array(labels, dtype=int)
        steps = np.diff(numbers)
        if (steps > 1).any() and not (len(steps) > 1 < numbers[0] and np.gcd.reduce(steps) > 1):
            filled = _numbers(1 if numbers[0] <= steps.max() else numbers[0], numbers[-1])
    elif _are_dates(labels) and len(labels) > 1:
        days = np.array(labels, "datetime64[D]")
        step = np.gcd.reduce(np.diff(days).astype(int)).astype("timedelta64[D]")
        every = np.arange(days[0], days[-1] + step, step)
        has_gaps = len(every) > len(labels)
        filled = tuple(map(str, every)) if len(every) <= _MAX_FILL_RATIO * len(labels) else labels
    elif all(map(str.isdecimal, endings := wide_labels(labels))):
        has_gaps = max(map(int, endings)) - min(map(int, endings)) >= len(labels)
    if filled != labels:
        note = (
            f"The occasions of {source} have gaps, and it lists no zeros, so they are taken to run "
            f"from {filled[0]} to {filled[-1]} with no record on the others. If they did not, "
            f"{remedy}"
        )
        return Occasions(filled, notes=(note,))
    note = (
        f"The occasions of {source} have gaps, and only those that it names are fitted. If the "
        f"traps worked on others and recorded nothing, {remedy}"
    )
    return replace(found, notes=(note,) * has_gaps)


def _are_dates(labels: Sequence[str]) -> bool:
    return all(re.fullmatch(r"\d{4}-\d\d-\d\d", label) and is_date(label) for label in labels)


def _up_to_the_last(labels: Sequence[str], source: str) -> Occasions:
    numbers = np.array([0, *labels], dtype=int)
    gap = np.diff(numbers).argmax()
    first, last = numbers[gap] + 1, numbers[gap + 1] - 1
    note = (
        f"{source} has a gap, with no record on occasions {first} to {last}, and the traps are "
        "taken to have been working then. If they were not, give [data] effort."
    )
    is_long = last - first + 1 > max(numbers[-1] / 2, _ORDINARY_GAP)
    return Occasions(_numbers(1, numbers[-1]), inferred=True, notes=(note,) * bool(is_long))


def _occasion_warnings(occasions: Occasions) -> list[str]:
    """Notes on long breaks, several years or gaps among the occasions."""
    labels, closed = occasions.labels, "and the population is taken to be the same throughout"
    if _are_dates(labels):
        breaks = np.diff(np.array(labels, "datetime64[D]")).astype(int) > LONG_BREAK_DAYS
        return [
            f"The occasions have a break from {labels[at]} to {labels[at + 1]}, {closed}."
            for at in np.flatnonzero(breaks)[:1]
        ]
    texts = [*occasions.headings] or labels
    years = [re.search(r"(?<!\d)(19[5-9]|20\d)\d(?!\d)|^year|^yr", t.casefold()) for t in texts]
    if all(years) and len(texts) > 1 and len({year[0] for year in years if year} - {"year"}) != 1:
        return [f"The occasions, {listing(texts, 6)}, seem to be of several years, {closed}."]
    if _are_small(labels) and int(labels[-1]) - int(labels[0]) >= len(labels):
        absent = [n for n in _numbers(int(labels[0]), int(labels[-1])) if n not in set(labels)]
        return [f"The occasions have gaps: there is no {listing(absent, 6)}, so none is fitted."]
    return []


def _from_rows(tables: Sequence[Table]) -> Occasions:
    pairs = [zip(occasion_labels(t), occasion_texts(t), strict=True) for t in tables[::-1]]
    texts = {label: text for each in pairs for label, text in each}
    labels = factor_levels(texts)
    return Occasions(labels, former=_former(labels, [label_of(texts[label]) for label in labels]))


def _from_columns(table: Table) -> Occasions:
    headings, labels = occasion_texts(table), occasion_labels(table)
    in_order = bool(table.labels) or all(label.isdecimal() for label in labels)
    ordered = factor_levels(labels) if in_order else tuple(dict.fromkeys(labels))
    undated = dict(zip(labels, wide_labels(headings), strict=True))
    former = _former(ordered, [undated[label] for label in ordered])
    return Occasions(ordered, dict(zip(headings, labels, strict=True)), former=former)


def _former(labels: tuple[str, ...], undated: list[str]) -> tuple[str, ...]:
    return () if list(labels) == undated else tuple(undated)


def _check_number(
    occasions: Occasions, number: int | None, source: str, faults: Faults
) -> Occasions:
    if number not in (None, len(occasions.labels)):
        problem = f"It is {number}, but {source} has {len(occasions.labels)} occasions."
        faults.add("[data] occasions", problem, "Remove it, or correct the table.")
    return occasions


def _has_occasions(key: str, table: Table) -> bool:
    return "occasion" in table or (key in ("counts", "effort") and not is_total(table))


def _lists_all(key: str, table: Table) -> bool:
    """Long counts may leave out the days with no record."""
    return key != "counts" or is_wide(table)


def _has_times(table: Table) -> bool:
    return any(read_time(text)[3] or text.endswith("h") for text in table.labels)


def _readings(table: Table, texts: list[str], order: str | None) -> dict[str, _DateByText]:
    """Parse the texts in each day-month order that fits. The key is "" if both orders agree."""
    days = np.array([read_day(text) for text in texts]).T
    found = {
        name: dict(zip(texts, map(iso_date, each), strict=True))
        for name, each in zip(ORDERS, days, strict=True)
        if np.isfinite(each).all()
    }
    if not found:
        day_first, month_first = (texts[np.isnan(each).argmax()] for each in days[::-1])
        problem = f"{day_first} has the day first, and {month_first} the month first."
        raise refusal(table.source, problem, "Write all of the file's dates in one order.")
    if len(found) == 2 and found["dmy"] == found["mdy"]:
        return {"": found["dmy"]}
    return {order: found[order]} if order in found and order else found


def _narrowed(readings: dict[str, _DateByText], texts: list[str]) -> dict[str, _DateByText]:
    """One session's dates, in the orders that fit its whole file."""
    found = {order: {text: each[text] for text in texts} for order, each in readings.items()}
    return {"": found["dmy"]} if len(found) == 2 and found["dmy"] == found["mdy"] else found


def _days_spanned(table: Table, order: str) -> float:
    """Added over the file's sessions, so that all take the same order of day and month."""
    whole = table.whole
    if is_wide(table) or whole is table or "session" not in table:
        rows = pd.DataFrame({"session": 0, "text": occasion_texts(table)})
    else:
        rows = pd.DataFrame({"session": whole["session"].names, "text": whole["occasion"].names})
    rows, at = rows.drop_duplicates(), order == "mdy"
    days = rows["text"].map(lambda text: read_day(text)[at]).groupby(rows["session"])
    return float((days.max() - days.min()).sum())


def _calendar(
    table: Table, readings: dict[str, _DateByText], others: list[dict[str, _DateByText]]
) -> tuple[str, Table]:
    """Choose the order that best agrees with the other tables, then the shortest survey."""

    def evidence(order: str) -> tuple[int, int]:
        dates = set(readings[order].values())
        unmatched = sum(min(_unmatched(each, dates) for each in other.values()) for other in others)
        return unmatched, -sum(list(other) == [order] for other in others)

    order = next(iter(readings))
    if len(readings) > 1:
        order = min(readings, key=lambda order: (evidence(order), _days_spanned(table, order)))
    table = replace(table, labels=readings[order])
    if len(readings) > 1 and len(set(map(evidence, readings))) == 1:
        dates = sorted(table.labels.values())
        table = table.noting(
            f"The dates in {table.source} are taken to have the {_FIRST[order]}, and to run from "
            f"{dates[0]} to {dates[-1]}. If they do not, set [data] date_order."
        )
    return order, table


def _unmatched(reading: _DateByText, dates: set[str]) -> int:
    return len(set(reading.values()) - dates)


def _dated(table: Table, readings: dict[str, _DateByText], calendar: Table, order: str) -> Table:
    dates = set(calendar.labels.values())
    fewest = min(_unmatched(each, dates) for each in readings.values())
    fitting = [name for name, each in readings.items() if _unmatched(each, dates) == fewest]
    chosen = order if order in fitting else fitting[0]
    if len(fitting) > 1:
        text = next(text for text, date in readings["dmy"].items() if date != readings["mdy"][text])
        problem = f"{text} may have the day first or the month first."
        if not order:
            raise refusal(table.source, problem, _SET_ORDER)
        table = table.noting(
            f"In {table.source}, {problem} It is read {_FIRST[order]}, as {calendar.source} is. "
            "If that is wrong, set [data] date_order."
        )
    labels = readings[chosen]
    if _has_times(calendar):  # its occasions need not start at midnight, so times must be its own
        labels = {
            t: date for t, date in labels.items() if t in calendar.labels or not read_time(t)[3]
        }
    return replace(table, labels=labels)


def _numbered(table: Table, calendar: Table, by_position: bool) -> Table:
    """Match numbered occasions to the calendar, as days of one month or else as positions."""
    texts, numbers = occasion_texts(table), occasion_labels(table)
    if not numbers or not all(number.isdecimal() for number in numbers):
        return table
    dates = sorted(set(calendar.labels.values()))
    places = {str(place + 1): date for place, date in enumerate(dates)} if by_position else {}
    days = {date[8:].lstrip("0"): date for date in dates}
    are_days = len(days) == len(dates) and set(numbers) <= set(days)
    are_places = set(numbers) <= set(places)
    if not are_days and not are_places:
        raise _only_one_dated(calendar, table)
    in_one_month = dates[0][:7] == dates[-1][:7]
    chosen = days if are_days and (in_one_month or not are_places) else places
    labels = {text: chosen[number] for text, number in zip(texts, numbers, strict=True)}
    if chosen is days and in_one_month and (not are_places or days == places):
        return replace(table, labels=labels)
    how = "days of the month" if chosen is days else f"places among the dates of {calendar.source}"
    return replace(table, labels=labels).noting(
        f"The occasions of {table.source} are taken to be {how}, so that {texts[0]} is "
        f"{labels[texts[0]]}. If that is wrong, give them as dates."
    )


def _only_one_dated(dated: Table, other: Table) -> InputError:
    dates = sorted(set(dated.labels.values()))
    problem = (
        f"Its occasions, {listing(occasion_texts(other), 6)}, cannot be matched to the "
        f"{len(dates):,} dates of {dated.source}, from {dates[0]} to {dates[-1]}."
    )
    return refusal(other.source, problem, "Use dates in both tables, or numbers in both.")
