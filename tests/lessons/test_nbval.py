"""Strict nbval must compare what a widget computes, though no widget is stored."""

import subprocess
import sys

import nbformat
from store_outputs import store_outputs
from syllabus import printed

CELL = 'ew.LiveChart(ew.State("sir", params={"beta": 0.3}))'


def test_a_widget_with_other_numbers_fails(tmp_path, warm_cache):
    path = tmp_path / "lesson.ipynb"
    cells = map(nbformat.v4.new_code_cell, ["import epiwidgets as ew", CELL, CELL])
    nbformat.write(nbformat.v4.new_notebook(cells=list(cells)), path)
    store_outputs(path)
    lesson = nbformat.read(path, 4)
    assert printed(lesson.cells[2]).startswith("LiveChart(")
    lesson.cells[2].source = CELL.replace("0.3", "0.31")
    nbformat.write(lesson, path)

    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "--color=no"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "1 failed, 2 passed" in report, report
    assert "Cell 2: Cell outputs differ" in report
