"""The harness must notice what goes wrong, or every other browser test proves nothing."""

import pytest

CHART = """
import bqplot as bq, ipywidgets as w
scales = {"x": bq.LinearScale(), "y": bq.LinearScale(min=0, max=10)}
line = bq.Lines(x=[0.0, 1.0], y=[0.0, 1.0], scales=scales)
slider = w.FloatSlider(1, max=10, description="height")
slider.observe(lambda change: setattr(line, "y", [0.0, change.new]), "value")
menu = w.Dropdown(options=["one thing", "another thing"])
w.VBox([w.FloatSlider(description="other"), slider, menu, bq.Figure(marks=[line])])
"""


def test_controls_reach_the_kernel_and_the_chart(notebook):
    output = notebook.run(CHART, charts=1)
    with output.changing():
        output.move_slider("height", 0.8)
    notebook.wait_for("abs(slider.value - 8) < 0.3")
    output.choose("another thing")
    notebook.wait_for("menu.index == 1")
    notebook.set_theme("dark")
    notebook.set_width(800)
    assert output.overflow() == 0


def test_an_empty_chart_does_not_count_as_drawn(notebook):
    output = notebook.run(CHART, charts=1)
    notebook.execute("line.visible = False")
    notebook.wait_until(lambda: output.charts_drawn() == [False])


def test_a_chart_of_dots_alone_counts_as_drawn(notebook):
    assert notebook.run("ew.plot(points=[1, 3, 2])", charts=1).charts_drawn() == [True]


def test_every_kind_of_error_is_noticed(notebook):
    output = notebook.run("""
import ipywidgets as w
button = w.Button(description="Divide")
button.on_click(lambda _: 1 / 0)
button
""")
    output.click("Divide")
    with pytest.raises(AssertionError, match="NameError"):
        notebook.run("no_such_name")
    notebook.page.evaluate("console.error('from the page')")
    problems = "\n".join(notebook.problems())
    notebook.reset()
    for sign in ("ZeroDivisionError", "no_such_name", "from the page"):
        assert sign in problems
