"""Fixtures for tests in a real browser: one server and one Chromium for the whole session."""

import os

import pytest
from harness.lab import Lab, find_chromium


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    if find_chromium() is None:
        reason = "no Chromium or Chrome on PATH, and EPIWIDGETS_CHROMIUM names none"
        if os.environ.get("CI"):
            pytest.fail(f"Browser tests are never skipped in CI, but there is {reason}.")
        pytest.skip(reason)
    with Lab.start(tmp_path_factory.mktemp("lab")) as started:
        yield started


@pytest.fixture(scope="module")
def module_notebook(lab):
    with lab.new_notebook() as opened:
        opened.execute("import numpy as np; import epiwidgets as ew")
        yield opened


@pytest.fixture
def notebook(module_notebook):
    """An empty notebook, whose page and kernel the tests of one module share.

    A test that leaves a console error or an error box behind fails.
    """
    yield module_notebook
    problems = module_notebook.problems()
    module_notebook.reset()
    assert problems == []
