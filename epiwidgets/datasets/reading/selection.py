"""Picking one series from an open table."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from epiwidgets.datasets.flags import flags, with_gaps_closed
from epiwidgets.datasets.labels import MEANINGS, SIMULATED_MARK
from epiwidgets.datasets.reading.calendars import DATE_ORDERS, WEEK_SYSTEMS
from epiwidgets.datasets.reading.choices import NeedsOption, check_choice, fold
from epiwidgets.datasets.reading.columns import (
    choose_time,
    choose_value,
    labels_of,
    rows_where,
    wanted_labels,
)
from epiwidgets.datasets.reading.numbers import DECIMALS, NumberStyle
from epiwidgets.datasets.reading.observations import from_long, from_wide
from epiwidgets.datasets.reading.repeats import REPEATS, one_per_time
from epiwidgets.datasets.reading.table import Table
from epiwidgets.datasets.reading.times import TimeStyle
from epiwidgets.datasets.reading.vocabulary import mentions
from epiwidgets.errors import InputError, quote

GAPS = ("caught up", "lost")
_ASK_ABOUT_GAPS = (
    ", so a fit takes the next count to cover the gap. If it does not, give gaps='lost'"
)


def select_series(
    table: Table,
    *,
    value: str | None = None,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    meaning: str | None = None,
    decimal: str | None = None,
    missing: object = None,
    date_order: str | None = None,
    weeks: str | None = None,
    repeats: str | None = None,
    gaps: str | None = None,
) -> pd.Series:
    """Pick a series. The options are those of `read_series`."""
    check_choice("meaning", meaning, MEANINGS)
    check_choice("decimal", decimal, DECIMALS)
    check_choice("date_order", date_order, DATE_ORDERS)
    check_choice("weeks", weeks, WEEK_SYSTEMS)
    check_choice("repeats", repeats, REPEATS)
    check_choice("gaps", gaps, GAPS)
    where = check_where(where)
    notes = list(table.notes)
    marks = () if missing is None else wanted_labels(missing)
    numbers = NumberStyle(decimal, missing=marks, notes=notes)
    style = TimeStyle(date_order, weeks, table.context, numbers)
    rows = rows_where(table, where)
    if table.time_columns:
        if time is not None:
            raise InputError(f"The times are in the header, so leave out time={quote(time)}.")
        found = from_wide(table, _rows_called(table, rows, value), style)
        labels = [label for wanted in where.values() for label in wanted_labels(wanted)]
        name = ", ".join(filter(None, [value and str(value), *labels])) or "value"
    else:
        time_columns = choose_time(table, time)
        column = choose_value(table, value, time_columns)
        found = from_long(table, rows, time_columns, column, style)
        name = table.names[column]
    if np.isnan(found.values).all():
        formulas = " If it holds formulas, save the workbook once in a spreadsheet program."
        raise NeedsOption(
            f"{quote(name)} has no numbers in the chosen rows. Choose another value= or where=."
            + (formulas if table.sheet else ""),
            "value",
        )
    series = one_per_time(table, found, repeats, bool(where), notes).rename(name)
    complete = series.dropna()
    if blank := len(series) - len(complete):
        verb = "has no value and was" if blank == 1 else "have no value and were"
        notes.append(f"{blank:,} of {len(series):,} times {verb} left out.")
    if complete.empty:
        raise NeedsOption(f"{notes[-1]} Choose rows without holes with where=.", "where")
    in_weeks = not found.times.dated and mentions(found.time_name, "week")
    complete.attrs = {
        "meaning": meaning,
        "simulated": SIMULATED_MARK in name,
        "warnings": (*notes, *flags(complete, meaning, catch_up="" if gaps else _ASK_ABOUT_GAPS)),
        "time_unit": "week" if in_weeks else "day" if found.times.dated else None,
    }
    return with_gaps_closed(complete) if gaps == "lost" else complete


def check_where(where: object) -> Mapping[str, object]:
    """Return the filter, which may be empty."""
    if where is not None and not isinstance(where, Mapping):
        raise InputError(
            f"where must map columns to entries, as in {{'country': 'Italy'}}, not {quote(where)}."
        )
    return where or {}


def _rows_called(table: Table, rows: np.ndarray, value: str | None) -> np.ndarray:
    """In a wide table, ``value`` is the label of a row, such as "deaths"."""
    if value is None:
        return rows
    for column in table.kinds:
        codes, labels = labels_of(table, column)
        matches = np.array([fold(label) == fold(value) for label in labels])[codes[rows]]
        if matches.any():
            return rows[matches]
    raise NeedsOption(
        f"The times are in the header, and no row is called {quote(value)}. Leave out value=, "
        "and choose a row with where=.",
        "where",
    )
