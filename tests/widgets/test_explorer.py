import base64
import gc
import re
import subprocess
import sys
import threading

import ipywidgets as w
import numpy as np
import pytest
from ipywidgets.widgets.widget import _instances as open_widgets

import epiwidgets as ew
from epiwidgets.scenarios.loading import scenario_from_json
from epiwidgets.widgets.core.panel import Panel


def find(widget, kind):
    if isinstance(widget, kind):
        return widget
    found = (find(child, kind) for child in getattr(widget, "children", ()))
    return next((match for match in found if match is not None), None)


def slider(widget, label):
    panel = find(widget, ew.ParameterPanel)
    return next(s for s in panel._sliders[: len(panel._dials)] if s.label == label)


def choose(widget, label):
    widget._menu.label = next(text for text, _ in widget._menu.options if text.startswith(label))


def curve(widget, label):
    return next(c for c in find(widget, ew.LiveChart)._chart.layers if c.label == label)


def errors(widget):
    own = [widget._message.error_text] if isinstance(widget, Panel) else []
    inner = [text for child in getattr(widget, "children", ()) for text in errors(child)]
    return list(filter(None, own + inner))


def test_controls_follow_each_other_through_the_state_alone():
    state = ew.State("sir")
    page = w.HBox([ew.ParameterPanel(state), ew.LiveChart(state)])
    other_panel, picker = ew.ParameterPanel(state, show=["beta"]), ew.ModelPicker(state)
    choose(picker, "SEIR:")
    slider(page, "β").entry.value = "0.5"
    drawn = curve(page, "E")
    assert np.allclose(drawn.y, ew.solve("seir", params={"beta": 0.5}, times=drawn.x)["E"])
    assert repr(other_panel) == "ParameterPanel(beta=0.5)"


def test_the_summary_holds_the_rounded_results():
    text = ew.Explorer("sir")._repr_mimebundle_()["text/plain"]
    assert text == "Explorer(sir, R₀=4, Peak=404, Final size=980)"


def test_the_peak_is_found_between_the_drawn_times():
    chart = ew.LiveChart("sir", t_end=400)
    assert "Peak=404," in repr(chart)  # 1000 - 250 (1 + ln 3.996) = 403.7
    assert curve(chart, "I").y.max() < 403.5
    chart.state.update(params={"beta": 4e4, "gamma": 1e4})  # all over within the first minutes
    assert "Peak=404," in repr(chart)


def test_a_curve_far_above_the_data_does_not_flatten_them():
    chart = ew.LiveChart("sir", data="poland_influenza")
    assert curve(chart, "I").y.max() > 1e7
    assert chart._chart.y.scale.max < 5e5


def test_a_preset_range_must_be_a_pair():
    with pytest.raises(ew.InputError, match=r"\(low, high\)"):
        ew.FitButton(free={"beta": 3})


def test_without_local_files_no_tab_takes_a_path():
    tabs = ew.Explorer(parts=["data", "save"], local_files=False)._tabs
    assert not tabs.select("Data")._local_files
    page = tabs.select("Save and open")
    page._open.click()
    assert "out of reach" in page._message.error_text


def test_a_run_that_is_refused_leaves_the_last_good_one():
    explorer = ew.Explorer("sir", method="rk4")
    scenario, run = explorer.state.scenario, explorer.state.run
    slider(explorer, "Length").entry.value = "1e14"
    assert explorer.state.scenario is scenario
    assert explorer.state.run is run
    assert slider(explorer, "Length").value == 40
    assert "limit" in errors(explorer)[0]
    slider(explorer, "β").value = 0.9
    assert not errors(explorer)


