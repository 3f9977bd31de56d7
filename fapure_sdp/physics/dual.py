"""A dual point of the program over all maps on the full copies, with no symmetry used."""

from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import Tensor


class Prices(NamedTuple):
    """The multipliers of a worst case, of floors and of success; see `families.demands`.

    Attributes:
        weights: w, the weight of each case.
        floors: λ, the multiplier of each case's floor.
        successes: μ, that of each case's success probability.
    """

    weights: Tensor
    floors: Tensor
    successes: Tensor


class Dual(NamedTuple):
    """The proof that no map has a fidelity above λ + Tr Y / success.

    With Ξ the performance operator, Q the transposed average input, and Γ the partial transpose
    between Alice and Bob, it should satisfy

        Y ⊗ 1 ⪰ Ξ − λ Q ⊗ 1 + B,    B^Γ ⪰ 0,    and if the map may fail, Y ⪰ G and G^Γ ⪰ 0.

    What it misses of these is added to the bound. Systems are ordered as in the Choi matrix.

    Attributes:
        marginal: Y, on the input copies.
        multiplier: λ, that of the success probability.
        ppt: B, on the inputs and the output, in a distributed task.
        ppt_failure: G, on the inputs, where the failure branch must be PPT.
        prices: Where the cases are scored apart, Ξ − λ Q ⊗ 1 stands for the sum over them of
            (w + λ) Ξ − (λ · floor + μ) Q ⊗ 1, and Σ μ for the constant λ; the bound is divided by
            Σ w. A map that never fails has Q's terms taken out, as the constant −λ · floor.
    """

    marginal: np.ndarray
    multiplier: float = 0.0
    ppt: np.ndarray | None = None
    ppt_failure: np.ndarray | None = None
    prices: Prices | None = None
