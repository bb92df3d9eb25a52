"""Waiting on conditions, so that a slow machine only makes a test slower."""

import os
import time

PATIENCE_MS = 1000 * float(os.environ.get("EPIWIDGETS_TEST_PATIENCE", 120))


def wait_until(condition, what, *, pause, patience_ms=PATIENCE_MS):
    """Return the first true value of ``condition()``; ``pause`` takes seconds."""
    deadline = time.monotonic() + patience_ms / 1000
    interval = 0.03
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        pause(interval)
        interval = min(1.5 * interval, 0.5)
    return value
