"""Stepping through what an optimiser did."""

import ipywidgets as w
import numpy as np

from epiwidgets.fitting.polish import Point
from epiwidgets.fitting.result import Estimate, Fit
from epiwidgets.widgets.core.chart import Chart
from epiwidgets.widgets.core.layers import Curve
from epiwidgets.widgets.core.slider import Slider
from epiwidgets.widgets.fitting.base import label_axes, observed_points, series_colours


class Player(w.HBox):
    """A Play button and a slider for the same step number. Observe ``slider``."""

    def __init__(self, label: str, milliseconds: int) -> None:
        self.play = w.Play(interval=milliseconds, show_repeat=False)
        self.slider = Slider(label, 0, 0, 1)
        super().__init__([self.play, self.slider], _dom_classes=["ew-row", "ew-player"])
        self.play.observe(lambda change: setattr(self.slider, "value", change.new), "value")
        self.slider.observe(lambda change: setattr(self.play, "value", int(change.new)), "value")

    @property
    def step(self) -> int:
        return min(int(self.slider.value), self.play.max)

    def set_length(self, last: int, step: int) -> None:
        """Offer steps 0 to ``last`` and go to ``step``, without telling observers."""
        step = min(step, last)
        limits = {"step": 1, "integer": True, "minimum": 0, "maximum": last}
        self.slider.configure(self.slider.label, step, 0, max(last, 1), **limits)  # type: ignore[arg-type]
        with self.play.hold_trait_notifications():
            self.play.max, self.play.value = last, step


PLAYER_CSS = ".ew-panel .ew-player .ew-slider { flex: 1 1 260px; }"


class CandidateChart(Chart):
    """The data, and the curves of one candidate for the free quantities."""

    def __init__(self, height: int) -> None:
        super().__init__(height=height, ticks=5, x_label=" ", y_label=" ", y_limits=(0, None))

    def use(self, fit: Fit, time_unit: str) -> None:
        self._fit, rows = fit, fit.to_frame()
        self._points = observed_points(fit, rows[rows["used"]])
        label_axes(self, fit, time_unit)
        # The axis stays put, however wild an early candidate is.
        self.y.limits = (min(0.0, rows["observed"].min()), 1.25 * rows["observed"].max() or 1.0)

    def show(self, values: np.ndarray, loss: float) -> Estimate:
        problem = self._fit._problem
        candidate = Estimate(problem, Point(problem.space.positions_of(values[None])[0], loss))
        colours = series_colours(self._fit)
        curves = [
            Curve(series.expression, series.t[series.used], curve, colours[series.expression])
            for series, curve in zip(problem.fitted, candidate._curves, strict=True)
        ]
        self.draw(*self._points, *curves)
        return candidate
