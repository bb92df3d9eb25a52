"""A parameter that changes on given days."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiwidgets.errors import InputError, finite_number, quote

MOST_CHANGES = 100_000


@dataclass(frozen=True, init=False, repr=False)
class Schedule:
    """A value that is constant between changes. It goes wherever a parameter's value goes.

    Parameters
    ----------
    changes
        The value from each day on, such as ``{0: 0.3, 20: 0.1}``. Day 0 must be among them.
        Days are in the model's unit of time.

    Attributes
    ----------
    days, values : tuple of float
        In order of time.
    """

    days: tuple[float, ...]
    values: tuple[float, ...]

    def __init__(self, changes: Mapping[Any, float]) -> None:
        if not isinstance(changes, Mapping) or not changes:
            raise InputError(
                "A schedule takes a value for each day of change, such as {0: 0.3, 20: 0.1}, "
                f"not {quote(changes)}. For a series, use Schedule.from_series."
            )
        if len(changes) > MOST_CHANGES:
            raise InputError(
                f"A schedule takes at most {MOST_CHANGES:,} changes, not {len(changes):,}."
            )
        by_day = {}
        for day, value in changes.items():
            number = finite_number("A schedule's day", day)
            by_day[number] = finite_number(f"The schedule's value on day {number:g}", value)
        days = sorted(by_day)
        if days[0] != 0:
            raise InputError(
                f"A schedule must start on day 0, not on day {days[0]:g}. "
                "Give the value that holds at first, as in {0: 0.3, 20: 0.1}."
            )
        object.__setattr__(self, "days", tuple(days))
        object.__setattr__(self, "values", tuple(by_day[day] for day in days))

    def __repr__(self) -> str:
        pairs = [f"{day:g}: {value:g}" for day, value in zip(self.days, self.values, strict=True)]
        if len(pairs) > 8:
            pairs[4:-1] = ["…"]
        return f"Schedule({{{', '.join(pairs)}}})"

    def at(self, t: Any) -> Any:
        """Return the value at a time or at an array of times. A change holds from its day on."""
        index = np.maximum(np.searchsorted(self.days, t, side="right") - 1, 0)
        return self.values[index] if np.ndim(index) == 0 else np.array(self.values)[index]

    @classmethod
    def from_series(
        cls, series: Any, *, lag: float = 0.0, start: Any = None, time_unit: str = "day"
    ) -> "Schedule":
        """Follow a series, such as a daily index of mobility or self-isolation.

        Parameters
        ----------
        series
            A pandas Series indexed by dates or numbers, or a sequence for t = 0, 1, 2, ….
            Each value holds until the next, across missing ones. The first also holds before
            its own time.
        lag
            How much later each value acts.
        start
            The date or number that is t = 0: by default the first date, or the number 0.
        time_unit
            ``"day"`` or ``"week"``: the unit that dates are counted in.
        """
        lag = finite_number("lag", lag)
        times, values = _timed_values(series, start, time_unit)
        changes = {0.0: values[0]}
        previous = values[0]
        for time, value in zip(times + lag, values, strict=True):
            if value != previous:
                changes[max(0.0, time)] = previous = value
        return cls(changes)


def _timed_values(series: Any, start: Any, time_unit: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the values that are not missing, in order of time."""
    import pandas as pd

    try:
        series = pd.Series(series if hasattr(series, "keys") else list(series)).astype(float)
    except (TypeError, ValueError):
        raise InputError(f"A schedule needs one series of numbers, not {quote(series)}.") from None
    if series.isna().all():
        raise InputError("The series holds no numbers, so it gives no schedule.")
    if pd.api.types.is_numeric_dtype(series.index):
        origin = 0.0 if start is None else finite_number("start", start)
        times = series.index.to_numpy(float) - origin
    else:
        times = _time_since(series.index, start, time_unit)
    if not np.isfinite(times).all():
        raise InputError("A value of the series has no time. Remove it, or give it one.")
    if series.index.has_duplicates:
        repeated = series.index[series.index.duplicated()][0]
        raise InputError(f"The series has several values for {repeated}. Keep one.")
    order = np.argsort(times)
    order = order[series.notna().to_numpy()[order]]
    return times[order], series.to_numpy()[order]


def _time_since(index: Any, start: Any, time_unit: str) -> np.ndarray:
    import pandas as pd

    if time_unit not in ("day", "week"):
        raise InputError(f"time_unit must be 'day' or 'week', not {quote(time_unit)}.")
    try:
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        # Only ISO text is taken: 03/04 could be March or April.
        dates = pd.to_datetime(index, format="ISO8601").tz_localize(None)
    except (TypeError, ValueError):
        raise InputError(
            f"The series must be indexed by numbers or dates, not by {quote(index[0])}."
        ) from None
    origin = dates.min() if start is None else pd.NaT
    if isinstance(start, str | datetime.date | np.datetime64):
        origin = pd.to_datetime(start, format="ISO8601", errors="coerce")
    if pd.isna(origin):
        raise InputError(f"start must be a date such as '2020-03-23', not {quote(start)}.")
    unit = pd.Timedelta(days=7 if time_unit == "week" else 1)
    return np.asarray((dates - origin.tz_localize(None)) / unit, float)