def test_a_slider_stops_at_a_constraint_and_reset_returns_to_the_presets():
    panel = ew.ParameterPanel("seiapr", params={"rho1": 0.5, "rho2": 0.3})
    slider(panel, "ρ₁").value = 1
    assert slider(panel, "ρ₁").value == panel.state.scenario.params["rho1"] == 0.7
    assert "stops at 0.7" in panel._message.info_text
    slider(panel, "I(0)").value = 77
    panel._reset.click()
    assert (slider(panel, "ρ₁").value, slider(panel, "I(0)").value) == (0.5, 10)


def test_a_typed_model_without_values_gets_sliders_and_stays_in_the_menu():
    explorer = ew.Explorer(ew.Model.from_text("S -> I: b*S*I/N\nI -> R: g*I", title="Mine"))
    slider(explorer, "b").value, slider(explorer, "g").value = 0.6, 0.2
    assert "R₀=3," in repr(explorer)
    picker = find(explorer, ew.ModelPicker)
    choose(picker, "SEIR:")
    choose(picker, "Mine")
    assert explorer.state.scenario.model.title == "Mine"


def test_every_method_in_the_menu_solves():
    explorer = ew.Explorer("sir", method="euler", step=0.1)
    selector = find(explorer, ew.SolverSelector)
    for label, _ in selector._menu.options[:-1]:
        selector._menu.label = label
        assert curve(explorer, "R").y[-1] == pytest.approx(979.23, rel=0.003)
        assert not errors(explorer)
    choose(selector, "Type your own")
    selector._typed()
    assert (explorer.state.scenario.method.order, explorer.state.scenario.step) == (2, 0.1)


def test_too_large_a_step_is_drawn_as_computed_with_a_warning():
    chart = ew.LiveChart(
        params={"beta": 3, "gamma": 0.5}, initial={"S": 990, "I": 10}, method="euler", step=1
    )
    assert curve(chart, "S").y[4] == pytest.approx(-47.0, abs=0.05)
    assert "step" in chart._message.warnings[0]


@pytest.mark.parametrize(("model", "best"), [("sir", 44_100.8), ("siqr", 42_036.6)])
def test_fit_reaches_the_best_known_and_undo_restores(model, best):
    explorer = ew.Explorer(model, data="poland_influenza")
    before, button = explorer.state.scenario, find(explorer, ew.FitButton)
    button._fit.click()
    result = button.join()
    assert result.rmse == pytest.approx(best, rel=1e-3)
    assert slider(explorer, "β").value == result.params["beta"]
    assert f"RMSE={float(f'{best:.3g}'):,.0f}" in repr(explorer)
    button._undo.click()
    assert explorer.state.scenario == before


def paused_fit():
    """A fit that waits, after its first move of the sliders, until it is released."""
    button = ew.FitButton("siqr", data="poland_influenza")
    moved, release, report = threading.Event(), threading.Event(), button._job.report

    def report_and_wait(*arguments):
        report(*arguments)
        moved.set()
        release.wait(30)

    button._job.report = report_and_wait
    button.start()
    assert moved.wait(60)
    return button, release


def test_stop_keeps_the_best_so_far():
    button, release = paused_fit()
    button._job.stop_button.click()
    release.set()
    result = button.join()
    assert result.stopped
    assert result.rmse < 169_000
    assert button.state.scenario.params["beta"] == result.params["beta"]


def test_a_fit_never_overwrites_what_the_reader_changed_meanwhile():
    button, release = paused_fit()
    button.state.update(model="sir")
    release.set()
    button.join()
    assert button.state.scenario.params == ew.Scenario("sir").params
    assert button.result is None


def test_a_fit_shows_its_warnings_and_refuses_a_bad_range():
    button = ew.FitButton("sir", data="poland_influenza", free={"beta": (0, 0.1)})
    button.start()
    assert button.join().warnings
    assert button._message.warnings == button.result.warnings
    button._free.children[0].children[1].value = "lots"
    button._fit.click()
    assert "0 to 5" in button._message.error_text


