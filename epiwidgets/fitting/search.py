"""Running the chosen optimiser: restarts, the polish, the accurate check, progress and stopping."""

import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from epiwidgets.errors import InputError
from epiwidgets.fitting.dichotomy import count_halvings, halvings
from epiwidgets.fitting.history import DichotomyHistory, SwarmHistory
from epiwidgets.fitting.likelihood import with_likeliest_sizes
from epiwidgets.fitting.losses import NegativeBinomial
from epiwidgets.fitting.polish import Point, polish
from epiwidgets.fitting.predictor import ACCURATE, FINE, ROUGH, Solver
from epiwidgets.fitting.problem import Problem
from epiwidgets.fitting.settings import DichotomySettings, Settings, SwarmSettings
from epiwidgets.fitting.swarm import Swarm, scatter

Report = Callable[[Problem, Point, str, float], None]

_SAME_MINIMUM = 1e-3
_WORTHWHILE_GAIN = 1e-2
_SOLVER_ERROR = 1e-2
_MOST_REDRAWS = 50
_SIZE_ROUNDS = 3
_MOST_HISTORY_NUMBERS = 20_000_000


class _StoppedError(Exception):
    """Leaves an optimiser from within its callback."""


class Search:
    """One fit's way to its best point. It keeps nothing per iteration unless asked to."""

    def __init__(
        self,
        problem: Problem,
        random: np.random.Generator,
        keep_history: bool,
        report: Report | None,
        stop: threading.Event | None,
    ) -> None:
        self.problem, self._random, self._report, self._stop = problem, random, report, stop
        self._keep_history = keep_history
        self._swarm_rows: list[tuple[np.ndarray, np.ndarray]] = []
        self._dichotomy: DichotomyHistory | None = None
        self._fraction = 0.0
        # Losses this far below a constant's differ by solver error alone.
        self._negligible = 1e-9 * float(problem.loss_of(problem.constants()))
        self.best = Point(problem.space.start, np.inf)
        self.stopped = False
        self.misled: tuple[float, float] | None = None
        """If the caller's solver misled the search: the RMSE that it claimed, and the true one."""

    @property
    def history(self) -> SwarmHistory | DichotomyHistory | None:
        """What the optimiser did, if that was asked for."""
        if not self._swarm_rows:
            return self._dichotomy
        positions, losses = map(np.array, zip(*self._swarm_rows, strict=True))
        space = self.problem.space
        return SwarmHistory(space.names, space.values_at(positions), losses)

    def run(self, settings: Settings, solver: Solver | None) -> list[np.ndarray]:
        """Search, and return the best point's accurate curves. None is the default solver."""
        try:
            self._optimise(settings, solver)
            self._estimate_sizes(settings)
        except (_StoppedError, KeyboardInterrupt):
            self.stopped = True
        # A dichotomy has no starting point, and its answer is its interval's middle.
        rivals = [] if isinstance(settings, DichotomySettings) else [self.problem.space.start]
        positions = np.array([self.best.position, *rivals])
        curves = self.problem.curves(positions, ACCURATE)
        losses = self.problem.loss_of(curves)
        winner = losses.argmin()
        if not np.isfinite(losses[winner]):
            raise InputError(
                "No candidate gave a finite run that meets the model's constraints. Narrow the "
                "bounds in free=, or start from values that work with params= and initial=."
            )
        self.best = Point(positions[winner], float(losses[winner]))
        if not self.stopped:
            with suppress(_StoppedError):
                self._tell("done", 1.0)
        return [curve[winner] for curve in curves]

    def _optimise(self, settings: Settings, solver: Solver | None) -> None:
        if isinstance(settings, SwarmSettings):
            self._fly_swarms(settings, solver)
        elif isinstance(settings, DichotomySettings):
            self._halve(settings, solver)
        else:
            self._polish(self.best.position, 1.0)

    def _fly_swarms(self, settings: SwarmSettings, solver: Solver | None) -> None:
        self._check_history_size(settings)
        minima: list[Point] = []
        agreeing = 0
        while len(minima) < settings.most_swarms and agreeing < settings.agreeing_swarms:
            # How many more swarms are needed is not known, so each takes its share of the rest.
            left = min(settings.agreeing_swarms - agreeing, settings.most_swarms - len(minima))
            end = self._fraction + (0.98 - self._fraction) / left
            usual = ROUGH if settings.polish else FINE
            found = self._fly(settings, solver or usual, not minima, end)
            if solver is not None and self._is_misled(found.position, solver):
                solver, self.best = None, min(minima, key=_loss, default=self._nowhere())
                continue
            minima.append(self._polish(found.position, end) if settings.polish else found)
            # Only polished losses are compared: a rough one may be low through solver error.
            self.best = min(minima, key=_loss)
            limit = self.best.loss * (1 + _SAME_MINIMUM) + self._negligible
            agreeing = sum(point.loss <= limit < np.inf for point in minima)

    def _fly(self, settings: SwarmSettings, solver: Solver, is_first: bool, end: float) -> Point:
        positions = self._allowed_scatter(settings.particles)
        if is_first:
            positions[0] = self.problem.space.start
        swarm = Swarm(
            lambda at: self.problem.losses_at(at, solver), positions, settings.pulls, self._random
        )
        begin = self._fraction
        share = (end - begin) * (0.8 if settings.polish else 1.0)
        record, record_at = np.inf, 0
        for iteration in range(settings.iterations + 1):
            if iteration:
                swarm.move()
            if self._keep_history:
                self._swarm_rows.append((swarm.positions, swarm.losses))
            if swarm.best_loss < self.best.loss:
                self.best = Point(swarm.best, swarm.best_loss)
            self._tell("swarm", begin + share * iteration / max(settings.iterations, 1))
            if swarm.best_loss < record * (1 - _WORTHWHILE_GAIN):
                record, record_at = swarm.best_loss, iteration
            elif settings.patience and iteration - record_at >= settings.patience:
                break
        return Point(swarm.best, swarm.best_loss)

    def _allowed_scatter(self, count: int) -> np.ndarray:
        space = self.problem.space
        positions = scatter(count, len(space), self._random)
        for _ in range(_MOST_REDRAWS):
            refused = ~space.allows(positions)
            if not refused.any():
                break
            positions[refused] = self._random.random((refused.sum(), len(space)))
        return positions

    def _halve(self, settings: DichotomySettings, solver: Solver | None) -> None:
        space = self.problem.space
        quantity = space.quantities[0]

        def losses_at(values: np.ndarray, solver: Solver = solver or ACCURATE) -> np.ndarray:
            return self.problem.losses_at(space.positions_of(values[:, None]), solver)

        intervals, probes, losses = [(quantity.low, quantity.high)], [], []
        total = count_halvings(quantity.high - quantity.low, settings.eps, settings.d)
        for step in halvings(losses_at, *intervals[0], settings.eps, settings.d):
            intervals.append(step.interval)
            probes.append(step.probes)
            losses.append(step.losses)
            if step.losses.min() < self.best.loss:
                better = step.probes[[step.losses.argmin()]]
                self.best = Point(space.positions_of(better), float(step.losses.min()))
            self._tell("dichotomy", 0.98 * min(len(probes) / total, 1.0))
        middle = np.mean(intervals[-1], keepdims=True)
        self.best = Point(space.positions_of(middle), float(losses_at(middle)[0]))
        if self._keep_history:
            steps = (np.reshape(pairs, (-1, 2)) for pairs in (intervals, probes, losses))
            self._dichotomy = DichotomyHistory(quantity.name, *steps)
        if solver is not None and self._is_misled(self.best.position, solver):
            self.best = self._nowhere()
            self._halve(settings, None)

    def _polish(self, start: np.ndarray, end: float) -> Point:
        def watch(point: Point) -> None:
            self.best = min(self.best, point, key=_loss)
            self._tell("least squares", self._fraction + 0.1 * (end - self._fraction))

        found = polish(self.problem, start, watch=watch)
        self._fraction = max(self._fraction, min(end, 0.98))
        return found

    def _estimate_sizes(self, settings: Settings) -> None:
        """Alternate between a negative binomial's sizes and the model's quantities."""
        if not isinstance(self.problem.losses[0], NegativeBinomial) or self.best.loss == np.inf:
            return
        for _ in range(_SIZE_ROUNDS):
            position = self.best.position
            curves = [curve[0] for curve in self.problem.curves(position[None])]
            self.problem = with_likeliest_sizes(self.problem, curves)
            self.best = Point(position, np.inf)
            if isinstance(settings, DichotomySettings):
                self._halve(settings, None)
            elif settings is None or settings.polish:
                self._polish(position, 0.98)

    def _is_misled(self, position: np.ndarray, solver: Solver) -> bool:
        """Whether the caller's solver gives this point another loss than an accurate run does."""
        both = [self.problem.curves(position[None], one) for one in (solver, ACCURATE)]
        claimed, true = (float(self.problem.loss_of(curves)[0]) for curves in both)
        if abs(claimed - true) <= _SOLVER_ERROR * min(claimed, true) + self._negligible:
            return False
        claimed, true = (float(self.problem.rmse_of(curves)[0]) for curves in both)
        self.misled = (claimed, true)
        return True

    def _nowhere(self) -> Point:
        return Point(self.problem.space.start, np.inf)

    def _check_history_size(self, settings: SwarmSettings) -> None:
        rows = (settings.iterations + 1) * settings.most_swarms
        numbers = rows * settings.particles * (len(self.problem.space) + 1)
        if self._keep_history and numbers > _MOST_HISTORY_NUMBERS:
            raise InputError(
                f"The history would hold {numbers:,} numbers, and the limit is "
                f"{_MOST_HISTORY_NUMBERS:,}. Use fewer particles or iterations, or history=False."
            )

    def _tell(self, stage: str, fraction: float) -> None:
        self._fraction = max(self._fraction, fraction)
        if self._report is not None and self.best.loss < np.inf:
            self._report(self.problem, self.best, stage, self._fraction)
        if self._stop is not None and self._stop.is_set():
            raise _StoppedError


def _loss(point: Point) -> float:
    return point.loss
