"""Districts linked by commuters, and how infection passes between them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

COUPLINGS = ("visitors", "daytime")


@dataclass(frozen=True, eq=False, repr=False)
class Districts:
    """``matrix[i, j]`` people live in district i and work in j; ``populations`` are its row sums.

    ``initial`` is the preset state, with one array for each compartment.
    """

    names: tuple[str, ...]
    matrix: np.ndarray
    populations: np.ndarray
    coupling: str
    initial: Mapping[str, np.ndarray]

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Districts)
            and (self.names, self.coupling) == (other.names, other.coupling)
            and np.array_equal(self.matrix, other.matrix)
        )

    def __hash__(self) -> int:
        return hash((self.names, self.coupling))

    def __repr__(self) -> str:
        return f"<{len(self.names)} districts, coupling {self.coupling}>"

    def commuters(self, mobility: float = 0.0) -> np.ndarray:
        """Return the matrix after a change of ``mobility`` percent; the row sums stay."""
        away = self.matrix - np.diag(self.matrix.diagonal())
        return self.matrix + mobility / 100 * (away - np.diag(away.sum(axis=1)))

    def mixing(self, mobility: float = 0.0) -> np.ndarray:
        """Return C, such that district i has ``beta * S[i] * (C @ I)[i]`` new infections."""
        matrix = self.commuters(mobility)
        shares = matrix / self.populations[:, None]
        if self.coupling == "visitors":
            return shares.T / self.populations
        present = matrix.sum(axis=0)
        per_person = np.divide(shares, present, out=np.zeros_like(shares), where=present > 0)
        return per_person @ shares.T
