import numpy as np
import pytest

import epiwidgets as ew


class Outbreak:
    """A simulated SIR outbreak with known rates."""

    def __init__(self):
        self.truth = {"beta": 0.3, "gamma": 0.1}
        self.initial = {"S": 99_990, "I": 10}
        self.free = {"beta": (0, 5), "gamma": (0, 5)}
        self.run = ew.solve("sir", params=self.truth, initial=self.initial, t_end=79)

    def noisy(self, seed=0):
        return self.run["I"] + 300 * np.random.default_rng(seed).normal(size=80)

    def fit(self, data=None, free=None, **options):
        data = {"I": self.noisy()} if data is None else data
        return ew.fit("sir", data, free or self.free, **{"initial": self.initial, **options})


@pytest.fixture(scope="session")
def outbreak():
    return Outbreak()
