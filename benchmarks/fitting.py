"""The ``siqr`` fit to Poland's influenza, beside SciPy's differential evolution over odeint."""

import math
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import differential_evolution

import epiwidgets as ew
from benchmarks.timing import duration, kernel_share, one_core, verdict

GOAL = 42_036.6 * 1.001  # the best known RMSE, and 0.1%
SEEDS = range(7)
INITIAL = {"S": 37_783_674, "I": 43_681}
_NAMES = ("beta", "gamma", "delta")
_MU, _N = 1e-5, sum(INITIAL.values())
_COUNTS = np.array(ew.load_dataset("poland_influenza").table["cases"], dtype=float)
_WEEKS = np.arange(len(_COUNTS), dtype=float)


def _slopes(y: np.ndarray, _t: float, beta: float, gamma: float, delta: float) -> list[float]:
    s, i, q, r = y.tolist()
    infections = beta * s * i / (_N - q)
    return [
        _MU * (_N - s) - infections,
        infections - (gamma + _MU) * i,
        gamma * i - (delta + _MU) * q,
        delta * q - _MU * r,
    ]


def rmse(rates: Any, tolerance: float = 1e-10) -> float:
    options = {"rtol": tolerance, "atol": tolerance}
    y = odeint(_slopes, [*INITIAL.values(), 0, 0], _WEEKS, tuple(map(float, rates)), **options)
    return float(np.sqrt(np.mean((y[:, 1] + y[:, 2] - _COUNTS) ** 2)))


def ours(seed: int) -> list[float]:
    free = dict.fromkeys(_NAMES, (0, 5))
    return list(
        ew.fit("siqr", {"I + Q": _COUNTS}, free, initial=INITIAL, seed=seed).values.values()
    )


def evolution(seed: int, **settings: Any) -> list[float]:
    """SciPy at a loose solver tolerance. Only it is told the goal, and it stops there."""

    def reached(intermediate_result: Any) -> bool:
        return intermediate_result.fun <= GOAL and rmse(intermediate_result.x) <= GOAL

    options = {"rng": seed, "callback": reached, "tol": 1e-4, "polish": False, **settings}
    return list(differential_evolution(rmse, [(0, 5)] * 3, (1e-6,), **options).x)


def _seconds(search: Callable[[int], list[float]], seed: int) -> float:
    start = time.perf_counter()
    found = search(seed)
    spent = time.perf_counter() - start
    return spent if rmse(found) <= GOAL else math.inf


def fit() -> None:
    print(f"Fitting siqr to within 0.1% of the best known RMSE, one core, {len(SEEDS)} seeds:")
    searches: dict[str, Callable[[int], list[float]]] = {
        "ours": ours,
        **{f"SciPy, popsize {n}": partial(evolution, popsize=n) for n in (15, 8)},
    }
    ours(0)
    with one_core():
        rounds = [
            {name: _seconds(search, seed) for name, search in searches.items()} for seed in SEEDS
        ]
    medians = {name: statistics.median(one[name] for one in rounds) for name in searches}
    for name, median in medians.items():
        reached = sum(one[name] < math.inf for one in rounds)
        print(f"  {name}: median {duration(median)}, reached the goal {reached} times")
    our_time = medians.pop("ours")
    verdict("faster than SciPy's best", min(medians.values()) / our_time, 100)
    print(f"  Share of ours in the kernels: {kernel_share(partial(ours, 0)):.0%}")
