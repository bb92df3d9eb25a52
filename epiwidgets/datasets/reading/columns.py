"""Choosing the time and value columns of a long table, and the rows that a filter keeps."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from epiwidgets.datasets.reading.choices import NeedsOption, fold, listing
from epiwidgets.datasets.reading.spellings import spelling
from epiwidgets.datasets.reading.table import Table
from epiwidgets.datasets.reading.vocabulary import is_named, mentions
from epiwidgets.errors import InputError, quote, unknown

_PARTS = (("year", "month", "day"), ("year", "week"), ("year", "month"))
_COUNTER_NAMES = ("#", "x", "no", "no.", "nr", "index", "step")
_MOST_LABELS = 5_000


def time_options(table: Table) -> list[tuple[int, ...]]:
    """List what could be the time: single columns, and sets such as year and week."""
    numeric = [column for column, kind in table.kinds.items() if kind == "number"]
    dates: list[tuple[int, ...]] = [
        (column,) for column, kind in table.kinds.items() if kind == "time"
    ]
    named = {
        part: [column for column in table.kinds if is_named(table.headings[column], part)]
        for part in ("year", "month", "week", "day")
    }
    for parts in _PARTS:
        if all(named[part] for part in parts) and named["year"][0] in numeric:
            sets = zip(*(named[part] for part in parts), strict=False)
            for columns in sets:
                if _is_bare_count(table, columns[1]):  # "W04" needs its year
                    dates.remove((columns[1],))
                if (columns[1],) not in dates:
                    dates.append(columns)
            break
    if dates:
        return dates
    units = ("date", "day", "time", "week", "month", "year")
    return [(column,) for column in numeric if is_named(table.headings[column], *units)] or [
        (column,) for column in numeric[:1] if len(numeric) > 1 and _counts_up(table, column)
    ]


def _is_bare_count(table: Table, column: int) -> bool:
    spelt = filter(None, map(spelling, table.sample[:, column]))
    return table.kinds[column] == "time" and all(one.form == "count" for one in spelt)


def _counts_up(table: Table, column: int) -> bool:
    heading = table.headings[column]
    if mentions(heading, "date", "day", "time", "week") and column == 0:
        return not mentions(heading, "total") and " per " not in fold(heading)
    if heading and fold(heading) not in _COUNTER_NAMES:
        return False  # cases can go 1, 2, 3, 4 too
    start = [str(cell).strip() for cell in table.cells[:4, column]]
    return start in (["0", "1", "2", "3"][: len(start)], ["1", "2", "3", "4"][: len(start)])


def choose_time(table: Table, time: str | Sequence[str] | None) -> tuple[int, ...]:
    """Return the time's columns; none if the table is one bare column of numbers."""
    if time is not None:
        names = time if isinstance(time, list | tuple) else [time]
        if not 1 <= len(names) <= 3:
            raise InputError(
                f"time must name one column, or year and week, or year, month and day, not "
                f"{quote(time)}."
            )
        return tuple(table.column(name, "time") for name in names)
    options = time_options(table)
    whole = [columns for columns in options if len(columns) == 1]
    plainly_named = [columns for columns in whole if is_named(table.headings[columns[0]], "date")]
    for choice in (options, whole, plainly_named):
        if len(choice) == 1:
            return choice[0]
    if options:
        names = [[table.names[column] for column in columns] for columns in options]
        listed = listing(name[0] if len(name) == 1 else name for name in names)
        raise NeedsOption(
            f"Several columns hold times. Give time= as one of {listed}.",
            "time",
            map(" + ".join, names),
        )
    if [kind for kind in table.kinds.values() if kind != "blank"] == ["number"]:
        return ()
    raise NeedsOption(
        f"No column holds times that can be read; the first row is {listing(table.cells[0, :6])}. "
        "Dates need their year, as in 2020-03-31. For day numbers, give time= as one of "
        f"{listing(table.names)}.",
        "time",
    )


def value_options(table: Table, time: tuple[int, ...]) -> list[int]:
    """List the columns of numbers that are not part of the time."""
    taken = {*time, *(column for columns in time_options(table) for column in columns)}
    numeric = [column for column, kind in table.kinds.items() if kind == "number"]
    return [column for column in numeric if column not in taken]


