"""What a student waits for, and whether a long session leaks. Each runs in a new process."""

import json
import os
import subprocess
import sys
import tempfile
import time
from typing import Any


def _start() -> float:
    start = time.perf_counter()
    import epiwidgets as ew

    ew.Explorer()
    return time.perf_counter() - start


def _switches() -> dict[str, dict[str, float]]:
    import epiwidgets as ew
    from epiwidgets.methods.catalogue import METHODS

    state = ew.Explorer().state

    def first_switch(**change: str) -> float:
        start = time.perf_counter()
        state.update(**change)
        return time.perf_counter() - start

    models = {name: first_switch(model=name) for name in ew.list_models()}
    state.update(model="seiaphrf")
    return {"model": models, "method": {name: first_switch(method=name) for name in METHODS}}


def _session() -> list[list[float]]:
    """Widgets and megabytes before and after 2,000 slider moves and 200 model switches."""
    import gc

    import psutil
    from ipywidgets.widgets.widget import _instances

    import epiwidgets as ew

    state, models, usage = ew.Explorer().state, ew.list_models(), []
    for switches, moves in ((2 * len(models), 200), (200, 2000)):  # the first round fills caches
        for switch in range(switches):
            state.update(model=models[switch % len(models)])
        state.update(model="seir")
        for move in range(moves):
            state.update(params={"beta": 0.5 + move / 1000})
        gc.collect()
        usage.append([len(_instances), psutil.Process().memory_info().rss / 1e6])
    return usage


def _in_a_new_process(function: str, cache: str) -> Any:
    code = f"import json; from {__name__} import {function} as f; print(json.dumps(f()))"
    environment = {**os.environ, "EPIWIDGETS_CACHE": cache}
    return json.loads(subprocess.check_output([sys.executable, "-c", code], env=environment))


def waiting() -> None:
    # Not at the top: the new processes import this module, and must not have loaded the solvers.
    from benchmarks.timing import verdict

    print("What a student waits for:")
    with tempfile.TemporaryDirectory() as cache:
        cold = _in_a_new_process("_start", cache)
        verdict("import to Explorer, cold cache", cold, 15, at_most=True, unit="s")
        warm = [sys.executable, "-m", "epiwidgets", "warm"]
        subprocess.check_output(warm, env={**os.environ, "EPIWIDGETS_CACHE": cache})
        times = sorted(_in_a_new_process("_start", cache) for _ in range(3))
        verdict("import to Explorer, warm cache", times[1], 3, at_most=True, unit="s")
        for what, seconds in _in_a_new_process("_switches", cache).items():
            name = max(seconds, key=seconds.get)
            verdict(
                f"slowest first switch of {what} ({name})",
                seconds[name],
                0.5,
                at_most=True,
                unit="s",
            )
        (widgets, memory), (more_widgets, more_memory) = _in_a_new_process("_session", cache)
    print(
        f"  2,000 moves and 200 switches: {widgets} to {more_widgets} widgets, "
        f"{memory:.0f} to {more_memory:.0f} MB"
    )
