"""Batches and single runs of ``seiaphrf``, beside the peers at equal measured accuracy."""

import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks import peers
from benchmarks.timing import best_times, duration, kernel_share, one_core, verdict

ACCURACY = 2e-6  # of the peak of I, on every day of every run
BETAS = np.linspace(1.5, 3.5, 4096)
_SAMPLE = np.linspace(0, len(BETAS) - 1, 64).astype(int)


def error(values: np.ndarray, reference: np.ndarray) -> float:
    worst = (np.abs(values - reference).max(axis=1) / reference.max(axis=1)).max()
    return float(worst) if np.isfinite(worst) else np.inf


def reference_runs(betas: np.ndarray) -> np.ndarray:
    """Our dop853 at 1e-13, after SciPy has confirmed a few of its runs."""
    reference = peers.solve_many(betas, method="dop853", tolerance=1e-13)
    for run in {0, len(betas) // 2, len(betas) - 1}:
        right_side = partial(lambda beta, _t, y: peers.slopes(y, beta), betas[run])
        tight = {"rtol": 1e-13, "atol": 1e-12}
        scipy = solve_ivp(right_side, (0, 365), peers.INITIAL, "DOP853", peers.DAYS, **tight)
        assert error(scipy.y[[2]], reference[[run]]) < ACCURACY / 1000
    return reference


def tune(
    name: str, ladders: Iterator[peers.Ladder], betas: np.ndarray, reference: np.ndarray
) -> peers.Solver:
    """Find each ladder's loosest rung that is accurate on all runs, and keep the fastest."""
    sample = _SAMPLE if len(betas) > 1 else [0]
    passing = {}
    for ladder in ladders:
        for label, solver in ladder:
            if error(solver(betas[sample]), reference[sample]) > ACCURACY:
                continue
            if (measured := error(solver(betas), reference)) <= ACCURACY:
                passing[f"{label}; error {measured:.1e}"] = solver
                break
    times = best_times({label: partial(solver, betas) for label, solver in passing.items()}, 1)
    label = min(times, key=times.__getitem__)
    print(f"  {name}: {label}", flush=True)
    return passing[label]


def batches() -> None:
    print(f"{len(BETAS):,} runs of seiaphrf, one core. Best settings:")
    entrants = {"ours": peers.ours(), "our rk4": peers.ours(("rk4",)), "odeint": peers.odeint()}
    with one_core():
        for name, found, ladders in (
            ("C", shutil.which("cc"), peers.c_rk4),
            ("heyoka", find_spec("heyoka"), peers.heyoka),
            ("diffrax", find_spec("diffrax"), peers.diffrax),
        ):
            if found:
                entrants[name] = ladders()
            else:
                print(f"  {name} is not installed, and is left out")
        reference = reference_runs(BETAS)
        solvers = {
            name: tune(name, ladders, BETAS, reference) for name, ladders in entrants.items()
        }
        times = best_times({name: partial(solve, BETAS) for name, solve in solvers.items()}, 3)
    print("  A run takes:", ", ".join(f"{n} {duration(t / len(BETAS))}" for n, t in times.items()))
    for name, target in (("heyoka", 8), ("diffrax", 25), ("odeint", 400)):
        if name in times:
            verdict(f"faster than {name}", times[name] / times["ours"], target)
    for name in ("ours", "our rk4") if "C" in times else ():
        verdict(f"time of {name} over C's", times[name] / times["C"], 1.6, at_most=True)
    print(f"  Share of ours in the kernels: {kernel_share(partial(solvers['ours'], BETAS)):.0%}")
    threaded = {f"{n}": partial(solvers["ours"], BETAS, threads=n) for n in (1, 2)}
    cores = best_times(threaded, 20)
    verdict("two cores against one", cores["1"] / cores["2"], 1.7)
    if "C" in solvers:
        print(f"  For comparison, C gains {_gain_from_two_threads(solvers['C']):.2f} × from two")


def _gain_from_two_threads(solver: peers.Solver) -> float:
    """What the machine allows: its two cores may be the two threads of one."""
    with ThreadPoolExecutor(2) as pool:
        halves = np.split(BETAS, 2)
        ways = {"1": lambda: list(map(solver, halves)), "2": lambda: list(pool.map(solver, halves))}
        times = best_times(ways, 20)
    return times["1"] / times["2"]


def single() -> None:
    print("One run of seiaphrf through ew.solve. Best settings:")
    beta = np.array([peers.PRESET["beta"]])
    reference = reference_runs(beta)
    entrants = {"ours": peers.ours_singly(), "odeint": peers.odeint()}
    solvers = {name: tune(name, ladders, beta, reference) for name, ladders in entrants.items()}
    times = best_times({name: partial(solve, beta) for name, solve in solvers.items()}, 5)
    print("  It takes:", ", ".join(f"{name} {duration(t)}" for name, t in times.items()))
    verdict("faster than odeint", times["odeint"] / times["ours"], 20)
    print(f"  Share of ours in the kernels: {kernel_share(partial(solvers['ours'], beta)):.0%}")
