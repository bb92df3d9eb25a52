"""Exercises of lesson 16, commuting in Rhineland-Palatinate."""

import math
from typing import Any

import numpy as np

from epiwidgets.course.checks import expect_choice, expect_close, expect_function
from epiwidgets.course.exercises import define


@define(
    "16.1",
    hint="A twentieth of the travel is left. How many doublings make up a factor of 20?",
    explanation=r"""
        The growth rate is $r = \ln 2 / 4$ a day. The cut divides the imported cases by 20, so the
        delay is $\ln 20 / r = 4 \log_2 20 = 17.3$ days.
    """,
    solution="delay = 4 * np.log2(20)",
    wrong={"delay = 4 * np.log(20)": "ln 2", "delay = 80": "doublings"},
)
def travel_ban(answer: Any) -> str:
    expect_close(
        answer,
        4 * math.log2(20),
        rtol=0.02,
        mistakes=[
            (4 * math.log(20), "The growth rate is ln 2 / 4 a day, not 1/4."),
            (80, "Growth makes up a factor of 20 in far fewer than 20 doublings."),
            (-4 * math.log2(0.95), "A cut by 95% leaves 5% of the travel, not 95%."),
        ],
    )
    return "A near-total ban buys less than three weeks."


def _visitors(matrix: np.ndarray, s: np.ndarray, i: np.ndarray, beta: float) -> np.ndarray:
    return beta * s * (matrix.T @ (i / matrix.sum(axis=1) ** 2))


@define(
    "16.2",
    hint="`N = M.sum(axis=1)`. The sum runs over the first index of `M`, so it needs `M.T`.",
    explanation=r"""
        Everything that depends on $j$ alone is the vector $I_j/N_j^2$. The sum over $j$ of $M_{ji}$
        times that vector is a product with the transpose of $M$.
    """,
    solution="""
        def infections(M, S, I, beta):
            N = M.sum(axis=1)
            return beta * S * (M.T @ (I / N**2))
    """,
    wrong={
        "def infections(M, S, I, beta): return beta * S * (M @ (I / M.sum(1)**2))": "transpose",
        "def infections(M, S, I, beta): return beta * S * (M.T @ (I / M.sum(0)**2))": "row",
    },
)
def coupling(answer: Any) -> None:
    matrix = np.array([[900.0, 80, 20], [300, 1500, 200], [10, 40, 450]])
    expect_function(
        answer,
        _visitors,
        [(matrix, np.array([950.0, 1800, 500]), np.array([30.0, 100, 0]), 0.3)],
        mistakes=[
            (
                lambda m, s, i, beta: beta * s * (m @ (i / m.sum(axis=1) ** 2)),
                "Those who come to district i are in column i of M. Use its transpose.",
            ),
            (
                lambda m, s, i, beta: beta * s * (m.T @ (i / m.sum(axis=0) ** 2)),
                "A population is the sum of a row. A column adds up to those present by day.",
            ),
            (
                lambda m, s, i, beta: beta * s * (m.T @ (i / m.sum(axis=1))),
                "N divides twice: once for the share who travel, once for the share who are ill.",
            ),
        ],
    )


@define(
    "16.3",
    hint=r"With $S/N$ steady, $I' = (\beta S/N - \gamma) I$.",
    explanation=r"""
        The growth rate is $0.112 \times 0.935 - 0.1 = 0.00472$ a day, and
        $e^{44 \times 0.00472} = 1.23$. It is a small difference of two larger rates, so an error
        of 6.5% in one of them removes 61% of it.
    """,
    solution="factor = np.exp((0.112 * 0.935 - 0.1) * 44)",
    wrong={"factor = np.exp(0.012 * 0.935 * 44)": "only infection", "factor = 1.7 * 0.935": "rate"},
)
def wrong_year(answer: Any) -> str:
    expect_close(
        answer,
        math.exp((0.112 * 0.935 - 0.1) * 44),
        rtol=0.01,
        mistakes=[
            (math.exp(0.012 * 0.935 * 44), "S/N multiplies only infection, and not recovery."),
            (1.7 * 0.935, "S/N changes the rate of growth, inside the exponential."),
        ],
    )
    return "Near R = 1, a few percent in the population change most of the growth."


@define(
    "16.4",
    hint="When did the slider of the first widget make a large difference?",
    explanation="""
        A district with no cases of its own gets its first ones by travel alone, so the order and
        the days of arrival depend strongly on the matrix. Later, local growth swamps the imports.
    """,
    solution='choice = "b"',
    wrong={'choice = "a"': "evens out", 'choice = "c"': "drops out"},
)
def better_study(answer: Any) -> None:
    expect_choice(
        answer,
        "b",
        {
            "a": "Where all have many cases, commuting only evens out small differences.",
            "c": "The matrix drops out of the summed shares, so a total says least about it.",
        },
    )
