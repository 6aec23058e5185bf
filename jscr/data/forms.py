"""Deciding whether a table of counts or effort is long, wide or totals, and which columns it uses.

A long table has the roles trap, occasion and count (or effort). A table of totals lacks the
occasion. In a wide table every column without a role is an occasion. A table of counts may also
carry the effort, and unused columns that look like effort or outages are reported.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jscr.data.dates import days_of
from jscr.data.headings import (
    is_count,
    is_effort,
    is_measure,
    is_occasion_stem,
    is_place_or_comment,
    is_status,
    is_time,
    may_be_count,
    may_be_effort,
    may_be_effort_of_count,
    may_be_outage,
    mentions_outage,
    names_a_total,
    stem,
)
from jscr.data.occasions import is_total, value_columns, wide_labels
from jscr.data.reading import ROW_NAMES, listed_columns, no_column
from jscr.data.sessions import is_named
from jscr.data.shown_classes import class_columns
from jscr.data.table import Table
from jscr.faults import Faults, InputError, listing, refusal

# Columns whose sums differ by this factor, and by so many, are not occasions of one survey.
_UNLIKE_FACTOR, _UNLIKE_DIFFERENCE = 3, 30
_NO_OUTAGE = ("", "-", "N", "none", "None", "ok", "OK")
_MAX_COMMENTS = 10_000  # distinct comments searched in a column
_MIN_COMPLETENESS = 0.8  # a date column that is less complete probably records outages
_LENGTH_TOLERANCE = 0.05  # deployment lengths within this fraction, or one day, count as equal


class Form(NamedTuple):
    """A table whose form has been resolved."""

    table: Table
    effort: Table | None  # the effort carried by a table of counts


def resolve_form(table: Table, role: str, by_order: bool) -> Form:
    """Resolve the table's form, and drop unused columns. `role` is "count" or "effort"."""
    if "pass" in table:
        remedy = 'Give one row for each trap and occasion, or set observation = "removal", say.'
        raise refusal(table.source, "It has passes, which only counts in plots have.", remedy)
    series = [at for at in table.others if _is_numbered(table.header[at])]
    is_long = "occasion" in table and not table.listed(role)
    if is_long and (role in table or "occasion" in table.named or len(series) < 2):
        return _long(table, role)
    kept = {"trap", "session"} | table.named
    classes = class_columns(table)
    roles = {name: at for name, at in table.roles.items() if name in kept or at in classes}
    table = replace(table, roles=roles)
    if by_order and has_row_numbers(table):
        table = table.without([table.roles["trap"]])
    if "trap" not in table and not by_order:
        (fault,) = no_column(table, ["trap"], table.entry).faults
        remedy = f'{fault.remedy} If its rows follow the traps\', set [data] match = "order".'
        raise InputError([replace(fault, remedy=remedy)])
    return _without_occasion_column(table, role)


def check_unused_effort(
    tables: Mapping[str, Table], covariates: Collection[str], faults: Faults
) -> list[str]:
    """Check unused columns for effort or outages: faults if clear, and otherwise notes."""
    if "effort" in tables:
        return []
    counts, notes = tables.get("counts"), []
    has_gaps = counts is not None and any(counts[at].missing.any() for at in value_columns(counts))
    for key in (key for key in ("traps", "counts", "encounters") if key in tables):
        table = tables[key]
        spare = [at for at in table.others if not is_named(table.header[at], covariates)]
        spare = spare if key != "counts" or "count" in table else []
        for at in spare if not (key == "traps" and has_gaps) else ():
            notes += _check_unused_column(table, at, of_records=key == "encounters", faults=faults)
        if key != "encounters" and not has_gaps and len(table):
            is_sure = key == "counts" or (counts is not None and is_total(counts))
            notes += _check_deployment_lengths(table, spare, is_sure, faults)
    return notes


def has_row_numbers(table: Table) -> bool:
    """Whether the column taken for trap names is only R's row numbers."""
    if "trap" not in table or "trap" in table.named:
        return False
    if not ROW_NAMES.fullmatch(table.heading("trap")):
        return False
    names = list(table.whole["trap"].names)
    return names == [str(row + 1) for row in range(len(names))]


