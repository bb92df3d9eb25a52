"""``seiaphrf`` in each library, written as that library's manual would.

A peer yields families of settings, each a ladder from loose to tight. A rung maps an array of
betas to daily I, of shape (runs, days).
"""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import epiwidgets as ew

Solver = Callable[[np.ndarray], np.ndarray]
Ladder = Iterator[tuple[str, Solver]]

MODEL = ew.get_model("seiaphrf")
PRESET = {name: parameter.value for name, parameter in MODEL.parameters.items()}
INITIAL = np.array([MODEL.initial[name] for name in "SEIPAHRF"])
DAYS = np.arange(366.0)
TOLERANCES = [float(f"{digit}e-{power}") for power in range(3, 11) for digit in (7, 5, 3, 2, 1)]
STEPS_A_DAY = range(1, 13)

_NAMES = "beta_p l sigma rho1 rho2 gamma_a gamma_i gamma_r delta_i delta_p delta_h"
_CONSTANTS = (*(PRESET[name] for name in _NAMES.split()), float(INITIAL.sum()))


def slopes(y: Any, beta: Any) -> list[Any]:
    """The equations, for floats, JAX arrays or heyoka's symbols."""
    beta_p, l, sigma, rho1, rho2, gamma_a, gamma_i, gamma_r, d_i, d_p, d_h, n = _CONSTANTS
    s, e, i, p, _, h, _, _ = y
    infections = (beta * (i + l * h) + beta_p * p) * s / n
    return [
        -infections,
        infections - sigma * e,
        sigma * rho1 * e - (gamma_a + gamma_i + d_i) * i,
        sigma * rho2 * e - (gamma_a + gamma_i + d_p) * p,
        sigma * (1 - rho1 - rho2) * e,
        gamma_a * (i + p) - (gamma_r + d_h) * h,
        gamma_i * (i + p) + gamma_r * h,
        d_i * i + d_p * p + d_h * h,
    ]


def _our_ladders(solve: Callable[..., np.ndarray], methods: tuple[str, ...]) -> Iterator[Ladder]:
    for method in methods:
        yield (
            (f"{method}, h = 1/{n}", partial(solve, method=method, step=1 / n)) for n in STEPS_A_DAY
        )
    if "dopri5" in methods:
        yield (
            (f"dopri5, tolerance {t:g}", partial(solve, method="dopri5", tolerance=t))
            for t in TOLERANCES
        )


def solve_many(betas: np.ndarray, threads: int = 1, **solver: Any) -> np.ndarray:
    options = {"times": DAYS, "outputs": ["I"], "threads": threads, **solver}
    return ew.solve_many("seiaphrf", params={"beta": betas}, **options)["I"]


def ours(methods: tuple[str, ...] = ("rk4", "dopri5", "dop853")) -> Iterator[Ladder]:
    return _our_ladders(solve_many, methods)


def ours_singly() -> Iterator[Ladder]:
    def solve(betas: np.ndarray, **solver: Any) -> np.ndarray:
        return ew.solve("seiaphrf", params={"beta": betas[0]}, times=DAYS, **solver)["I"][None]

    return _our_ladders(solve, ("rk4", "dopri5", "dop853"))


def odeint() -> Iterator[Ladder]:
    from scipy.integrate import odeint

    def right_side(y: np.ndarray, _t: float, beta: float) -> list[float]:
        return slopes(y.tolist(), beta)  # Python's floats are quicker than NumPy's scalars

    def solve(rtol: float, atol: float, betas: np.ndarray) -> np.ndarray:
        options = {"rtol": rtol, "atol": atol}
        return np.array(
            [odeint(right_side, INITIAL, DAYS, (b,), **options)[:, 2] for b in betas.tolist()]
        )

    def ladder(floor: float) -> Ladder:
        for t in TOLERANCES:
            yield f"rtol {t:g}, atol {t * floor:g}", partial(solve, t, t * floor)

    return map(ladder, (0.01, 1, 30))


def heyoka() -> Iterator[Ladder]:
    import heyoka as hy

    variables = hy.make_vars(*"seipahrf")
    system = list(zip(variables, slopes(variables, hy.par[0]), strict=True))

    def solve(integrator: Any, width: int, betas: np.ndarray) -> np.ndarray:
        grid, out = np.repeat(DAYS[:, None], width, axis=1), np.empty((len(betas), len(DAYS)))
        for first in range(0, len(betas), width):
            integrator.set_time(0.0)
            integrator.state[:] = INITIAL[:, None]
            integrator.pars[0] = betas[first : first + width]
            out[first : first + width] = integrator.propagate_grid(grid)[-1][:, 2].T
        return out

    def ladder(width: int) -> Ladder:
        start = np.repeat(INITIAL[:, None], width, axis=1)
        for power in range(3, 15):  # the tolerance only picks the order of the series
            options = {"tol": 10.0**-power, "fast_math": True}
            integrator = hy.taylor_adaptive_batch(system, start, **options)
            yield f"tol 1e-{power}, batches of {width}", partial(solve, integrator, width)

    return (ladder(factor * hy.recommended_simd_size()) for factor in (1, 2, 4))


def diffrax() -> Iterator[Ladder]:
    import diffrax as dx
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    term = dx.ODETerm(lambda _t, y, beta: jnp.stack(slopes(y, beta)))
    keep = dx.SaveAt(ts=jnp.asarray(DAYS), fn=lambda _t, y, _args: y[2])

    def compiled(method: Any, first_step: float | None, control: Any) -> Solver:
        def one(beta: Any) -> Any:
            start = jnp.asarray(INITIAL)
            options = {"saveat": keep, "stepsize_controller": control, "throw": False}
            return dx.diffeqsolve(
                term, method, 0.0, DAYS[-1], first_step, start, beta, **options
            ).ys

        batch = jax.jit(jax.vmap(one))
        return lambda betas: np.asarray(batch(betas))

    def adaptive(method: Any) -> Ladder:
        for t in (1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8):
            control = dx.PIDController(rtol=t, atol=t)
            yield f"{type(method).__name__}, tolerance {t:g}", compiled(method, None, control)

    def fixed(method: Any) -> Ladder:
        for n in STEPS_A_DAY:
            yield (
                f"{type(method).__name__}, h = 1/{n}",
                compiled(method, 1 / n, dx.ConstantStepSize()),
            )

    return iter(
        [adaptive(dx.Tsit5()), adaptive(dx.Dopri8()), fixed(dx.Tsit5()), fixed(dx.Dopri8())]
    )


def c_rk4() -> Iterator[Ladder]:
    def solve(library: Any, steps_a_day: int, betas: np.ndarray) -> np.ndarray:
        out, constants = np.empty((len(betas), len(DAYS))), np.array(_CONSTANTS)
        arrays = (np.ascontiguousarray(betas), constants, INITIAL, out)
        library.solve(len(betas), len(DAYS) - 1, steps_a_day, *(a.ctypes for a in arrays))
        return out

    def ladder(groups: int) -> Ladder:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            source, built = Path(__file__).with_name("rk4.c"), f"{folder}/rk4-{groups}.so"
            flags = ["-O3", "-march=native", "-shared", "-fPIC", f"-DGROUPS={groups}"]
            subprocess.run(["cc", *flags, str(source), "-o", built], check=True)
            library = ctypes.CDLL(built)
        for n in STEPS_A_DAY:
            yield f"h = 1/{n}, {8 * groups} lanes", partial(solve, library, n)

    return map(ladder, (1, 2, 4))