def choose_value(table: Table, value: str | None, time: tuple[int, ...]) -> int:
    """Return the column of values."""
    if value is not None:
        column = table.column(value, "value")
        if column in time:
            raise NeedsOption(f"{quote(value)} is the time. Give another value=.", "value")
        return column
    options = value_options(table, time)
    if len(options) == 1:
        return options[0]
    others = [column for column in table.kinds if column not in time]
    if not options and len(others) == 1:
        return others[0]  # reading it will name the cell that is not a number
    names = [table.names[column] for column in options or others]
    count = "Several columns hold" if options else "No column holds"
    raise NeedsOption(f"{count} numbers. Give value= as one of {listing(names)}.", "value", names)


def labels_of(table: Table, column: int) -> tuple[np.ndarray, list[str]]:
    """Return a code for each row's label in a column, and the labels."""
    codes, distinct = pd.factorize(table.cells[:, column])
    labels = [str(label).strip() for label in distinct]
    if "" in labels and not table.time_columns:
        # Merged cells: each label is written once, and stands for the blank rows below it.
        written = np.array([bool(label) for label in labels])[codes]
        timed = table.cells[:, [columns[0] for columns in time_options(table)]] != ""
        rows = np.flatnonzero(timed.any(axis=1))
        heads = written[rows]
        if len(rows) and heads[0] and not heads[-1] and not (heads[1:] & heads[:-1]).any():
            codes = codes[np.maximum.accumulate(np.where(written, np.arange(len(codes)), 0))]
    return codes, labels


def filter_options(table: Table, also: Sequence[str] = ()) -> dict[str, list[str]]:
    """Return the columns worth filtering by, with their labels. ``also`` names some for sure."""
    time = () if table.time_columns else next(iter(time_options(table)), ())
    times = pd.DataFrame(table.cells[:, list(time)], dtype=object)
    rows = np.flatnonzero((times != "").all(axis=1))
    one_series = bool(time) and times.iloc[rows].duplicated().mean() < 0.1
    options: dict[str, list[str]] = {}
    groupings: list[np.ndarray] = []
    for column, kind in table.kinds.items():
        name = table.names[column]
        if name in also or (kind == "text" and not one_series):
            codes, labels = labels_of(table, column)
            grouping, present = pd.factorize(codes[rows])
            # A country's code groups the rows just as its name does.
            is_news = len(present) > 1 and not any((grouping == g).all() for g in groupings)
            if name in also or is_news:
                options[name] = sorted({labels[code] for code in present}, key=fold)[:_MOST_LABELS]
                groupings.append(grouping)
    return options


def rows_where(table: Table, where: Mapping[str, object]) -> np.ndarray:
    """Return the rows that have, in each column of ``where``, its label or one of its labels."""
    keep = np.ones(len(table.cells), bool)
    for name, wanted in where.items():
        codes, labels = labels_of(table, table.column(name, "where"))
        keys = np.array([_key(label) for label in labels], object)
        matches = np.zeros(len(codes), bool)
        if not wanted_labels(wanted):
            raise InputError(f"where names no entry of {quote(name)}. Give at least one.")
        for label in wanted_labels(wanted):
            found = (keys == _key(label))[codes] & keep
            if not found.any():
                left = [labels[code] for code in pd.unique(codes[keep])[:_MOST_LABELS]]
                fault = unknown("entry", label, filter(None, left))
                raise NeedsOption(f"In the column {quote(name)}: {fault}", "where")
            matches |= found
        keep = matches
    return np.flatnonzero(keep)


def wanted_labels(wanted: object) -> list[str]:
    """Return the label, or each of the labels, of one entry of ``where``."""
    several = wanted if isinstance(wanted, list | tuple | set | frozenset) else [wanted]
    return ["" if label is None else str(label) for label in several]


def _key(label: str) -> str:
    """Ignore the leading zeros that spreadsheets drop from codes, and a footnote's mark."""
    key = fold(label)
    return (key.lstrip("0") or "0") if key.isdecimal() else key.rstrip(" .,;*†") or key
