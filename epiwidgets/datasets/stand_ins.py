"""Simulated stand-ins for the public series, for use where there is no network.

Every setting here is round and invented. None was fitted to the real series.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epiwidgets.datasets.tidy import stack_districts

_LATENT_DAYS = 4
_INFECTIOUS_DAYS = 5
_DAYS_AS_A_CASE = 14
_DAYS_IN_HOSPITAL = 10
_REPORTED_SHARE = 0.25
_FATAL_SHARE = 0.02
_HOSPITAL_SHARE = 0.05
_INTENSIVE_SHARE = 0.2
_DISPERSION = 50  # a day's reports scatter by about 1/sqrt(50), beyond Poisson noise
_MONDAY_TO_SUNDAY = np.array([0.9, 1.1, 1.1, 1.1, 1.1, 0.9, 0.8])


@dataclass(frozen=True)
class Outbreak:
    """An SEIR epidemic in daily steps, of which a noisy share is reported."""

    population: int
    seed: int
    first_infected: int
    reproduction: Mapping[int, float]  # by the day on which it takes effect

    def __call__(self, dates: pd.DatetimeIndex) -> pd.DataFrame:
        # RandomState's streams are frozen, so lessons print the same numbers with any NumPy.
        random = np.random.RandomState(self.seed)
        expected = _REPORTED_SHARE * self._onsets(len(dates)) * _MONDAY_TO_SUNDAY[dates.day_of_week]
        cases = random.poisson(expected * random.gamma(_DISPERSION, 1 / _DISPERSION, len(dates)))
        cases[0] = max(cases[0], 1)
        closed = _departures(cases, _DAYS_AS_A_CASE, random)
        deaths = random.binomial(closed, _FATAL_SHARE)
        admitted = random.binomial(cases, _HOSPITAL_SHARE)
        in_hospital = np.cumsum(admitted - _departures(admitted, _DAYS_IN_HOSPITAL, random))
        daily = pd.DataFrame(
            {"confirmed": cases, "deaths": deaths, "recovered": closed - deaths}, index=dates
        )
        table = daily.cumsum().join(daily.add_prefix("new_"))
        return table.assign(
            confirmed_residents=table["confirmed"],
            recovered_residents=table["recovered"],
            in_hospital=in_hospital,
            in_icu=random.binomial(in_hospital, _INTENSIVE_SHARE),
            cases_last_7_days=daily["confirmed"].rolling(7, min_periods=1).sum().astype(int),
        )

    def _onsets(self, days: int) -> np.ndarray:
        exposed = infectious = self.first_infected / 2
        susceptible = float(self.population - self.first_infected)
        reproduction = self.reproduction[0]
        onsets = np.empty(days)
        for day in range(days):
            reproduction = self.reproduction.get(day, reproduction)
            infected = reproduction / _INFECTIOUS_DAYS * infectious * susceptible / self.population
            onsets[day] = exposed / _LATENT_DAYS
            susceptible -= infected
            exposed += infected - onsets[day]
            infectious += onsets[day] - infectious / _INFECTIOUS_DAYS
        return onsets


def _departures(
    arrivals: np.ndarray, mean_stay: float, random: np.random.RandomState
) -> np.ndarray:
    departures = np.zeros_like(arrivals)
    present = 0
    for day, arriving in enumerate(arrivals):
        departures[day] = random.binomial(present, 1 / mean_stay)
        present += arriving - departures[day]
    return departures


LUXEMBOURG = Outbreak(
    600_000, 1, 40, {0: 4.0, 20: 0.7, 90: 1.3, 150: 1.0, 200: 1.5, 260: 0.9, 330: 1.2, 410: 0.9}
)
UKRAINE = Outbreak(40_000_000, 2, 30, {0: 3.5, 25: 1.5, 50: 1.0, 90: 1.1})
BELARUS = Outbreak(10_000_000, 3, 20, {0: 2.5, 45: 1.3, 70: 1.0, 100: 0.8})
NOVOSIBIRSK = Outbreak(3_000_000, 4, 20, {0: 2.0, 40: 1.2, 70: 1.0})
_DISTRICT = Outbreak(100_000, 5, 20, {0: 2.5, 20: 0.7, 90: 1.0, 170: 1.4, 260: 1.0, 300: 0.9})


def districts(dates: pd.DatetimeIndex) -> pd.DataFrame:
    """Simulate seven districts that share their waves but not their size."""
    sizes = (100_000, 150_000, 200_000, 200_000, 100_000, 100_000, 200_000)
    outbreaks = [
        replace(_DISTRICT, population=size, seed=10 + number, first_infected=size // 2_500)
        for number, size in enumerate(sizes)
    ]
    return stack_districts([outbreak(dates) for outbreak in outbreaks])


def mobility(dates: pd.DatetimeIndex) -> pd.DataFrame:
    """Simulate a mobility change in percent: two lockdowns, a summer, and noise."""
    days = np.arange(len(dates))
    trend = np.interp(days, [70, 80, 150, 270, 360, 420], [0, -40, 0, 0, -20, -10])
    noise = np.random.RandomState(6).normal(0, 4, len(dates))
    return pd.DataFrame({"mobility_change_percent": (trend + noise).round(2)}, index=dates)
