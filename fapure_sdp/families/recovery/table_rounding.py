"""The rounding that version 0.1.0 left in the saved bounds of many copies.

It took the weights of the spin sectors from a running sum of logarithms in `longdouble`. With
80 bits that sum drifts by some 1e-10 at a million copies, which is allowed for. Where `longdouble`
is float64 it drifts 2,048 times as far. That is too much to allow, so it is computed again.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.special import xlog1py, xlogy

from fapure_sdp.families.recovery.certificate import Proof
from fapure_sdp.families.recovery.spin import TensorPowers
from fapure_sdp.tolerances import FIRST_RELEASE_DRIFT, RECOMPUTED


def is_table_rounding(
    n: int,
    success: float,
    saved: tuple[float, float],
    found: tuple[float, float],
    prove: Callable[[type[TensorPowers]], Proof],
) -> bool:
    """Whether this rounding explains why the `saved` bounds of n copies are not those `found`."""
    # A random walk of n roundings of n log n, and float64's own in terms as large as n.
    drift = 2.0**-63 * n**1.5 * math.log(n) + 2.0**-52 * (n + 16)
    # `widen` divides a weight by the success probability, and charges it up to four times.
    slack = RECOMPUTED + (drift if success == 1 else 4 * drift / success)

    def is_near(lower: float, upper: float) -> bool:
        # However small the success, an honest interval meets the one that is proven.
        apart = max(saved[0] - upper, lower - saved[1])
        return apart <= FIRST_RELEASE_DRIFT and np.allclose(saved, (lower, upper), 0, slack)

    if is_near(*found):
        return True
    again = prove(_TabulatedPowers)
    return is_near(*np.clip([again.lower, max(again.lower, again.upper)], 0, 1))


class _TabulatedPowers(TensorPowers):
    """The same levels, from a running sum in float64. The order of the operations matters."""

    def log_weight(self, pairs: np.ndarray, owner: np.ndarray, level: np.ndarray) -> np.ndarray:
        n, table = self.copies, _log_factorials()
        repeats = table[n] - table[pairs] - table[n - pairs + 1] + np.log(n - 2 * pairs + 1.0)
        minor, turned = self.minor[owner], pairs + level
        return repeats + (turned * np.log(minor) + (n - turned) * np.log1p(-minor))

    @staticmethod
    def prefactor(
        degree: int, order: np.ndarray, sines: np.ndarray, cosines: np.ndarray, tilt: np.ndarray
    ) -> np.ndarray:
        table = _log_factorials()
        ratio = table[degree - order] - table[order + cosines] + table[order] - table[order + sines]
        return ratio + xlogy(sines, tilt) + xlog1py(cosines, -tilt)


@functools.cache
def _log_factorials() -> np.ndarray:
    """Enough for the million copies that the version took."""
    return np.cumsum(np.log(np.maximum(np.arange(2.0**20), 1)))
