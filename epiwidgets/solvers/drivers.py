"""Joining a compiled model and a method to the kernel that runs them."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from epiwidgets.methods.catalogue import get_method
from epiwidgets.methods.multistep import Multistep, PredictorCorrector
from epiwidgets.methods.tableau import Tableau
from epiwidgets.solvers.kernels.adaptive import march_adaptive
from epiwidgets.solvers.kernels.control import Control
from epiwidgets.solvers.kernels.explicit import Explicit
from epiwidgets.solvers.kernels.fixed import march_fixed
from epiwidgets.solvers.kernels.implicit import Doubling, Implicit
from epiwidgets.solvers.kernels.layout import Floats, Job
from epiwidgets.solvers.kernels.multistep import History, Predicted, Solved
from epiwidgets.solvers.limits import most_tries
from epiwidgets.solvers.settings import Settings
from epiwidgets.solvers.system import CompiledModel

Driver = Callable[[Job, int, int], None]  # solves the job's runs from first to last

STIFF_METHOD = "lobatto3c"
_PATIENCE = 10_000
_NEVER = 2**60
_MOST_NEWTON_ITERATIONS = 50
_MOST_FIXED_POINT_ITERATIONS = 500
# An adaptive run does better to shorten its step than to iterate on.
_MOST_ADAPTIVE_ITERATIONS = 12


def fixed_driver(compiled: CompiledModel, settings: Settings) -> Driver:
    """Make a driver for one thread: the implicit and multistep ones hold scratch space."""
    method = settings.method
    needs_jacobian = settings.newton and not method.is_explicit
    system = compiled.system_with_jacobian if needs_jacobian else compiled.system
    stepper: Explicit | Implicit | Predicted | Solved
    if not isinstance(method, Tableau):
        stepper = _multistep(compiled, method, settings)
    elif method.is_explicit:
        stepper = _explicit(compiled, method, False)
    else:
        stepper = _implicit(compiled, method.a, method.b, method.c, settings)
    stages = len((stepper.starter if isinstance(stepper, Predicted | Solved) else stepper).b)
    return partial(march_fixed, stepper, stages, settings.step, system)


@lru_cache(maxsize=256)
def adaptive_driver(
    compiled: CompiledModel, settings: Settings, longest: float, every_step: bool
) -> Driver:
    method = settings.method
    assert isinstance(method, Tableau) and method.error_weights is not None
    control = Control(
        tolerance=settings.tolerance,
        exponent=1 / (method.error_order + 1),
        estimates=len(method.error_weights),
        dense=np.zeros((0, 0)) if method.dense is None else np.array(method.dense),
        first_same_as_last=bool(np.array_equal(method.a[-1], method.b) and method.c[-1] == 1),
        follow_troughs=settings.follow_troughs and bool(compiled.model.flows),
        longest=longest,
        patience=_PATIENCE if settings.handles_stiffness else _NEVER,
        most_tries=most_tries(compiled.model, method),
        every_step=every_step,
    )
    stepper = _explicit(compiled, method, True)
    return partial(march_adaptive, stepper, method.stages, control, compiled.system)


def stiff_driver(
    compiled: CompiledModel, settings: Settings, longest: float, every_step: bool
) -> Driver:
    """Make a driver for one thread, for the runs that defeat an explicit method."""
    method = get_method(STIFF_METHOD)
    assert isinstance(method, Tableau)
    iteration = Settings(method, None, max(settings.tolerance / 100, 1e-15))
    implicit = _implicit(compiled, method.a, method.b, method.c, iteration)
    stepper = Doubling(
        implicit._replace(most_iterations=_MOST_ADAPTIVE_ITERATIONS),
        np.zeros((compiled.system.size, compiled.lanes)),
        np.zeros(compiled.lanes),
    )
    control = Control(
        tolerance=settings.tolerance,
        exponent=1 / (method.order + 1),
        estimates=1,
        dense=np.zeros((0, 0)),
        first_same_as_last=True,  # that is, no first stage need be computed for it
        follow_troughs=False,
        longest=longest,
        patience=_NEVER,
        most_tries=most_tries(compiled.model, method),
        every_step=every_step,
    )
    return partial(march_adaptive, stepper, method.stages, control, compiled.system_with_jacobian)


@lru_cache(maxsize=256)
def _explicit(compiled: CompiledModel, tableau: Tableau, adaptive: bool) -> Explicit:
    # At a fixed step, stages that only serve the error estimate are left out.
    used = tableau.stages if adaptive else len(np.trim_zeros(tableau.b, "b"))
    return Explicit(
        compiled.fused_step(tableau, adaptive),
        np.array(tableau.a[:used, :used]),
        np.array(tableau.b[:used]),
        np.array(tableau.c[:used]),
        np.array(tableau.error_weights) if adaptive else np.zeros((0, used)),
    )


def _implicit(
    compiled: CompiledModel, a: Floats, b: Floats, c: Floats, settings: Settings
) -> Implicit:
    stages, block = len(b), len(compiled.model.compartments)
    like_k = (stages * compiled.system.size, compiled.lanes)
    return Implicit(
        np.array(a),
        np.array(b),
        np.array(c),
        settings.newton,
        settings.tolerance,
        _MOST_NEWTON_ITERATIONS if settings.newton else _MOST_FIXED_POINT_ITERATIONS,
        guess=np.zeros(like_k),
        update=np.zeros(like_k),
        jacobians=np.zeros((stages, block * block * compiled.districts, compiled.lanes)),
        matrix=np.zeros((stages * block, stages * block + 1)),
        last_change=np.zeros(compiled.lanes),
    )


def _multistep(
    compiled: CompiledModel, method: Multistep | PredictorCorrector, settings: Settings
) -> Predicted | Solved:
    shape = (method.steps, compiled.system.size, compiled.lanes)
    history = History(np.zeros(shape), np.zeros(shape), np.zeros(1, np.int64), np.zeros(shape[1:]))

    def formula(part: Multistep) -> Floats:
        return np.pad(np.array([part.alpha, part.beta]), ((0, 0), (method.steps - part.steps, 0)))

    starter = starting_method(method)
    if isinstance(method, PredictorCorrector):
        formulas = formula(method.predictor), formula(method.corrector)
        return Predicted(
            _explicit(compiled, starter, False), history, *formulas, method.corrections
        )
    if method.is_explicit:
        formulas = formula(method), formula(method)
        return Predicted(_explicit(compiled, starter, False), history, *formulas, 0)
    weight = method.beta[-1:]
    return Solved(
        _implicit(compiled, starter.a, starter.b, starter.c, settings),
        history,
        formula(method),
        _implicit(compiled, weight[None], weight, np.ones(1), settings),
    )


def starting_method(method: Multistep | PredictorCorrector) -> Tableau:
    """The one-step method that supplies starting values without lowering the order."""
    explicit = "rk4" if method.order <= 4 else "dop853"
    starter = get_method(explicit if method.is_explicit else STIFF_METHOD)
    assert isinstance(starter, Tableau)
    return starter
