"""What a search for circuits wants, as a loss of their success and their accepted errors."""

from typing import NamedTuple

import numpy as np

# Rounding error would decide the fidelity of a rarer success, so a search asks for this much.
RAREST = 1e-8
# A floor is met if it is missed by this share at most, which is rounding.
SLACK = 1e-12
_TINY = 1e-15


class Aim(NamedTuple):
    """The highest fidelity at a success of at least `floor`, unless one of the others is set.

    Attributes:
        target: The highest success at a fidelity of at least this.
        fall_back: The highest mean fidelity, where a failure leaves a pair of this fidelity.
        steepness: How fast the guide of `losses` rises past a limit.
    """

    floor: float = RAREST
    target: float | None = None
    fall_back: float | None = None
    steepness: float = 10.0

    @property
    def least(self) -> float:
        """The least success that meets the floor."""
        return max(self.floor, RAREST) * (1 - SLACK)

    def losses(self, success: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The loss, which is infinite where the aim is missed, and a positive guide towards it.

        The guide does not jump at a limit. The best circuits often lie just inside one,
        among near misses that lead to them.

        Args:
            errors: The success times the infidelity.
        """
        if self.fall_back is not None:
            loss = errors + (1 - self.fall_back) * (1 - success)
            return loss, loss
        success = np.maximum(success, RAREST / 2)
        infidelity, shortfall = errors / success, np.maximum(self.least / success - 1, 0)
        if self.target is None:
            guide = (infidelity + _TINY) * (1 + self.steepness * shortfall) + np.square(
                np.square(shortfall)
            )
            return np.where(shortfall, np.inf, infidelity), guide
        excess = np.maximum(infidelity / (1 - self.target + _TINY) - 1, 0) + shortfall
        return np.where(excess, np.inf, 1 / success), (1 + self.steepness * excess) / (
            success * success
        )
