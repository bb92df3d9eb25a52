"""From each publisher's raw files to a table indexed by date."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

# By official key (AGS), in the order of the commuter matrices.
DISTRICTS = {
    "07111": "Koblenz",
    "07131": "Ahrweiler",
    "07137": "Mayen-Koblenz",
    "07138": "Neuwied",
    "07140": "Rhein-Hunsrück-Kreis",
    "07141": "Rhein-Lahn-Kreis",
    "07143": "Westerwaldkreis",
}


def jhu_country(country: str, path: Path) -> pd.DataFrame:
    raw = pd.read_csv(path)
    names = {"Confirmed": "confirmed", "Deaths": "deaths", "Recovered": "recovered"}
    return _select(raw[raw["Country"] == country], "Date", names)


def luxembourg_residents(path: Path) -> pd.DataFrame:
    names = {
        "cases_residents": "confirmed_residents",
        "deaths": "deaths",
        "recovered_residents": "recovered_residents",
        "hospital_total_confirmed": "in_hospital",
        "hospital_intensive_confirmed": "in_icu",
    }
    return _select(pd.read_csv(path, usecols=["date", *names]), "date", names)


def novosibirsk(path: Path) -> pd.DataFrame:
    raw = json.loads(path.read_bytes())
    region = next(entry for entry in raw["data"] if entry["name"] == "Новосибирская область")
    daily = pd.DataFrame(
        {
            "confirmed": region["confirmed"],
            "deaths": region["dead"],
            "recovered": region["recovered"],
        }
    )
    start = pd.to_datetime(raw["startDate"], format="%m/%d/%Y")
    daily.index = start + pd.to_timedelta(np.arange(len(daily)), unit="D")
    return daily.cumsum().join(daily.add_prefix("new_"))


def rhineland_districts(*paths: Path) -> pd.DataFrame:
    names = {"Cases": "confirmed", "Deaths": "deaths", "Cases_Last_Week": "cases_last_7_days"}
    return stack_districts([_select(pd.read_csv(path, sep="\t"), "Date", names) for path in paths])


def stack_districts(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Put one table per district under each other, each row saying whose it is."""
    for table, (key, district) in zip(tables, DISTRICTS.items(), strict=True):
        table.insert(0, "ags", key)
        table.insert(1, "district", district)
    return pd.concat(tables)


def rhineland_mobility(path: Path) -> pd.DataFrame:
    raw = pd.read_csv(path)
    return _select(raw[raw["State"] == "RP"], "Day", {"Daily mobility": "mobility_change_percent"})


def _select(raw: pd.DataFrame, date: str, names: dict[str, str]) -> pd.DataFrame:
    table = raw[list(names)].rename(columns=names)
    table.index = pd.to_datetime(raw[date], format="%Y-%m-%d")
    return table
