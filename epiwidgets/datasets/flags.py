"""Things worth knowing about a series before fitting it: falls, gaps and corrections."""

import re

import numpy as np
import pandas as pd

# Calendar months and reporting periods vary in length without leaving anything out.
_GAP_IN_USUAL_STEPS = 1.5
_FEWEST_TO_JUDGE = 8


def flags(series: pd.Series, meaning: str | None) -> tuple[str, ...]:
    """Describe the oddities of a series that is sorted by time and has no missing values."""
    found = [_gaps(series.index, meaning)]
    if meaning == "cumulative":
        found.append(_falls(series, "The cumulative series"))
    elif meaning is None and looks_cumulative(series):
        found.append(_falls(series, "The series looks cumulative, but it"))
    elif meaning != "other":
        found.append(_negatives(series))
    return tuple(sentence for sentence in found if sentence)


def looks_cumulative(series: pd.Series) -> bool:
    """Tell whether a series climbs, with at most the odd correction. Its name counts too."""
    changes = np.diff(series.to_numpy())
    rises, falls = changes[changes > 0], -changes[changes < 0]
    if re.search("[ck]umul|total|confirmed|sum", str(series.name).lower()):
        return len(falls) <= max(1, len(rises) // 10) and falls.sum() < rises.sum()
    return (
        len(series) >= _FEWEST_TO_JUDGE
        and len(falls) <= max(1, len(rises) // 20)
        and falls.sum() < rises.sum() / 4
    )


def likely_meaning(series: pd.Series) -> str:
    """Suggest what a series counts, for the user to confirm."""
    name = str(series.name).lower()
    if re.search("new|daily|neu|nouv|nuov|nuev|now[eay]|нов|за день", name):
        return "new"
    return "cumulative" if looks_cumulative(series) else "current"


def show_time(time: object) -> str:
    """Write a date or a day number as a message shows it."""
    if isinstance(time, pd.Timestamp):
        return str(time.date() if time == time.normalize() else time)
    return f"t = {time:g}"


def _falls(series: pd.Series, subject: str) -> str:
    changes = np.diff(series.to_numpy())
    count = int((changes < 0).sum())
    if not count:
        return ""
    worst = int(changes.argmin())
    others = f", the largest of {count:,} falls" if count > 1 else ""
    return (
        f"{subject} falls by {-changes[worst]:,.10g} at {show_time(series.index[worst + 1])}"
        f"{others}. A fall is usually a correction; the values are kept as they are."
    )


def _negatives(series: pd.Series) -> str:
    count = int((series < 0).sum())
    if not count or count > max(1, len(series) // 4):  # many of them: these are not counts
        return ""
    others = f", the lowest of {count:,} negative values" if count > 1 else ""
    return (
        f"The count is {series.min():,.10g} at {show_time(series.idxmin())}{others}. "
        "A negative count is usually a correction; the values are kept as they are."
    )


def _gaps(times: pd.Index, meaning: str | None) -> str:
    if len(times) < 3 or times.dtype.kind not in "ifM":
        return ""
    steps = np.diff(times.to_numpy()).astype(float)
    usual = np.quantile(steps, 0.5, method="lower")
    count = int((steps > _GAP_IN_USUAL_STEPS * usual).sum())
    if not count:
        return ""
    worst = int(steps.argmax())
    catch_up = ", so a fit takes the next count to cover the gap" if meaning == "new" else ""
    others = f", the longest of {count:,} gaps" if count > 1 else ""
    return (
        f"There is a gap between {show_time(times[worst])} and {show_time(times[worst + 1])}"
        f"{others}. Nothing was filled in{catch_up}."
    )
