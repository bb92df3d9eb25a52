"""Turning the dates or numbers that label observations into a model's time."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from epiwidgets.errors import InputError, finite_number, quote

Moment = float | str | datetime.date | np.datetime64

DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "year": 365.25}
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Clock:
    """Knows which date or number is t = 0, and how long the model's unit of time is."""

    origin: pd.Timestamp | float
    time_unit: str

    @classmethod
    def for_indexes(
        cls, indexes: Sequence[pd.Index], origin: Moment | None, time_unit: str
    ) -> "Clock":
        """Choose the clock for series that were labelled by `time_index`."""
        dated = [index for index in indexes if isinstance(index, pd.DatetimeIndex)]
        if origin is None and dated and len(dated) < len(indexes):
            raise InputError(
                "Some series have dates and some have numbers. Give origin=, the date of t = 0."
            )
        if dated:
            first = min(index.min() for index in dated)
            return cls(first if origin is None else _date("origin", origin), time_unit)
        if origin is None:
            earliest = min(index.min() for index in indexes)
            if earliest < 0:
                raise InputError(
                    f"The data begin at time {earliest:g}, but a run begins at 0. "
                    f"Give origin={earliest:g} to start there, or origin=0 to skip those rows."
                )
            return cls(0.0, time_unit)
        return cls(_number_or_date("origin", origin), time_unit)

    @property
    def date(self) -> pd.Timestamp | None:
        """The date of t = 0, if there is one."""
        return self.origin if isinstance(self.origin, pd.Timestamp) else None

    def times(self, index: pd.Index) -> np.ndarray:
        """Model times of the rows of a series."""
        if isinstance(index, pd.DatetimeIndex):
            return self._since_origin(index)
        shift = 0.0 if isinstance(self.origin, pd.Timestamp) else self.origin
        return index.to_numpy(dtype=float) - shift

    def time(self, what: str, moment: object) -> float:
        """Model time of one date, or of a number counted as the data's rows are."""
        label = _number_or_date(what, moment)
        return float(self.times(pd.Index([label]))[0])

    def dates(self, times: np.ndarray) -> pd.DatetimeIndex:
        """The dates of model times, for a clock that has a date."""
        assert self.date is not None
        return (self.date + pd.to_timedelta(times * self._days_in_unit(), unit="D")).round("s")

    def number(self, time: float) -> float:
        """The number that `time` turns into this model time."""
        return time if isinstance(self.origin, pd.Timestamp) else time + self.origin

    def columns(self, times: np.ndarray) -> dict[str, Any]:
        """The columns of a table that say when each row is."""
        return {"t": times} if self.date is None else {"t": times, "date": self.dates(times)}

    def describe(self, time: float) -> str:
        """Name a time as the user would."""
        if isinstance(self.origin, pd.Timestamp):
            return f"{self.dates(np.array([time]))[0]:%Y-%m-%d}"
        return f"time {time + self.origin:g}"

    def _since_origin(self, dates: pd.DatetimeIndex) -> np.ndarray:
        if self.date is None:
            raise InputError(
                f"{dates[0]:%Y-%m-%d} is a date, but the data have none. Give a number instead."
            )
        return np.asarray((dates - self.date) / _DAY) / self._days_in_unit()

    def _days_in_unit(self) -> float:
        if self.time_unit not in DAYS_IN:
            raise InputError(
                f"Dates cannot be converted to this model's time unit, {quote(self.time_unit)}. "
                "Label the data with numbers."
            )
        return DAYS_IN[self.time_unit]


def time_index(what: str, index: pd.Index) -> pd.Index:
    """Return an index of finite numbers or of dates without a time zone."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif isinstance(index, pd.TimedeltaIndex):
        raise InputError(f"{what} is labelled by durations. Label it with numbers or dates.")
    elif index.inferred_type in ("date", "datetime", "string"):
        try:
            index = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except ValueError:
            raise _not_times(what, index) from None
    if isinstance(index, pd.DatetimeIndex):
        if not index.hasnans:
            return index.tz_localize(None)
    elif index.inferred_type in ("integer", "floating", "mixed-integer-float"):
        numbers = index.to_numpy(dtype=float, na_value=np.nan)
        if np.isfinite(numbers).all():
            return pd.Index(numbers)
    raise _not_times(what, index)


def _not_times(what: str, index: pd.Index) -> InputError:
    return InputError(
        f"Every row of {what} needs a number or a date (as 2020-03-01) for its label, "
        f"but the labels are {quote(list(index[:3]))}. ew.read_series reads other spellings."
    )


def _number_or_date(what: str, moment: object) -> float | pd.Timestamp:
    return finite_number(what, moment) if isinstance(moment, Real) else _date(what, moment)


def _date(what: str, moment: object) -> pd.Timestamp:
    try:
        if isinstance(moment, str):
            moment = datetime.datetime.fromisoformat(moment)
        if isinstance(moment, datetime.date | np.datetime64) and not pd.isna(moment):
            return pd.Timestamp(moment).tz_localize(None)
    except ValueError:
        pass
    raise InputError(f"{what} must be a date such as '2020-03-01', not {quote(moment)}.")
