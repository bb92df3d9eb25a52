"""What a series says about itself: its meaning, and whether it is simulated."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

MEANINGS = ("current", "new", "cumulative", "other")
SIMULATED_MARK = " (simulated)"


def is_simulated(series: "pd.Series") -> bool:
    """Tell a simulated series by either of its marks, since pandas may drop one of them."""
    return bool(series.attrs.get("simulated")) or SIMULATED_MARK in str(series.name)


def label_of(series: "pd.Series", default: str = "data") -> str:
    """Name a series in a legend or an export, saying so if it is simulated."""
    name = default if series.name is None else str(series.name)
    return marked(name, is_simulated(series))


def marked(name: str, simulated: bool) -> str:
    """Append the mark of simulated data to a name that needs it and lacks it."""
    return name + SIMULATED_MARK if simulated and SIMULATED_MARK not in name else name
