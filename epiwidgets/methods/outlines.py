"""The low ground of a surface, as polygons that a chart can fill."""

import numpy as np


def outlines_below(
    x: np.ndarray, y: np.ndarray, heights: np.ndarray, level: float
) -> list[np.ndarray]:
    """Trace where ``heights``, of shape (y, x), are at most ``level``, as closed paths of x + iy.

    A hole is joined to its polygon by a cut of no width.
    """
    import contourpy

    tracer = contourpy.contour_generator(x, y, heights, fill_type="OuterOffset")
    return [
        _join_holes(np.split(points @ [1, 1j], offsets[1:-1]))
        for points, offsets in zip(*tracer.filled(-np.inf, level), strict=True)
    ]


def _join_holes(rings: list[np.ndarray]) -> np.ndarray:
    outer, *holes = rings
    return np.concatenate([outer, *(np.append(hole, outer[-1]) for hole in holes)])