def effort_column(table: Table) -> int | None:
    """Find the one column that clearly holds the effort, if there is one."""
    if "effort" in table:
        return table.roles["effort"]
    matches = [at for at in table.find(is_effort) if np.isfinite(table.whole.values(at)).any()]
    matches = [at for at in matches if "effort" in table.header[at].casefold()] or matches
    return table.only_match("effort", matches)


def effort_table(table: Table, columns: int | list[int]) -> Table:
    """Extract the effort as its own table, from one column or from one per occasion."""
    keys = [table.roles[role] for role in ("trap", "occasion") if role in table]
    roles = {role: at for role, at in table.roles.items() if at in keys}
    if isinstance(columns, int):
        roles["effort"], columns = columns, [columns]
    others = set(range(len(table.header))) - {*keys, *columns}
    own = replace(table, roles=roles, entry=replace(table.entry, key="effort")).without(others)
    if class_columns(table):  # each class's row repeats the effort
        own = own.take(~own.repeated_rows())
        cells = table.without(set(range(len(table.header))) - set(keys))
        unlike = cells.take(np.isin(table.rows, own.rows)).repeated_rows()
        problem = "The effort differs between two rows of one trap and occasion."
        own.refuse(unlike, lambda _: problem, "Repeat its whole effort on the row of each class.")
    return replace(own, notes=(), unused=())


def series_in(table: Table, columns: list[int]) -> dict[str, list[int]]:
    """Group the columns whose headings hold a number or a date by their common stem."""
    found = defaultdict(list)
    for at in columns:
        if _is_numbered(heading := table.header[at]):
            found[stem(heading)].append(at)
    return dict(found)


def _long(table: Table, role: str) -> Form:
    if role not in table:
        matches = table.find(_heading_test(role))
        table = table.with_roles(**{role: matches[0]}) if len(matches) == 1 else table
    if absent := [needed for needed in ("trap", role) if needed not in table]:
        (fault,) = no_column(table, absent, table.entry).faults
        problem = f"It has a column of occasions, but none for {listing(absent)}."
        raise InputError([replace(fault, problem=problem)])
    if role == "effort" or (at := effort_column(table)) is None:
        return Form(table, None)
    return Form(table.with_roles(effort=at), effort_table(table, at))


def _without_occasion_column(table: Table, role: str) -> Form:
    effort: int | list[int] | None = None
    if role == "count":
        effort = listed_columns(table, "effort") or _effort_series(table) or effort_column(table)
    carried = [effort] if isinstance(effort, int) else effort or []
    free = [at for at in table.others if at not in carried]
    if role in table:
        values: int | list[int] = table.roles[role]
    elif not (values := listed_columns(table, role)):
        whole, values = _find_values(table.whole, role, free, has_effort=bool(carried))
        table = replace(table, notes=whole.notes)
    own = None if effort is None else effort_table(table, effort)
    table = table.with_roles(**{f"effort {at}": at for at in carried if isinstance(effort, list)})
    table = table.with_roles(effort=effort) if isinstance(effort, int) else table
    if isinstance(values, int):
        return Form(table.with_roles(**{role: values}), own)
    spare = set(table.others) - set(values)
    if role == "count" and own is None and not any(table[at].missing.any() for at in values):
        table = table.noting(*_dropped_outage_notes(table, spare))
    return Form(table.without(spare), own)


def _effort_series(table: Table) -> list[int]:
    """Find `effort1, effort2` beside `count1, count2`. A lone `days1, days2` is not effort."""
    series = series_in(table, table.others)
    efforts = [columns for prefix, columns in series.items() if is_effort(prefix)]
    return efforts[0] if len(efforts) == 1 < len(series) else []


def _is_numbered(heading: str) -> bool:
    return any(letter.isdecimal() for letter in heading)


