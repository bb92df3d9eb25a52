"""A stability region on a grid, and as outlines that a chart can fill."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from epiwidgets.errors import InputError, finite_number, quote, whole_number
from epiwidgets.methods.outlines import outlines_below
from epiwidgets.methods.stability import ROUND_OFF, amplification

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Region:
    """The stable values of z = hλ within a window.

    Attributes
    ----------
    real, imaginary : ndarray
        The grid's axes.
    stable : ndarray of bool, shape (imaginary, real)
    outlines : tuple of complex ndarray
        Closed polygons to fill. A hole is joined to its polygon by a cut of no width.
    boundary : tuple of complex ndarray
        The curves on which the amplification is 1, without the cuts and the window's edge.
    """

    real: np.ndarray
    imaginary: np.ndarray
    stable: np.ndarray
    outlines: tuple[np.ndarray, ...]
    boundary: tuple[np.ndarray, ...]

    def __repr__(self) -> str:
        return (
            f"<Stability region: {self.stable.mean():.0%} of the window "
            f"[{self.real[0]:.3g}, {self.real[-1]:.3g}] × "
            f"[{self.imaginary[0]:.3g}, {self.imaginary[-1]:.3g}]i>"
        )


def stability_region(
    characteristic: np.ndarray, real: Span | None, imaginary: Span | None, resolution: int
) -> Region:
    """Trace where no root of the characteristic polynomial lies outside the unit circle."""
    import contourpy

    resolution = whole_number("resolution", resolution, 11, 1001)
    if real is None or imaginary is None:
        default_real, default_imaginary = _window(characteristic)
        real = default_real if real is None else real
        imaginary = default_imaginary if imaginary is None else imaginary
    x = np.linspace(*_span("real", real), resolution)
    y = np.linspace(*_span("imaginary", imaginary), resolution)
    z = x + 1j * y[:, None]

    # Roots are dear, so only the points beside the boundary get them.
    growth = np.where(_roots_are_inside(characteristic, z), 0.0, 2.0)
    edge = _beside_a_change(growth)
    growth[edge] = np.minimum(amplification(characteristic, z[edge]), 1e6)

    level = 1 + ROUND_OFF
    outlines = outlines_below(x, y, growth, level)
    lines = contourpy.contour_generator(x, y, growth).lines(level)
    boundary = [np.asarray(points) @ [1, 1j] for points in lines]
    return Region(x, y, growth <= level, tuple(outlines), tuple(boundary))


def _span(what: str, span: Span) -> Span:
    try:
        low, high = span
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a pair (low, high), not {quote(span)}.") from None
    low, high = finite_number(what, low), finite_number(what, high)
    if not -1e12 <= low < high <= 1e12:
        raise InputError(f"{what} must be (low, high), rising and within ±1e12, not {quote(span)}.")
    return low, high


def _window(characteristic: np.ndarray) -> tuple[Span, Span]:
    """Frame the boundary locus: the z at which some root lies on the unit circle."""
    circle = np.exp(1j * np.linspace(0, np.pi, 90))
    in_z = polynomial.polyval(circle, characteristic).T
    locus = np.concatenate([[0], *map(polynomial.polyroots, in_z)])
    locus = locus[np.argsort(abs(locus))]
    if abs(locus[-1]) > 1e6 or len(locus) <= in_z.shape[0] * (in_z.shape[1] - 1):
        return (-6.0, 6.0), (-6.0, 6.0)  # the boundary runs to infinity
    # Methods of many stages have specks of stability far from the part that matters.
    jumps = np.flatnonzero(abs(locus[1:]) > 2 * abs(locus[:-1]) + 1)
    locus = locus[: jumps[0] + 1] if len(jumps) else locus
    half = 1.2 * max(np.ptp(locus.real) / 2, abs(locus.imag).max(), 0.01)
    centre = (locus.real.max() + locus.real.min()) / 2
    return (centre - half, centre + half), (-half, half)


def _roots_are_inside(characteristic: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Apply the Schur-Cohn test at every ``z``."""
    inside = np.ones(z.shape, dtype=bool)
    with np.errstate(all="ignore"):
        rising = polynomial.polyval(z, characteristic.T)
        while len(rising) > 1:
            rising = rising / rising[-1]
            inside &= abs(rising[0]) < 1
            rising = (rising - rising[0] * rising[::-1].conj())[1:]
    return inside


def _beside_a_change(grid: np.ndarray) -> np.ndarray:
    padded = np.pad(grid, 1, mode="edge")
    neighbours = (padded[2:, 1:-1], padded[:-2, 1:-1], padded[1:-1, 2:], padded[1:-1, :-2])
    return np.any([neighbour != grid for neighbour in neighbours], axis=0)
