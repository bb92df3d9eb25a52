"""What each method pays for its accuracy."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epiwidgets.errors import InputError, positive_number, quote, unknown
from epiwidgets.methods.catalogue import Method, get_method
from epiwidgets.models.inputs import Floats, Values
from epiwidgets.models.model import Model
from epiwidgets.solvers.limits import check_steps
from epiwidgets.solvers.plan import Plan
from epiwidgets.solvers.results import Run
from epiwidgets.solvers.settings import AUTO, can_adapt
from epiwidgets.solvers.studies.ladder import step_ladder
from epiwidgets.solvers.studies.problem import Problem, distance, falling, pose, thinned
from epiwidgets.solvers.studies.reference import Reference, round_off_floor
from epiwidgets.solvers.times import grid

if TYPE_CHECKING:
    import pandas as pd

_CHECKPOINTS = 257
_FEWEST_STEPS = 8
_TOLERANCES = tuple(10.0**-digits for digits in range(2, 14))
_MOST_EVALUATIONS = 500_000  # of a run, after which a default ladder ends
_TIMINGS = 5
_LONG_ENOUGH = 0.02  # seconds spent timing one run
_MEASURES = ("evaluations", "seconds")


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """One method's runs, from the coarsest to the finest. Each array has an entry a run.

    Attributes
    ----------
    method : str
        The method's title.
    setting : {"step", "tolerance"}
        What ``settings`` holds.
    settings, errors, evaluations, jacobians : ndarray
    seconds : ndarray
        The best of up to five timings, without compilation; NaN if not timed.
    """

    method: str
    setting: str
    settings: Floats
    errors: Floats
    evaluations: Floats
    jacobians: Floats
    seconds: Floats

    def _cost(self, error: float, measure: str) -> float:
        costs = getattr(self, measure)
        # A run counts only if no finer one is worse than the target: the rest is luck.
        good = np.logical_and.accumulate(self.errors[::-1] <= error)[::-1]
        if not good.any():
            return math.inf
        first = int(good.argmax())
        pair = slice(first - 1, first + 1)
        if first == 0 or self.errors[first] == 0 or not self.errors[first - 1] < 1e4 * error:
            return float(costs[first])
        logs = np.interp(-math.log(error), -np.log(self.errors[pair]), np.log(costs[pair]))
        return float(np.exp(logs))

    def __repr__(self) -> str:
        return f"<{self.method}: {len(self.settings)} runs>"


@dataclass(frozen=True, eq=False, repr=False)
class WorkPrecision:
    """Error against work for several methods.

    Attributes
    ----------
    curves : tuple of Curve
        One for each method, in the order given.
    floor : float
        Errors below this are round-off, or the reference's own.
    """

    curves: tuple[Curve, ...]
    floor: float

    def cost(self, error: float, measure: str = "evaluations") -> dict[str, float]:
        """Return what each method needs for an absolute error, by its title.

        The cost, in ``"evaluations"`` or ``"seconds"``, is interpolated between runs on log axes.
        It is infinite if no run was that accurate.
        """
        if not isinstance(measure, str) or measure not in _MEASURES:
            raise unknown("measure", measure, _MEASURES)
        error = positive_number("error", error)
        return {curve.method: curve._cost(error, measure) for curve in self.curves}

    def to_frame(self) -> "pd.DataFrame":
        """Return one row for each run."""
        import pandas as pd

        tables = [
            pd.DataFrame(
                {
                    "method": curve.method,
                    curve.setting: curve.settings,
                    "error": curve.errors,
                    "evaluations": curve.evaluations.astype(int),
                    "jacobians": curve.jacobians.astype(int),
                    "seconds": curve.seconds,
                }
            )
            for curve in self.curves
        ]
        columns = ["method", "step", "tolerance", "error", "evaluations", "jacobians", "seconds"]
        return pd.concat(tables, ignore_index=True).reindex(columns=columns)

    def __repr__(self) -> str:
        return f"Work against precision: {', '.join(curve.method for curve in self.curves)}"


def work_precision(
    model: str | Model,
    *,
    methods: Sequence[str | Method] = ("euler", "heun", "rk4", "abm4", "dopri5", "dop853"),
    quantity: str | None = None,
    steps: Sequence[float] | None = None,
    tolerances: Sequence[float] | None = None,
    timed: bool = True,
    params: Values | None = None,
    initial: Values | None = None,
    t_end: float | None = None,
    iteration: str = "newton",
) -> WorkPrecision:
    """Run each method ever more finely, and record its error and its work.

    The error is the largest at the ends of the run's own steps, or of 256 of them.

    Parameters
    ----------
    model : str or Model
    methods : sequence of str or method
        ``"auto"`` stands for the default solver.
    quantity : str, optional
        By default, the worst compartment.
    steps, tolerances : sequence of float, optional
        For the fixed-step and the adaptive methods. By default they fall until round-off takes
        over, to at most 32,768 steps and a tolerance of 1e-13.
    timed : bool
        Whether to time the runs, which repeats each up to five times.
    params, initial, t_end, iteration : optional
        As in `solve`.

    Returns
    -------
    WorkPrecision
        With ``cost(error)``, ``curves`` and ``to_frame()``.
    """
    problem = pose(model, params, initial, t_end, quantity)
    if problem.counts_new_cases:
        raise InputError(
            f"{quote(quantity)} depends on the output times, and each run here has its own. "
            "Use cumulative() in place of new()."
        )
    if isinstance(methods, str) or not isinstance(methods, Iterable) or not (listed := [*methods]):
        raise InputError(f"methods must be a list such as ['rk4', 'dopri5'], not {quote(methods)}.")
    chosen = [None if isinstance(m, str) and m == AUTO else get_method(m) for m in listed]
    given = {
        "step": None if steps is None else falling("steps", steps, problem.t_end),
        "tolerance": None if tolerances is None else falling("tolerances", tolerances, 1.0),
    }
    bench = _Bench(problem, iteration, bool(timed))
    curves: list[Curve] = []
    for method in chosen:
        title = "Default solver" if method is None else method.title
        if any(curve.method == title for curve in curves):
            title += f" ({len(curves) + 1})"
        setting = "tolerance" if method is None or can_adapt(method) else "step"
        curves.append(bench.curve(method, title, setting, given[setting]))
    return WorkPrecision(tuple(curves), bench.floor(100))


class _Bench:
    """Runs methods on one problem, keeping the exact values for grids that come again."""

    def __init__(self, problem: Problem, iteration: str, timed: bool) -> None:
        self._problem, self._iteration, self._timed = problem, iteration, timed
        reference = Reference(problem, np.linspace(0, problem.t_end, _CHECKPOINTS))
        self._size, self._doubt = abs(reference.values()).max(), reference.error()
        self._exact: dict[bytes, Floats] = {}

    def floor(self, steps: int) -> float:
        return float(round_off_floor(self._doubt, self._size, steps))

    def curve(self, method: Method | None, title: str, setting: str, given: Floats | None) -> Curve:
        ladder: Iterable[float] = _TOLERANCES if given is None else given
        if given is None and method is not None and setting == "step":
            ladder = step_ladder(self._problem.t_end / _FEWEST_STEPS, method.order)
        problem, rows = self._problem, []
        # Counters would be work that the error does not judge.
        outputs = [*problem.model.compartments, *filter(None, [problem.quantity])]
        for value in ladder:
            options = {"method": method or AUTO, "iteration": self._iteration, setting: value}
            run = problem.solve(times=self._own_times(options), outputs=outputs, **options)
            error = self._error(run)
            seconds = self._time(problem.plan(times=[problem.t_end], outputs=outputs, **options))
            rows.append((value, error, run.evaluations, run.jacobians, seconds))
            finished = error <= self.floor(run.steps) or run.evaluations > _MOST_EVALUATIONS
            if given is None and finished:
                break
        return Curve(title, setting, *np.array(rows, dtype=float).T)

    def _own_times(self, options: dict[str, Any]) -> Floats | str:
        """Other output times would cost a method steps, or judge it by its interpolation."""
        if "step" not in options:
            return "steps"
        problem, step = self._problem, options["step"]
        check_steps(problem.model, options["method"], step, problem.t_end, 1)
        return thinned(grid(0.0, problem.t_end, step, problem.inputs.days[0]), _CHECKPOINTS)

    def _error(self, run: Run) -> float:
        if not run.ok:
            return math.inf
        places = thinned(np.unique(run.t, return_index=True)[1], _CHECKPOINTS)
        times = run.t[places]
        if times.tobytes() not in self._exact:
            self._exact[times.tobytes()] = Reference(self._problem, times).values()
        values = self._problem.measure(run)[places]
        return float(distance(values, self._exact[times.tobytes()]).max())

    def _time(self, plan: Plan) -> float:
        timings: list[float] = []
        while self._timed and len(timings) < _TIMINGS and sum(timings) < _LONG_ENOUGH:
            started = time.perf_counter()
            plan.run(self._problem.params, self._problem.initial)
            timings.append(time.perf_counter() - started)
        return min(timings, default=math.nan)
