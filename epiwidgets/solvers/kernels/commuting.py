"""The slopes of SIR in districts linked by commuters: one compiled function for any number.

``constants`` holds the number of districts, the lanes, 1 for daytime coupling, 1 if there are
counters; then for each district its population, its commuters out and its commuters in; then the
matrix without its diagonal, and the transpose of that.
"""

from typing import Any

import numpy as np
from numba import carray

from epiwidgets.models.districts import Districts
from epiwidgets.solvers.kernels.jit import callback, inner
from epiwidgets.solvers.kernels.layout import Floats, fill

_BETA, _GAMMA, _MOBILITY = range(3)
_HEADER = 4
_POPULATION, _OUT, _IN = range(3)


def pack_constants(districts: Districts, lanes: int, counters: bool) -> Floats:
    commuters = districts.matrix - np.diag(np.diag(districts.matrix))
    header = [len(commuters), lanes, districts.coupling == "daytime", counters]
    totals = [districts.populations, commuters.sum(axis=1), commuters.sum(axis=0)]
    return np.concatenate([header, *totals, commuters.ravel(), commuters.T.ravel()], dtype=float)


@inner
def _gather(matrix: Floats, values: Floats, out: Floats) -> None:
    """``out[i] = sum over j of matrix[j, i] * values[j]``, on SIMD for one lane or many."""
    n, lanes = values.shape
    fill(out, 0.0)
    for j in range(n):
        if lanes == 1:
            value = values[j, 0]
            for i in range(n):
                out.flat[i] += matrix[j, i] * value
        else:
            for i in range(n):
                weight = matrix[j, i]
                for lane in range(lanes):
                    out[i, lane] += weight * values[j, lane]


@inner
def _at_home(table: Floats, p: Floats, i: int, lane: int) -> tuple[float, float, float]:
    """The share of commuters who travel, the residents who stay, and all present by day."""
    travelling = 1 + p[_MOBILITY, lane] / 100
    staying = table[_POPULATION, i] - travelling * table[_OUT, i]
    return travelling, staying, staying + travelling * table[_IN, i]


@inner
def _contact(table: Floats, daytime: bool, ill: Floats, p: Floats, rows: Floats) -> None:
    """Put in ``rows[0]`` the infectious share that each district's residents meet."""
    n, lanes = ill.shape
    contact, share, workplace = rows[0], rows[1], rows[2]
    for i in range(n):
        for lane in range(lanes):
            share[i, lane] = ill[i, lane] / table[_POPULATION, i] ** (1 if daytime else 2)
    _gather(table[3 : 3 + n], share, contact)
    for i in range(n):
        for lane in range(lanes):
            travelling, staying, present = _at_home(table, p, i, lane)
            contact[i, lane] = travelling * contact[i, lane] + staying * share[i, lane]
            workplace[i, lane] = contact[i, lane] / present if present > 0 else 0.0
    if daytime:
        _gather(table[3 + n :], workplace, contact)
        for i in range(n):
            for lane in range(lanes):
                travelling, staying, _ = _at_home(table, p, i, lane)
                met = travelling * contact[i, lane] + staying * workplace[i, lane]
                contact[i, lane] = met / table[_POPULATION, i]


@callback
def slopes(_t: Any, y_data: Any, p_data: Any, out_data: Any, constants: Any) -> None:
    n, lanes, counters = int(constants[0]), int(constants[1]), constants[3] > 0
    table = carray(constants, _HEADER + (3 + 2 * n) * n)[_HEADER:].reshape(3 + 2 * n, n)
    y, p = carray(y_data, (3, n, lanes)), carray(p_data, (3, lanes))
    out = carray(out_data, (5 if counters else 3, n, lanes))
    _contact(table, constants[2] > 0, y[1], p, out)
    for i in range(n):
        for lane in range(lanes):
            infections = p[_BETA, lane] * y[0, i, lane] * out[0, i, lane]
            recoveries = p[_GAMMA, lane] * y[1, i, lane]
            out[0, i, lane] = -infections
            out[1, i, lane] = infections - recoveries
            out[2, i, lane] = recoveries
            if counters:
                out[3, i, lane] = infections
                out[4, i, lane] = recoveries


@callback
def jacobian(_t: Any, y_data: Any, p_data: Any, out_data: Any, constants: Any) -> None:
    """Each district's own 3 x 3 block. Newton's iteration carries the coupling between them."""
    n, lanes, daytime = int(constants[0]), int(constants[1]), constants[2] > 0
    table = carray(constants, _HEADER + (3 + 2 * n) * n)[_HEADER:].reshape(3 + 2 * n, n)
    y, p = carray(y_data, (3, n, lanes)), carray(p_data, (3, lanes))
    out = carray(out_data, (9, n, lanes))
    _contact(table, daytime, y[1], p, out)
    for i in range(n):
        for lane in range(lanes):
            _, staying, present = _at_home(table, p, i, lane)
            own = staying / table[_POPULATION, i] ** 2
            if daytime and present > 0:
                own *= staying / present
            by_s, by_i = p[_BETA, lane] * out[0, i, lane], p[_BETA, lane] * y[0, i, lane] * own
            gamma = p[_GAMMA, lane]
            block = (-by_s, -by_i, 0.0, by_s, by_i - gamma, 0.0, 0.0, gamma, 0.0)
            for entry in range(9):
                out[entry, i, lane] = block[entry]