def _heading_test(role: str) -> Callable[[str], bool]:
    return is_count if role == "count" else is_effort


def _find_values(
    table: Table, role: str, free: list[int], has_effort: bool
) -> tuple[Table, int | list[int]]:
    """Find the column of totals, or the occasions' columns. Also returns the table with notes."""
    free = [at for at in free if not is_place_or_comment(table.header[at])]
    unnumbered = [
        at
        for at in free
        if not _is_numbered(heading := table.header[at])
        and (is_time(heading) or np.isfinite(table.values(at)).any())
    ]
    if series := _occasion_series(table, role, series_in(table, free)):
        stems = {stem(table.header[at]) for at in series}
        if len(stems) == len(series) > 1 and not _are_consecutive(table, series):
            # Headings such as `Deer23, Fox23` have numbers, but are no series.
            return _from_unnumbered(table, role, series + unnumbered, has_effort)
        return _beside_series(table, role, series, unnumbered)
    if len(totals := _named_as_totals(table, role, unnumbered)) > 1:
        raise _ambiguity_error(table, role, f"The {role} could be any of", totals)
    if totals:
        return table, totals[0]
    if free and not unnumbered:
        headings = listing(table.header[at] for at in free)
        problem = f"It has no column of numbers, but only {headings}."
        raise refusal(table.source, problem, f"Give each trap's {role}, in all or by occasion.")
    return _from_unnumbered(table, role, unnumbered, has_effort)


def _occasion_series(table: Table, role: str, series: dict[str, list[int]]) -> list[int]:
    """Pick the numbered or dated columns that are occasions, and not covariates."""

    def is_numeric(columns: list[int]) -> bool:
        return any(np.isfinite(table.values(at)).any() or table[at].missing.all() for at in columns)

    if len(series) > 1 or table.find(_heading_test(role)):
        series = {
            prefix: columns
            for prefix, columns in series.items()
            if is_numeric(columns)
            and (is_occasion_stem(prefix) or not _is_something_else(prefix, role))
        }
    occasion_stems = list(filter(is_occasion_stem, series))
    others = [at for prefix in series if prefix not in occasion_stems for at in series[prefix]]
    has_rival = any(_could_be_counts(table, at) for at in others)
    if role == "count" and len(occasion_stems) == 1 and not has_rival:
        return series[occasion_stems[0]]
    columns = sorted(at for each in series.values() for at in each)
    are_days_and_nights = not others and all(len(prefix) > 1 for prefix in series)
    if len(series) in (1, len(columns)) or are_days_and_nights or _are_consecutive(table, columns):
        return columns
    problem = f"It has {len(series)} series of columns, and only one can be the occasions:"
    raise _ambiguity_error(table, role, problem, columns, max(series.values(), key=len))


def _are_consecutive(table: Table, columns: list[int]) -> bool:
    labels = wide_labels([table.header[at] for at in columns])
    if not all(label.isdecimal() for label in labels):
        return False
    return max(map(int, labels)) - min(map(int, labels)) == len(labels) - 1


def _beside_series(
    table: Table, role: str, series: list[int], unnumbered: list[int]
) -> tuple[Table, list[int]]:
    """Sort the unnumbered columns into further occasions and others. Raises if ambiguous."""
    more, ambiguous = [], []
    # Numbers, and not yes and no.
    for at in (at for at in unnumbered if np.isfinite(np.asarray(table[at].readings)).any()):
        heading = table.header[at]
        is_uneven_effort = may_be_effort(heading) and len(table.distinct(at)) > 1
        if is_time(heading) and len(heading) > 1:
            more.append(at)
        elif _is_sum(table, at, series):
            continue
        elif names_a_total(heading) and not (role == "effort" and is_count(heading)):
            note = f"In {table.source}, {heading} is not the sum of its row, and is left out."
            table = table.noting(note)
        elif _heading_test(role)(heading) or is_uneven_effort:
            ambiguous.append(at)
        elif not _is_something_else(heading, role):
            ambiguous += [at] * (role == "effort" or _could_be_counts(table, at))
    if ambiguous:
        headings = [table.header[at] for at in ambiguous]
        problem = f"Nothing says whether {listing(headings)} is an occasion like the numbered ones."
        remedy = (
            f"If it has no bearing, write {table.entry.line(unused=headings)}. If it is an "
            "occasion, number it like the others. If it is each trap's total count or effort, name "
            "it in columns."
        )
        raise refusal(table.source, problem, remedy)
    if more:
        headings = [table.header[at] for at in more]
        note = f"In {table.source}, these are taken to be occasions too: {listing(headings)}."
        table = table.noting(note)
    return table, sorted(series + more)


