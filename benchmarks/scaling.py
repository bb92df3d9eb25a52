"""How time and memory grow when a job is ten times as large."""

import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import epiwidgets as ew
from benchmarks.timing import Work, best_times


def _days(scale: int) -> Work:
    return partial(ew.solve, "seirs", t_end=3650 * scale, method="rk4", step=0.25)


def _runs(scale: int) -> Work:
    params = {"beta": np.linspace(0.5, 2, 2048 * scale)}
    return partial(ew.solve_many, "seir", params=params, t_end=365, outputs=["I"], threads=1)


def _rows(folder: str, scale: int) -> Work:
    path = Path(folder, f"{scale}.csv")
    rows = (f"{row % 1000},place {row // 1000},{row % 977}\n" for row in range(100_000 * scale))
    path.write_text("day,place,cases\n" + "".join(rows))
    return partial(ew.read_series, path, value="cases", where={"place": "place 7"})


def _iterations(scale: int) -> Work:
    settings = {"iterations": 100 * scale, "polish": False}
    return partial(ew.fit, "sir", {"I": ew.solve("sir")["I"].round()}, settings=settings)


def _peak_bytes(work: Work) -> int:
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def scaling() -> None:
    print("At ten times the size:")
    with tempfile.TemporaryDirectory() as folder:
        jobs: dict[str, Callable[[int], Work]] = {
            "days": _days,
            "runs": _runs,
            "rows of a file": partial(_rows, folder),
            "iterations of a fit": _iterations,
        }
        for name, job in jobs.items():
            small, large = job(1), job(10)
            times = best_times({"small": small, "large": large}, 3)
            memory = _peak_bytes(large) / _peak_bytes(small)
            print(f"  {name}: time × {times['large'] / times['small']:.1f}, memory × {memory:.1f}")
