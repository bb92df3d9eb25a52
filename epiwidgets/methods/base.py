"""What every method has: a name, an order, and its behaviour on y' = λy."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epiwidgets.errors import InputError, quote
from epiwidgets.methods import stability
from epiwidgets.methods.region import Region, Span, stability_region

_LONGEST_TITLE = 80


class MethodBase(ABC):
    """The attributes and the stability analysis that all kinds of method share."""

    id: str = "custom"
    aliases: tuple[str, ...] = ()

    def __init__(self, title: str) -> None:
        if not isinstance(title, str) or not 0 < len(title.strip()) <= _LONGEST_TITLE:
            raise InputError(
                f"title must be text of 1 to {_LONGEST_TITLE} characters, not {quote(title)}."
            )
        self.title = " ".join(title.split())

    @cached_property
    def order(self) -> int:
        """The order, from the order conditions."""
        return self._derive_order()

    @property
    @abstractmethod
    def is_explicit(self) -> bool:
        """Whether a step solves no equation."""

    @property
    @abstractmethod
    def latex(self) -> str:
        """The tableau or formula in LaTeX, without dollar signs."""

    @property
    def is_zero_stable(self) -> bool:
        """Whether errors stay bounded as h tends to 0. If not, the method cannot converge."""
        return stability.meets_root_condition(self._characteristic[:, 0])

    @cached_property
    def stability_interval(self) -> tuple[float, float]:
        """The stretch ``(x, 0)`` of the real axis on which it is stable; x may be ``-inf``."""
        return (stability.real_limit(self._characteristic) if self.is_zero_stable else 0.0, 0.0)

    @property
    def is_a_stable(self) -> bool:
        """Whether the stability region holds the whole left half-plane."""
        return False

    @property
    def is_l_stable(self) -> bool:
        """Whether it is A-stable and its amplification tends to 0 as hλ tends to -∞."""
        return self.is_a_stable and not self._characteristic[:-1, -1].any()

    def amplification(self, z: ArrayLike) -> Any:
        """Return the factor by which a step multiplies errors in y' = λy, at ``z`` = hλ.

        Parameters
        ----------
        z : complex or array of complex

        Returns
        -------
        float or ndarray
            ``|R(z)|``, or for a multistep method the size of the largest characteristic root.
            The method is stable where this is at most 1.
        """
        return stability.amplification(self._characteristic, stability.complex_points(z))[()]

    def stability_region(
        self, *, real: Span | None = None, imaginary: Span | None = None, resolution: int = 201
    ) -> Region:
        """Return the part of the stability region that lies in a window of the complex plane.

        Parameters
        ----------
        real, imaginary : (low, high), optional
            The window. By default it holds the region's boundary, where that is bounded.
        resolution : int
            Grid points along each side.
        """
        return stability_region(self._characteristic, real, imaginary, resolution)

    @abstractmethod
    def _derive_order(self) -> int: ...

    @property
    @abstractmethod
    def _characteristic(self) -> np.ndarray:
        """Entry [j, m] multiplies ζ^j z^m in the polynomial whose roots ζ grow y' = λy."""

    def _repr_latex_(self) -> str:
        return f"$${self.latex}$$"

    def __reduce_ex__(self, protocol: Any) -> Any:
        from epiwidgets.methods.catalogue import get_method, is_built_in

        # Solvers cache compiled code by identity, so a built-in must come back as itself.
        return (get_method, (self.id,)) if is_built_in(self) else super().__reduce_ex__(protocol)
