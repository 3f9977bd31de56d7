"""The bound that a dual point proves for "postp" or "prep", by weak duality."""

import numpy as np

from fapure_sdp.physics.dual import Dual
from fapure_sdp.records.unreduced.claim import Claim
from fapure_sdp.records.unreduced.matrices import bob_transposed, eigenvalues, without_last
from fapure_sdp.rounding import rounding


def dual_bound(claim: Claim, dual: Dual) -> float:
    """A fidelity that no protocol of the class exceeds, from any matrices of the right sizes.

    With F = 1 − Tr_out J the operator of failure, every map of the class has

        Tr[J Ξ] = λ · success + Tr Y − Tr[J S] − Tr[J B] − Tr[F (Y − G)] − Tr[F G],

    for the slack S = Y ⊗ 1 − Ξ + λ Q ⊗ 1 − B. Each of the last four traces pairs two matrices that
    should be positive, the second and fourth after the partial transpose.
    """
    operator = claim.before_noise() if claim.protocol == "prep" else claim.after_noise
    outputs, marginal, multiplier = claim.returned, dual.marginal, float(dual.multiplier)
    # "prep" never fails, and the trace of its operator over the output is not the average input.
    if claim.protocol == "prep":
        multiplier = 0.0
    slack = np.kron(marginal + multiplier * without_last(operator, outputs), np.eye(outputs))
    slack, charge = slack - operator, 0.0
    if claim.distributed and dual.ppt is not None:
        slack, charge = slack - dual.ppt, _charge(bob_transposed(dual.ppt), outputs)
    charge += _charge(slack, outputs)
    if claim.success < 1:
        rest = marginal
        if claim.distributed and claim.ppt_failure and dual.ppt_failure is not None:
            rest = marginal - dual.ppt_failure
            charge += _charge(bob_transposed(dual.ppt_failure), 1)
        charge += _charge(rest, 1)
    # The matrices may be huge and cancel, in the slack or against the multiplier.
    given = (matrix for matrix in (marginal, dual.ppt, dual.ppt_failure) if matrix is not None)
    size = len(marginal) * sum(map(_norm, given)) + abs(multiplier)
    charge += rounding(size + len(marginal) * _norm(operator) * (1 + abs(multiplier)), len(slack))
    return multiplier + float(marginal.trace().real + charge) / claim.success


def _norm(matrix: np.ndarray) -> float:
    """A bound on the eigenvalues of a Hermitian matrix."""
    return float(np.linalg.norm(np.atleast_2d(matrix), np.inf))


def _charge(matrix: np.ndarray, outputs: int) -> float:
    """The most that −Tr[J · matrix] can be, if J ⪰ 0 and Tr_out J ⪯ 1.

    Such a J has no eigenvalue above `outputs`, and a trace of at most its input dimension.
    """
    room = len(matrix) // outputs - outputs * np.arange(len(matrix))
    return float(-eigenvalues(matrix).clip(max=0) @ room.clip(0, outputs))
