"""The widgets that show optimisers, forecasts and uncertainty."""

import ipywidgets as w
import numpy as np
import pandas as pd
import pytest

import epiwidgets as ew

FREE = {"beta": (0, 5), "gamma": (0, 5)}
TOWN = {"S": 999, "I": 1}


def layer(chart, label):
    return next(one for one in chart.layers if one.label == label)


@pytest.fixture(scope="module")
def noisy():
    run = ew.solve("sir", params={"beta": 0.6, "gamma": 0.2}, initial=TOWN, t_end=40)
    counts = run["I"] + np.random.default_rng(1).normal(0, 4, len(run.t))
    return {"I": pd.Series(np.maximum(counts, 0), name="ill (simulated)")}


def test_the_swarm_gathers_at_the_best_known_fit():
    view = ew.SwarmView(free=FREE)
    scattered = np.std(layer(view._map, "particles").x)
    view._player.play.value = 60
    assert np.std(layer(view._map, "particles").x) < scattered / 5
    assert view._best.rmse == pytest.approx(44_100.8, rel=0.01)
    assert view._curves.x.label == "Time (weeks)"


def test_the_swarm_follows_its_sliders_and_the_shared_state(noisy):
    state = ew.State("sir", data=noisy, initial=TOWN)
    view = ew.SwarmView(state, free=FREE)
    view._settings["particles"].value = 7
    state.update(params={"beta": 4.5})
    particles = layer(view._map, "particles")
    assert len(particles.x) == 7
    assert particles.x[0] == pytest.approx(4.5)
    assert "data (simulated)" in [one.label for one in view._curves.layers]


def test_the_dichotomy_halves_its_interval_around_the_minimum():
    view = ew.DichotomyView(params={"gamma": 1.3115}, free={"beta": (0, 4)}, eps=0.01, d=0.001)
    view._player.slider.value = 1
    assert layer(view._loss, "interval").x == pytest.approx([0, 2.0005])
    view._zoom.value = True
    view._player.slider.value = 9
    a, b = layer(view._loss, "interval").x
    assert a < 1.4658 < b < a + 0.01
    assert "search ends" in view._verdict.value


def test_probes_too_far_apart_are_explained_in_the_widget():
    view = ew.DichotomyView(free={"beta": (0, 4)}, eps=0.01, d=0.001)
    view._d.value = 0.5
    assert "must be below eps" in view._message.error_text


def test_moving_the_split_refits_on_the_earlier_rows_alone(noisy):
    view = ew.ForecastView(data=noisy, initial=TOWN, free=FREE, split=25, samples=20)
    view._split._moved(0, 17.8, 0)
    view._split._let_go()
    view._job.join()
    alone = ew.fit("sir", noisy, FREE, initial=TOWN, window=(0, 18))
    assert view.result.split == 18
    assert view.result.rmse == pytest.approx(ew.forecast(alone, samples=0).rmse, rel=1e-4)
    assert len(layer(view._split.chart, "held out (simulated)").x) == 22
    assert len(layer(view._split.chart, "90% band").x) == 22


def test_a_backtest_is_drawn_beside_the_baselines():
    view = ew.ForecastView(free=FREE, horizon=4, samples=0)
    view._backtest()
    tested = view._job.join()
    assert (
        layer(view._decay, "last value").y.tolist()
        == (100 * tested.relative_errors["last value"]).tolist()
    )


def test_the_true_model_wins_and_labels_stay_text(noisy):
    models = {"<b>sir</b>": "sir", "sei": "sei"}
    view = ew.ModelComparison(models, data=noisy, initial=TOWN, split=25)
    assert view.result.table.index[0] == "<b>sir</b>"
    assert "&lt;b&gt;sir" in view._table.value
    assert "straight line (baseline)" in view._table.value


