"""One step of an explicit Runge-Kutta method."""

from typing import NamedTuple

from epiwidgets.solvers.kernels.jit import call, inlined, inner
from epiwidgets.solvers.kernels.layout import EVALUATIONS, Floats, System, Work, count, fill


class Explicit(NamedTuple):
    """An explicit tableau. An adaptive one finds its first stage ready in ``work.k``."""

    fused: int  # the address of the generated step, or 0 where the model is too large for one
    a: Floats
    b: Floats
    c: Floats
    error_weights: Floats  # no rows unless adaptive


@inlined
def combine(weights: Floats, k: Floats, h: Floats, start: Floats, keep: bool, out: Floats) -> None:
    """``out = keep * start + h * sum(weights * k)``, rounded as the generated steps round."""
    size, lanes = out.shape
    fill(out, 0.0)
    for stage in range(len(weights)):
        if weights[stage] != 0:
            slopes = k[stage * size : (stage + 1) * size]
            for i in range(size):
                for lane in range(lanes):
                    out[i, lane] += weights[stage] * h[lane] * slopes[i, lane]
    if keep:
        for i in range(out.size):
            out.flat[i] += start.flat[i]


@inner
def _step_stage_by_stage(method: Explicit, system: System, work: Work) -> None:
    size = system.size
    for stage in range(1 if len(method.error_weights) else 0, len(method.b)):
        combine(method.a[stage][:stage], work.k, work.h, work.y, True, work.stage_y)
        for lane in range(system.lanes):
            work.stage_t[lane] = work.t[lane] + method.c[stage] * work.h[lane]
        slopes = work.k[stage * size :]
        call(system.slopes, (work.stage_t, work.stage_y, work.p, slopes, system.constants))
    for estimate in range(len(method.error_weights)):
        error = work.error[estimate * size : (estimate + 1) * size]
        combine(method.error_weights[estimate], work.k, work.h, work.y, False, error)
    combine(method.b, work.k, work.h, work.y, True, work.y_new)


@inlined
def explicit_step(method: Explicit, system: System, work: Work) -> None:
    if method.fused:
        call(method.fused, (work.t, work.h, work.y, work.p, work.y_new, work.k, work.error))
    else:
        _step_stage_by_stage(method, system, work)
    count(work, EVALUATIONS, len(method.b) - (len(method.error_weights) > 0))
