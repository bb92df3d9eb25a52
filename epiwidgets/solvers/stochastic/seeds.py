"""One seed for each run, drawn from the user's."""

import numpy as np
from numpy.typing import NDArray

from epiwidgets.errors import InputError, quote


def run_seeds(seed: int | None, runs: int) -> NDArray[np.uint32]:
    """Return a seed for each run; asking for more runs leaves the first ones as they were."""
    is_whole = isinstance(seed, int | np.integer) and not isinstance(seed, bool)
    if seed is not None and not (is_whole and seed >= 0):
        raise InputError(
            f"seed must be a whole number from 0 up, or None for a fresh one, not {quote(seed)}."
        )
    return np.random.SeedSequence(seed).generate_state(runs).astype(np.uint32)