def test_sliding_along_a_profile_shows_a_worse_curve(noisy):
    view = ew.UncertaintyView(ew.fit("sir", noisy, FREE, initial=TOWN), samples=20)
    best = np.array(layer(view._curves, "I").y)
    view._held.value = view.profile.values[-1]
    held = np.array(layer(view._curves, "I").y)
    assert np.abs(held - noisy["I"]).sum() > np.abs(best - noisy["I"]).sum()
    view._name.value = "gamma"
    view._job.join()
    assert view.profile.interval[0] < view.profile.estimate < view.profile.interval[1]
    assert view.profile.estimate == pytest.approx(0.2, rel=0.05)


def test_a_windowed_fit_is_drawn_to_the_scale_of_its_own_rows(noisy):
    view = ew.UncertaintyView(ew.fit("sir", noisy, FREE, initial=TOWN, window=(0, 10)), samples=5)
    assert view._curves.y.scale.max < 1.5 * noisy["I"][:11].max() < noisy["I"].max()


def test_only_rows_after_the_split_are_drawn_as_held_out(noisy):
    data = {"new(I)": 0.2 * noisy["I"]}
    view = ew.ForecastView(data=data, initial=TOWN, free=FREE, split=25, samples=0)
    assert min(layer(view._split.chart, "held out (simulated)").x) == 26


def stop_at_once(view, monkeypatch):
    """Press Stop before each piece of work has begun."""
    monkeypatch.setattr(view._job.stopping, "clear", view._job.stopping.set)


def test_a_stopped_forecast_and_backtest_say_so(monkeypatch):
    view = ew.ForecastView(free=FREE, samples=0)
    stop_at_once(view, monkeypatch)
    view._split.slider.value = 20
    view._job.join()
    assert "not the best fit" in view._message.info_text
    view._backtest()
    view._job.join()
    assert "before every split" in view._message.info_text
    monkeypatch.undo()
    view._split.slider.value = 21
    view._job.join()
    assert not view._message.info_text


def test_a_stopped_comparison_keeps_its_slider_at_the_split_on_show(noisy, monkeypatch):
    view = ew.ModelComparison(["sir"], data=noisy, initial=TOWN, split=25)
    stop_at_once(view, monkeypatch)
    view._split.slider.value = 15
    view._job.join()
    assert view._split.split == view.result.forecasts["sir"].split == 25
    assert "Stopped" in view._message.info_text


def test_a_stopped_profile_can_be_chosen_again(noisy, monkeypatch):
    view = ew.UncertaintyView(ew.fit("sir", noisy, FREE, initial=TOWN), samples=5)
    stop_at_once(view, monkeypatch)
    view._name.value = "gamma"
    view._job.join()
    assert view._name.value == view.profile.name == "beta"
    monkeypatch.undo()
    view._name.value = "gamma"
    view._job.join()
    assert view.profile.name == "gamma"


def test_a_split_names_its_date_and_models_do_not_share_the_colours_of_series(noisy):
    ill = noisy["I"].set_axis(pd.date_range("2021-03-01", periods=41))
    data = {"I": ill, "R": 0.2 * ill.cumsum()}
    view = ew.ModelComparison(["sir", "seir"], data=data, initial=TOWN, split="2021-03-25")
    assert "2021-03-25" in view._split.slider._label.value
    labels = ["sir", "seir", "I data (simulated)", "R data (simulated)"]
    assert len({layer(view._split.chart, label).colour for label in labels}) == 4


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ew.SwarmView(free=["beta"]), "Free exactly two"),
        (lambda: ew.DichotomyView(free=FREE), "fits one quantity"),
        (lambda: ew.SwarmView(ew.State("sir")), "no data"),
        (lambda: ew.ForecastView(split=39), "both sides"),
        (lambda: ew.ForecastView(los="logs"), "Did you mean 'loss'"),
        (lambda: ew.ModelComparison("sir"), "must be a list"),
        (lambda: ew.UncertaintyView("sir"), "result of ew.fit"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(ew.InputError, match=message):
        build()


@pytest.mark.parametrize("name", ["SwarmView", "DichotomyView", "ForecastView", "ModelComparison"])
def test_closing_leaves_no_widget_behind(name):
    before = set(w.widgets.widget._instances)
    getattr(ew, name)().close()
    assert set(w.widgets.widget._instances) <= before
