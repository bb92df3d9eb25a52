"""Reading a whole column of times: dates, weeks, months or plain numbers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from epiwidgets.datasets.reading import calendars
from epiwidgets.datasets.reading.choices import NeedsOption
from epiwidgets.datasets.reading.numbers import NumberStyle, parse_numbers, possible_marks
from epiwidgets.datasets.reading.spellings import SPREADSHEET_DAYS, Spelling, spelling
from epiwidgets.datasets.reading.vocabulary import mentions
from epiwidgets.errors import InputError, quote

_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal() - _EPOCH
_SAMPLE = 500

Place = Callable[[int], str]


@dataclass(frozen=True)
class TimeStyle:
    """The caller's options for times, and the file's own words about them."""

    date_order: str | None = None
    weeks: str | None = None
    context: str = ""  # the title and the header
    numbers: NumberStyle = field(default_factory=NumberStyle)


@dataclass(frozen=True)
class Times:
    """A time for each cell, NaN where it holds none. Dates count in days since 1970."""

    values: np.ndarray
    dated: bool

    def index(self, values: np.ndarray, name: str) -> pd.Index:
        if self.dated:
            days = values.astype("int64").astype("datetime64[D]")
            return pd.DatetimeIndex(days.astype("datetime64[us]"), name="date")
        whole = (values % 1 == 0).all()
        return pd.Index(values.astype("int64") if whole else values, name=name)


def parse_times(cells: np.ndarray, name: str, place: Place, style: TimeStyle) -> Times:
    """Read the cells of the column called ``name``. ``place`` says where a cell stands."""
    codes, distinct = pd.factorize(cells)

    def place_of(index: int) -> str:
        return place(int(np.argmax(codes == index)))

    sample = distinct[:: max(1, len(distinct) // _SAMPLE)]
    spelt = sum(spelling(cell) is not None for cell in sample)
    if spelt >= sum(bool(possible_marks(cell)) for cell in sample):
        times = _from_spellings(distinct, [*map(spelling, distinct)], name, place_of, style)
    else:
        times = _from_numbers(distinct, name, place_of, style)
    return Times(times.values[codes], times.dated)


def _from_spellings(
    cells: np.ndarray, spellings: list[Spelling | None], name: str, place: Place, style: TimeStyle
) -> Times:
    def show(spelt: Spelling) -> str:
        index = spellings.index(spelt)
        return f"{quote(cells[index])} in {place(index)}"

    distinct = [spelt for spelt in dict.fromkeys(spellings) if spelt]
    if distinct and all(spelt.form == "count" for spelt in distinct):
        return Times(np.array([s.numbers[0] if s else np.nan for s in spellings], float), False)

    by_week = style.weeks or mentions(name, "week")
    weekly = [s for s in distinct if s.form == "week" or (s.form == "pair" and by_week)]
    system = style.weeks or (weekly and calendars.settle_weeks(weekly, name, style.context, show))
    unordered = [s for s in distinct if s.form in ("unordered", "dotted")]
    order = style.date_order or (unordered and calendars.settle_order(unordered, show))

    def day_of(spelt: Spelling) -> int:
        form, numbers = spelt
        if form in ("unordered", "dotted"):
            day = calendars.ordered_day(numbers, str(order))
            fault = NeedsOption(f"is not a date with date_order={order!r}", "date_order")
        elif form == "week" or (form == "pair" and by_week):
            year, week, weekday = (*numbers, 1)[:3]
            day = calendars.week_day(year, week, weekday, str(system))
            fault = NeedsOption(f"is not a week that exists with weeks={system!r}", "weeks")
        elif form == "pair":
            day = calendars.calendar_day(numbers[0], numbers[1], 1)
            fault = NeedsOption("is not a month; for weeks, give weeks='iso' or 'cdc'", "weeks")
        else:
            day = calendars.calendar_day(*numbers) if form == "ymd" else None
            fault = NeedsOption("is not a date that exists")
        if day is None:
            raise NeedsOption(f"{show(spelt)} {fault}.", fault.option)
        return day.toordinal() - _EPOCH

    days: dict[Spelling | None, float] = {spelt: day_of(spelt) for spelt in distinct}
    months = [s for s in distinct if s.form == "pair" and not by_week]
    if months and not mentions(name, "month"):
        style.numbers.notes.append(
            f"{show(months[0])} was read as a month. If it is a week, give weeks='iso' or 'cdc'."
        )
    return Times(np.array([days.get(spelt, np.nan) for spelt in spellings], float), True)


def _from_numbers(cells: np.ndarray, name: str, place: Place, style: TimeStyle) -> Times:
    """Read plain numbers, unless they are dates in disguise."""
    at = np.flatnonzero(
        [(type(cell) is str and cell.isdecimal()) or bool(possible_marks(cell)) for cell in cells]
    )
    values = np.full(len(cells), np.nan)
    values[at] = numbers = parse_numbers(cells[at], lambda i: place(at[i]), style.numbers)
    example = f"{quote(cells[at[0]])} in {place(at[0])}"
    low, high, whole = numbers.min(), numbers.max(), (numbers % 1 == 0).all()

    def respelt(spell: Callable[[int], Spelling]) -> Times:
        spellings = [None if np.isnan(value) else spell(int(value)) for value in values]
        return _from_spellings(cells, spellings, name, place, style)

    if whole and low >= 100_000 and high < 1_000_000 and style.date_order:
        return respelt(lambda n: Spelling("unordered", (n // 10_000, n // 100 % 100, n % 100)))
    maybe_weeks = style.weeks or not mentions(name, "date", "day")
    if whole and low > 190_000 and high < 210_000 and maybe_weeks:
        return respelt(lambda n: Spelling("pair", divmod(n, 100)))
    if whole and low > 1_000_000 and high < 32_000_000:
        if low > 19_000_000 and high < 21_000_000:
            return respelt(lambda n: Spelling("ymd", (n // 10_000, n // 100 % 100, n % 100)))
        return respelt(lambda n: Spelling("unordered", (n // 10**6, n // 10**4 % 100, n % 10**4)))
    for kind, first, last, per_day, origin in (
        ("a spreadsheet's day number", *SPREADSHEET_DAYS, 1, _SPREADSHEET_EPOCH),
        ("seconds since 1970", 3e8, 4e9, 86_400, 0),
        ("milliseconds since 1970", 3e11, 4e12, 86_400_000, 0),
    ):
        if first < low and high < last:
            days = values // per_day + origin
            day = date.fromordinal(int(days[at[0]]) + _EPOCH)
            style.numbers.notes.append(f"{example} was read as {kind}: {day}.")
            return Times(days, True)
    if low >= 100_000 and high < 1_000_000:
        raise NeedsOption(
            f"{example} looks like a date without separators. Give date_order='ymd', 'dmy' or "
            "'mdy'.",
            "date_order",
        )
    if high > 1e15 or (not whole and (mentions(name, "date") or low > 1900)):
        raise InputError(
            f"{example} is neither a day number nor a whole date. Write dates with their year, "
            "such as 2020-03-31, or call the column 'day' and count from 0."
        )
    return Times(values, False)
