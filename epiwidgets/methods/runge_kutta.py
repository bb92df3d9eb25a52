"""The built-in tableaux."""

import numpy as np

from epiwidgets.methods import dop853
from epiwidgets.methods.coefficient import coefficients, decimals, floats
from epiwidgets.methods.tableau import Tableau

_LOBATTO_WEIGHTS = "| 1/12 5/12 5/12 1/12"

_TABLEAUX = {
    "euler": """
        0 |
          | 1
    """,
    "midpoint": """
        0   |
        1/2 | 1/2
            | 0    1
    """,
    "heun": """
        0 |
        1 | 1
          | 1/2  1/2
    """,
    "rk4": """
        0   |
        1/2 | 1/2
        1/2 | 0    1/2
        1   | 0    0    1
            | 1/6  1/3  1/3  1/6
    """,
    "backward_euler": """
        1 | 1
          | 1
    """,
    "trapezoid": """
        0 | 0    0
        1 | 1/2  1/2
          | 1/2  1/2
    """,
    "lobatto3": f"""
        0              | 0               0                  0                  0
        (5-sqrt(5))/10 | (5+sqrt(5))/60  1/6                (15-7*sqrt(5))/60  0
        (5+sqrt(5))/10 | (5-sqrt(5))/60  (15+7*sqrt(5))/60  1/6                0
        1              | 1/6             (5-sqrt(5))/12     (5+sqrt(5))/12     0
                       {_LOBATTO_WEIGHTS}
    """,
    "lobatto3a": f"""
        0 | 0 0 0 0
        (5-sqrt(5))/10 | (11+sqrt(5))/120 (25-sqrt(5))/120 (25-13*sqrt(5))/120 (-1+sqrt(5))/120
        (5+sqrt(5))/10 | (11-sqrt(5))/120 (25+13*sqrt(5))/120 (25+sqrt(5))/120 (-1-sqrt(5))/120
        1 {_LOBATTO_WEIGHTS}
          {_LOBATTO_WEIGHTS}
    """,
    "lobatto3c": f"""
        0              | 1/12  -sqrt(5)/12        sqrt(5)/12         -1/12
        (5-sqrt(5))/10 | 1/12  1/4                (10-7*sqrt(5))/60  sqrt(5)/60
        (5+sqrt(5))/10 | 1/12  (10+7*sqrt(5))/60  1/4                -sqrt(5)/60
        1              {_LOBATTO_WEIGHTS}
                       {_LOBATTO_WEIGHTS}
    """,
    "dopri5": """
        0    |
        1/5  | 1/5
        3/10 | 3/40        9/40
        4/5  | 44/45       -56/15       32/9
        8/9  | 19372/6561  -25360/2187  64448/6561  -212/729
        1    | 9017/3168   -355/33      46732/5247  49/176    -5103/18656
        1    | 35/384      0            500/1113    125/192   -2187/6784     11/84
             | 35/384      0            500/1113    125/192   -2187/6784     11/84     0
             | 5179/57600  0            7571/16695  393/640   -92097/339200  187/2100  1/40
    """,
}

# Shampine's interpolant of order 4: a row for each stage, a column for each of θ, θ², θ³, θ⁴.
_DOPRI5_DENSE = """
    1  -8048581381/2820520608    8663915743/2820520608      -12715105075/11282082432
    0  0                         0                          0
    0  131558114200/32700410799  -68118460800/10900136933   87487479700/32700410799
    0  -1754552775/470086768     14199869525/1410260304     -10690763975/1880347072
    0  127303824393/49829197408  -318862633887/49829197408  701980252875/199316789632
    0  -282668133/205662961      2019193451/616988883       -1453857185/822651844
    0  40617522/29380423         -110615467/29380423        69997945/29380423
"""


def built_in_tableau(name: str) -> Tableau:
    """Build the tableau with that id."""
    if name == "dop853":
        return _dop853()
    tableau = Tableau.from_text(_TABLEAUX[name])
    if name == "dopri5":
        rows = [coefficients(name, line.split(), 4) for line in _DOPRI5_DENSE.strip().splitlines()]
        tableau.dense = floats(np.array([decimals(row) for row in rows]))
    return tableau


def _dop853() -> Tableau:
    tableau = Tableau(dop853.A, dop853.B, dop853.C)
    tableau.error_weights = floats(np.array(dop853.ERROR_WEIGHTS))
    tableau.error_order = dop853.ERROR_ORDER
    return tableau
