"""Exercises of lesson 11, what a fit cannot tell you."""

from typing import Any

import numpy as np

from epiwidgets.course.checks import expect_close, expect_function
from epiwidgets.course.exercises import define


@define(
    "11.1",
    hint=r"The growth rate is $r = \log 2$ over the doubling time, and $\beta = r + \gamma$.",
    explanation=r"""
        Doubling in 3 days means $e^{3r} = 2$, so $r = 0.231$ a day. Five infectious days mean
        $\gamma = 0.2$. Then $R_0 = \beta/\gamma = 1 + r/\gamma = 2.16$.
    """,
    solution="r0 = 1 + (np.log(2) / 3) / (1 / 5)",
    wrong={"r0 = 1.155": "difference", "r0 = 2.667": "logarithm"},
)
def reproduction_number(r0: Any) -> str:
    growth, gamma = np.log(2) / 3, 1 / 5
    mistakes = [
        (growth / gamma, "The growth rate is the difference β − γ, not β. Add γ back."),
        (1 + (1 / 3) / gamma, "The growth rate needs the logarithm of 2, over the doubling time."),
        (1 + growth / 5, "γ is a rate: one over the 5 days."),
    ]
    expect_close(r0, 1 + growth / gamma, what="R0", mistakes=mistakes)
    return "With 10 infectious days the same counts would give 3.31: the other study decides."


@define(
    "11.2",
    hint="A level of 0.9 leaves out a share of 0.05 at each end.",
    explanation=r"""
        The share that is left out, one minus the level, is split between the two ends. The
        interval need not be symmetric about the estimate, and for a rate near zero it rarely is.
    """,
    solution="""
        def interval(refits, level):
            tail = (1 - level) / 2
            return np.quantile(refits, tail), np.quantile(refits, 1 - tail)
    """,
    wrong={
        "def interval(refits, level): return np.quantile(refits, [1 - level, level])": "each end"
    },
)
def percentile_interval(interval: Any) -> str:
    refits = np.linspace(0, 2, 1001) ** 2
    both_tails = "That leaves out 1 − level at each end. Split it between them."
    expect_function(
        interval,
        lambda values, level: np.quantile(values, [(1 - level) / 2, (1 + level) / 2]),
        [(refits, 0.9), (refits[::-1] + 1, 0.6)],
        rtol=0.05,
        mistakes=[(lambda values, level: np.quantile(values, [1 - level, level]), both_tails)],
    )
    return "With 100 refits each end rests on about five of them, so trust two digits at most."


def _line(counts: Any, days: int, back: int = 8, first: int = 1) -> np.ndarray:
    return counts[-1] + (counts[-1] - counts[-back]) / 7 * np.arange(first, days + first)


@define(
    "11.3",
    hint="The last count is `counts[-1]`, so the one seven days before it is `counts[-8]`.",
    explanation=r"""
        The slope is the change over the week, divided by 7. Comparing a day with the same weekday
        cancels the weekly rhythm of reporting, which a slope from two neighbouring days would take
        for a trend.
    """,
    solution="""
        def straight_line(counts, days):
            slope = (counts[-1] - counts[-8]) / 7
            return counts[-1] + slope * np.arange(1, days + 1)
    """,
    wrong={
        "def straight_line(counts, days):\n"
        "    return counts[-1] + (counts[-1] - counts[-7]) / 7 * np.arange(1, days + 1)": "six days"
    },
)
def baseline(straight_line: Any) -> str:
    mistakes = [
        (lambda counts, days: _line(counts, days, back=7), "counts[-7] is only six days back."),
        (
            lambda counts, days: _line(counts, days, first=0),
            "Your first forecast repeats the last count. Start one day ahead.",
        ),
    ]
    cases = [(np.arange(10.0) ** 2, 3), (100 - np.arange(12.0) ** 1.5, 5)]
    expect_function(straight_line, _line, cases, mistakes=mistakes)
    return "In lesson 14, these two lines compete with five fitted models."


@define(
    "11.4",
    hint=r"$\mathcal{L}/n$ is the square of the RMSE, and the logarithm is the natural one.",
    explanation=r"""
        The first term changes by $50 \log(95^2/100^2) = -5.13$, and the charge by
        $2 \cdot (6 - 2) = 8$. The difference is $+2.87$, so the smaller model is preferred.
    """,
    solution="difference = 50 * np.log(95**2 / 100**2) + 2 * (6 - 2)",
    wrong={"difference = 5.435": "square", "difference = -5.129": "parameters"},
)
def worth_it(difference: Any) -> str:
    gain, charge = 50 * np.log(95**2 / 100**2), 2 * (6 - 2)
    mistakes = [
        (gain / 2 + charge, "The formula has the mean square, so square the RMSE."),
        (gain, "That is the gain in fit alone. Add the charge for the extra parameters."),
        (gain + charge / 2, "Each parameter costs 2."),
    ]
    expect_close(difference, gain + charge, what="The difference", rtol=0.02, mistakes=mistakes)
    return "An error that is 5% lower does not pay for four more parameters here."
