"""Refitting to imagined data: the work behind bootstrap intervals and forecast bands."""

import threading
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from epiwidgets.errors import InputError, finite_number, quote
from epiwidgets.fitting.likelihood import runs_in_streaks
from epiwidgets.fitting.noise import Noise
from epiwidgets.fitting.polish import polish
from epiwidgets.fitting.problem import Problem
from epiwidgets.fitting.result import Fit
from epiwidgets.solvers.stochastic.seeds import run_seeds
from epiwidgets.tasks import Progress, chunks, map_in_order

MOST_SAMPLES = 100_000

_SAMPLES_A_PIECE = 4
_PRECISION = 1e-6


class Truth(NamedTuple):
    """A curve taken as true, its noise, and which of its rows the fit sees."""

    curve: np.ndarray
    noise: Noise
    used: np.ndarray


class Replicate(NamedTuple):
    """Imagined data for each series, and the position that fits their used rows."""

    position: np.ndarray
    data: list[np.ndarray]


def replicate(
    fit: Fit,
    truths: list[Truth],
    samples: int,
    seed: int | None,
    executor: Executor | None,
    progress: Progress,
    stop: threading.Event | None,
) -> list[Replicate]:
    """Imagine data ``samples`` times and refit. Each sample has its own seed."""
    seeds = run_seeds(seed, samples)
    pieces = [seeds[rows] for rows in chunks(samples, _SAMPLES_A_PIECE)]
    done = map_in_order(
        partial(_refit, fit._problem, fit._best.position, truths),
        pieces,
        executor=executor,
        progress=progress,
        stop=stop,
        sizes=[len(piece) for piece in pieces],
    )
    return [one for piece in done for one in piece]


def checked_level(level: object) -> float:
    """Return the share that an interval should cover."""
    share = finite_number("level", level)
    if not 0 < share < 1:
        raise InputError(f"level must lie between 0 and 1, as 0.9 for 90%, not {quote(level)}.")
    return share


def tails(level: float) -> list[float]:
    """The quantiles at the ends of a central interval."""
    return [(1 - level) / 2, (1 + level) / 2]


def streaky_series(fit: Fit) -> list[str]:
    """The series whose residuals stay on one side of the curve for long stretches."""
    problem = fit._problem
    parts = zip(problem.fitted, problem.losses, problem.observed, fit._curves, strict=True)
    return [
        quote(series.expression)
        for series, loss, observed, curve in parts
        if runs_in_streaks(loss.residuals(observed, curve))
        and not np.allclose(curve, observed, rtol=0, atol=1e-6 * np.abs(observed).max())
    ]


def _refit(
    problem: Problem, start: np.ndarray, truths: list[Truth], seeds: np.ndarray
) -> list[Replicate]:
    replicates = []
    for seed in seeds:
        random = np.random.default_rng(seed)
        data = [truth.noise.draw(truth.curve, random) for truth in truths]
        seen = [values[truth.used] for values, truth in zip(data, truths, strict=True)]
        found = polish(problem.changed(observed=seen), start, precision=_PRECISION)
        replicates.append(Replicate(found.position, data))
    return replicates
