"""nbval compares each lesson with its offline outputs, whatever this computer has downloaded."""

import pytest


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    if item.path.suffix != ".ipynb":
        return (yield)
    # A lesson's kernel starts during this set-up, and keeps the environment that it finds.
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EPIWIDGETS_OFFLINE", "1")
        patch.setenv("EPIWIDGETS_DATA", str(item.path.parent))
        return (yield)