def _named_as_totals(table: Table, role: str, unnumbered: list[int]) -> list[int]:
    matches = [at for at in unnumbered if _heading_test(role)(table.header[at])]
    others = [at for at in unnumbered if at not in matches]
    rest = [at for at in others if not _is_something_else(table.header[at], role)]
    if len(matches) == 1 and len(rest) > 1 and _is_sum(table, matches[0], rest):
        return []
    if exact := [at for at in matches if table.header[at].casefold() == role]:
        return exact
    alone = [at for at in unnumbered if role == "count" and may_be_count(table.header[at])]
    return matches or (alone if set(rest) <= set(alone) else [])


def _from_unnumbered(
    table: Table, role: str, columns: list[int], has_effort: bool
) -> tuple[Table, int | list[int]]:
    """Take unnumbered columns as occasions, unless they seem to measure different things."""
    kept = [at for at in columns if not _is_something_else(table.header[at], role)]
    has_measures = len(kept) < len([at for at in columns if not names_a_total(table.header[at])])
    if len(kept) > 2:
        sums = [at for at in kept if _is_sum(table, at, [other for other in kept if other != at])]
        kept = [at for at in kept if at not in sums or is_time(table.header[at])]
    if not kept:
        problem = f"No column is clearly an occasion or the {role} among"
        raise _ambiguity_error(table, role, problem, columns)
    headings = [table.header[at] for at in kept]
    spare = [at for at in columns if at not in kept and len(table.distinct(at)) > 1]
    may_have_effort = role == "count" and any(may_be_effort(table.header[at]) for at in spare)
    if all(map(is_time, headings)) and not may_have_effort:
        return table, kept
    if len(kept) == 1:
        table = table.noting(f"In {table.source}, {headings[0]} is taken for the {role}.")
        return table, kept[0]
    totals = [np.nansum(table.values(at)) for at in kept]
    are_unlike = max(totals) > max(_UNLIKE_FACTOR * min(totals), min(totals) + _UNLIKE_DIFFERENCE)
    if has_effort or has_measures or (are_unlike and role == "count"):
        raise _ambiguity_error(table, role, "Nothing says whether these are occasions:", kept)
    note = (
        f"In {table.source}, {listing(headings)} are taken to be occasions. To use one alone, "
        f"write {table.entry.line(**{role: headings[0]})}."
    )
    return table.noting(note), kept


def _is_something_else(heading: str, role: str) -> bool:
    of_other_table = may_be_effort if role == "count" else is_count
    return of_other_table(heading) or is_measure(heading) or names_a_total(heading)


def _could_be_counts(table: Table, at: int) -> bool:
    values = table.values(at)
    return not ((values < 0) | (values % 1 > 0)).any()


def _is_sum(table: Table, at: int, parts: list[int]) -> bool:
    if not np.nansum(total := table.values(at)):
        return False
    sums, known = np.nansum([table.values(part) for part in parts], axis=0), np.isfinite(total)
    return bool(np.allclose(total[known], sums[known], rtol=1e-3, atol=0))


def _ambiguity_error(
    table: Table, role: str, problem: str, columns: list[int], likely: list[int] | None = None
) -> InputError:
    if not (headings := [table.header[at] for at in columns]):
        return refusal(table.source, "There are no occasions.", "Add a column for each occasion.")
    shown = [table.header[at] for at in likely or columns]
    shown = shown if len(shown) <= 6 else [*shown[:2], "..."]
    remedy = (
        f"Name a column of totals, as in {table.entry.line(**{role: shown[0]})}, or list one for "
        f"each occasion, as in {table.entry.line(**{role: shown})}."
    )
    return refusal(table.source, f"{problem} {listing(headings)}.", remedy)


