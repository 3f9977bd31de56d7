"""When saved bounds that a certificate does not quite prove are honest, and may be widened.

The first releases charged neither their rounding nor what a symmetry test ignored, and two machines
round differently. So saved bounds may lie within the charges of those that are recomputed. Their
file still opens, with the recomputed bounds.
"""

from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from fapure_sdp.tolerances import RECOMPUTED

# For each copy, and divided by the success: far more than a solver's own points are ever charged.
_MOST_CHARGED = 1e-11


class Charges(NamedTuple):
    """The bounds that a certificate proves, and those that it would give with nothing charged."""

    proven: npt.ArrayLike
    bare: npt.ArrayLike

    def are_ordinary(self, copies: int, success: float) -> bool:
        """Whether a solver's points could be charged this much. Huge ones are charged more."""
        return bool((self._sizes() <= _MOST_CHARGED * copies / success).all())

    def explain(self, saved: npt.ArrayLike) -> bool:
        """Whether these bounds could have been computed from the same points."""
        return bool((abs(np.subtract(saved, self.bare)) <= RECOMPUTED + 2 * self._sizes()).all())

    def _sizes(self) -> np.ndarray:
        return abs(np.subtract(self.proven, self.bare))