def test_saving_and_opening(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    explorer = ew.Explorer("siqr", data="poland_influenza")
    saved, page = explorer.state.scenario, explorer._tabs.select("Save and open")
    payload = re.search('base64,(.*?)"', page._link.value)[1]
    assert scenario_from_json(base64.b64decode(payload), "link") == saved
    page._save.click()
    explorer.state.update(model="seir", data=None)
    page._save.click()
    assert "exists already" in page._message.info_text
    file = {"name": "bad.json", "type": "", "size": 1, "last_modified": 0, "content": b"{"}
    page._upload.set_state({"value": [file]})
    assert "damaged" in page._message.error_text
    assert explorer.state.scenario.model.id == "seir"
    page._open.click()
    assert explorer.state.scenario == saved
    explorer.close()


def test_a_hidden_tab_catches_up_when_it_is_shown():
    explorer = ew.Explorer("sir", parts=["fit", "save"])
    button = explorer._tabs.pages["Fit"]
    explorer._tabs.select("Save and open")
    explorer.state.update(model="seir")
    assert button._free.ticked() == ["beta", "gamma"]
    explorer._tabs.select("Fit")
    assert button._free.ticked() == ["beta", "sigma", "gamma"]
    explorer.close()


def test_a_move_sends_the_curves_first_and_little_else(monkeypatch):
    explorer = ew.Explorer("seir", parts=["model", "solver", "parameters", "fit"])
    sent = []
    monkeypatch.setattr(w.Widget, "_send", lambda self, *_, **__: sent.append(self))
    beta = slider(explorer, "β")
    beta.track.set_state({"value": 120})
    assert [s for s in sent if s in (beta.entry, beta.track) or s._model_module == "bqplot"] == [
        *find(explorer, ew.LiveChart)._chart.figure.marks,
        beta.entry,
    ]


def test_2000_moves_and_200_switches_leak_nothing_and_close_frees_all():
    gc.collect()
    others = set(open_widgets)
    explorer = ew.Explorer("seir")
    models = ["sir", "sliar_vaccination", "seiaphrf", "seir"]

    def exercise(switches, moves):
        for i in range(switches):
            explorer.state.update(model=models[i % len(models)])
        track = slider(explorer, "β").track
        for i in range(moves):
            track.value = 50 + i % 100
        gc.collect()
        return set(open_widgets), len(gc.get_objects())

    widgets, objects = exercise(8, 100)
    widgets_after, objects_after = exercise(200, 2000)
    assert widgets_after == widgets
    assert objects_after - objects < 1000  # less than one for every two moves
    assert not errors(explorer)
    explorer.close()
    assert set(open_widgets) == others
    assert not any(explorer.state._trait_notifiers["scenario"].values())


@pytest.mark.parametrize(
    "options",
    [{"parts": ["chart"]}, {"sliders": ["bta"]}, {"curves": ["X"]}, {"free": ["x"]}, {"beta": 1}],
)
def test_a_bad_preset_is_refused_with_the_choices(options):
    with pytest.raises(ew.InputError, match="Choose from"):
        ew.Explorer("sir", **options)


def test_starting_the_explorer_loads_no_slow_library():
    code = "import sys, epiwidgets as ew; ew.Explorer(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    slow = {"sympy", "scipy.optimize", "scipy.integrate", "matplotlib", "pooch", "openpyxl"}
    assert not slow & set(loaded.stdout.split())


@pytest.mark.parametrize("log", [False, True])
def test_a_run_that_blows_up_leaves_the_chart_and_its_start_stays_legible(log):
    chart = ew.LiveChart("sir", params={"beta": 3, "gamma": 1}, method="euler", step=4, log=log)
    axis = chart._chart.y
    assert max(max(curve.y) for curve in chart._chart.layers) > 1e60
    assert axis.value(axis.scale.min) < 1 and 1000 < axis.value(axis.scale.max) < 1e8
    chart.state.update(method="auto")
    assert axis.value(axis.scale.max) < 2000