def _check_unused_column(table: Table, at: int, of_records: bool, faults: Faults) -> list[str]:
    """Check one column. In a table `of_records`, problems concern photographs, not traps."""
    heading, values = table.header[at], table.values(at)
    outages = [] if of_records else _outages_in(table, at)
    if may_be_outage(heading):
        is_none = (values == 0) | np.isin(table[at].names, _NO_OUTAGE)
        what = "an outage" if not of_records and not is_none.all() else None
    elif is_status(heading) and (outages or set(values) == {0, 1}) and not of_records:
        what = "an outage"
    else:
        is_likely = may_be_effort_of_count if "count" in table else may_be_effort
        is_likely = is_effort if of_records else is_likely
        found = table.distinct(at) if is_likely(heading) else ()
        is_amount = np.isfinite(values).any() or {text.casefold() for text in found} == {"y", "n"}
        what = "an effort" if len(found) > 1 and is_amount else None
    if what is None:
        return [
            f"{heading} in {table.source} says {text[:60]!r}, and every trap is taken to have "
            "worked throughout. If one did not, give [data] effort."
            for text in outages[:1]
        ]
    remedy = "Give [data] effort"
    if what == "an effort" and not of_records:
        remedy += f", or name it, as in {table.entry.line(effort=heading)}"
    remedy += f". If it has no bearing, write {table.entry.line(unused=[heading])}."
    problem = f"{heading} looks like {what}, and every trap is taken to have the same effort."
    faults.add(table.source, problem, remedy)
    return []


def _outages_in(table: Table, at: int) -> list[str]:
    texts = pd.unique(table[at].names[np.isnan(table.values(at))])[:_MAX_COMMENTS]
    return list(filter(mentions_outage, texts))


def _check_deployment_lengths(
    table: Table, spare: list[int], is_sure: bool, faults: Faults
) -> list[str]:
    """Report unequal deployment lengths, judged by the earliest and latest date columns.

    In the traps table these dates may extend beyond the occasions, so unless `is_sure` the result
    is a note and not a fault.
    """
    filled = [at for at in spare if table[at].missing.mean() < 1 - _MIN_COMPLETENESS]
    dated = {at: days_of(table[at].names) for at in filled}
    found = sorted(
        ((at, days) for at, days in dated.items() if days),
        key=lambda each: np.nanmedian(each[1][0]),
    )
    if len(found) < 2:
        return []
    (first, starts), (last, stops) = found[0], found[-1]
    lengths = [(stop - start)[np.isfinite(stop - start)] for start in starts for stop in stops]
    days = min((each for each in lengths if len(each)), key=np.ptp, default=np.zeros(1))
    if np.ptp(days) <= max(1, _LENGTH_TOLERANCE * days.max()):
        return []
    headings = [table.header[first], table.header[last]]
    problem = (
        f"By {' and '.join(headings)}, the traps were out for {days.min():.0f} to {days.max():.0f} "
        "days, and the effort is taken to be the same for all."
    )
    if not is_sure:
        return [f"In {table.source}: {problem} If it was not, give [data] effort."]
    remedy = (
        "Add a column called effort, with the days. If they are alike after all, write "
        f"{table.entry.line(unused=headings)}."
    )
    faults.add(table.source, problem, remedy)
    return []


def _dropped_outage_notes(table: Table, columns: Collection[int]) -> list[str]:
    """Notes on outages that are mentioned in columns dropped from a wide table of counts."""
    return [
        f"{table.header[at]} in {table.source} says {text[:60]!r}, and is not used. Where a trap "
        "was not working, its count should be NA or its effort 0."
        for at in sorted(columns)
        for text in _outages_in(table, at)[:1]
    ]
