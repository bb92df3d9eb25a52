"""The public series: what each holds, where it comes from, and what stands in for it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import pandas as pd

from epiwidgets.datasets import stand_ins, tidy
from epiwidgets.datasets.dataset import REGION, Column, Dataset
from epiwidgets.datasets.download import fetch, sources


@dataclass(frozen=True, kw_only=True)
class Public:
    """A series that is downloaded on first use."""

    name: str
    title: str
    description: str
    columns: Mapping[str, Column]  # in the table's order
    default: str
    population: int | None
    span: tuple[str, str]
    files: tuple[str, ...]
    tidy: Callable[..., pd.DataFrame]
    stand_in: Callable[[pd.DatetimeIndex], pd.DataFrame]
    regions: tuple[str, ...] = ()

    @property
    def about(self) -> Dataset:
        source = sources()[self.files[0]]
        return Dataset(
            name=self.name,
            title=self.title,
            description=self.description,
            credit=source.credit,
            licence=source.licence,
            columns=dict(self.columns),
            default=self.default,
            observes=self.columns[self.default].meaning,
            population=self.population,
            time_unit="day",
            regions=self.regions,
        )

    def read(self) -> pd.DataFrame:
        table = self.tidy(*map(fetch, self.files))
        return self._finish(table[(table.index >= self.span[0]) & (table.index <= self.span[1])])

    def simulate(self) -> pd.DataFrame:
        return self._finish(self.stand_in(pd.date_range(*self.span)))

    def _finish(self, table: pd.DataFrame) -> pd.DataFrame:
        counts = [name for name in self.columns if name != "active"]
        table = table[["ags", REGION, *counts] if self.regions else counts]
        whole = [name for name in counts if (table[name] % 1 == 0).all()]
        dates = pd.DatetimeIndex(table.index.to_numpy(), name="date").as_unit("us")
        return table.astype(dict.fromkeys(whole, "int64")).set_axis(dates)


_CONFIRMED = Column("cumulative", "confirmed cases so far")
_DEATHS = Column("cumulative", "deaths so far")
_RECOVERED = Column("cumulative", "recoveries so far")
_ACTIVE = Column("current", "active cases: confirmed, less recoveries and deaths")
_CASES = {"confirmed": _CONFIRMED, "deaths": _DEATHS, "recovered": _RECOVERED}


def _jhu(
    country: str, population: int, span: tuple[str, str], stand_in: stand_ins.Outbreak, quirks: str
) -> Public:
    return Public(
        name=f"covid_{country.lower()}",
        title=f"COVID-19 in {country}",
        description=f"Daily totals from the first confirmed case. {quirks}".strip(),
        columns=_CASES | {"active": _ACTIVE},
        default="confirmed",
        population=population,
        span=span,
        files=("jhu_countries.csv",),
        tidy=partial(tidy.jhu_country, country),
        stand_in=stand_in,
    )


PUBLIC = (
    _jhu(
        "Luxembourg",
        625_976,
        ("2020-02-29", "2021-06-30"),
        stand_ins.LUXEMBOURG,
        "Non-residents were dropped on 2020-08-28, and days without a report are caught up later.",
    ),
    Public(
        name="covid_luxembourg_residents",
        title="COVID-19 in Luxembourg, residents only",
        description=(
            "The government's revised series, with hospital counts from day 16. Most recoveries "
            "were not observed but dated two weeks after the diagnosis."
        ),
        columns={
            "confirmed_residents": _CONFIRMED,
            "deaths": _DEATHS,
            "recovered_residents": _RECOVERED,
            "in_hospital": Column("current", "people in hospital, intensive care included"),
            "in_icu": Column("current", "people in intensive care"),
            "active": _ACTIVE,
        },
        default="confirmed_residents",
        population=625_976,
        span=("2020-02-29", "2021-03-28"),
        files=("luxembourg_timeline.csv",),
        tidy=tidy.luxembourg_residents,
        stand_in=stand_ins.LUXEMBOURG,
    ),
    _jhu("Ukraine", 41_980_000, ("2020-03-03", "2020-08-31"), stand_ins.UKRAINE, ""),
    _jhu(
        "Belarus",
        9_480_000,
        ("2020-02-28", "2020-08-31"),
        stand_ins.BELARUS,
        "On 21 days the number of cases does not change.",
    ),
    Public(
        name="covid_novosibirsk",
        title="COVID-19 in the Novosibirsk region",
        description="Daily reports, and their running sums since 2020-03-02.",
        columns=_CASES
        | {
            "new_confirmed": Column("new", "cases confirmed that day"),
            "new_deaths": Column("new", "deaths that day"),
            "new_recovered": Column("new", "recoveries that day"),
            "active": _ACTIVE,
        },
        default="confirmed",
        population=2_798_170,
        span=("2020-03-23", "2020-07-31"),
        files=("russia_regions.json",),
        tidy=tidy.novosibirsk,
        stand_in=stand_ins.NOVOSIBIRSK,
    ),
    Public(
        name="covid_rhineland_palatinate_districts",
        title="COVID-19 in seven districts of Rhineland-Palatinate",
        description="Revised counts, with late reports. Neuwied reports in batches in December.",
        columns={
            "confirmed": _CONFIRMED,
            "deaths": _DEATHS,
            "cases_last_7_days": Column(
                "current", "cases of the last seven days, taken as people currently ill"
            ),
        },
        default="cases_last_7_days",
        population=1_069_238,  # the sum of the 2020 commuter matrix
        span=("2020-03-01", "2021-03-31"),
        files=tuple(f"rki_district_{key}.tsv" for key in tidy.DISTRICTS),
        tidy=tidy.rhineland_districts,
        stand_in=stand_ins.districts,
        regions=tuple(tidy.DISTRICTS.values()),
    ),
    Public(
        name="mobility_rhineland_palatinate_destatis",
        title="Mobility in Rhineland-Palatinate",
        description="Daily movement against 2019. There is no value from 2020-12-04 to 2020-12-07.",
        columns={"mobility_change_percent": Column("other", "change against 2019, in percent")},
        default="mobility_change_percent",
        population=None,
        span=("2020-01-01", "2021-02-22"),
        files=("germany_mobility.csv",),
        tidy=tidy.rhineland_mobility,
        stand_in=stand_ins.mobility,
    ),
)
