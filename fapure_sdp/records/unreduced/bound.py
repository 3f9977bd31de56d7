"""The bound that a dual point proves on the decoders or on the encoders, by weak duality."""

import numpy as np

from fapure_sdp.physics.dual import Dual, Prices
from fapure_sdp.records.unreduced.claim import Claim
from fapure_sdp.records.unreduced.matrices import bob_transposed, eigenvalues, without_last
from fapure_sdp.rounding import rounding

# The definitions of the classes whose bound is checked.
BOUNDED = "decoder", "encoder"


def dual_bound(claim: Claim, dual: Dual) -> float:
    """A fidelity that no protocol of the class exceeds, from any matrices of the right sizes.

    Give each case a weight w ≥ 0, a price λ ≥ 0 for its floor f, and a price μ for its success.
    A protocol that meets the demands, with the success P, has Σ w times its fidelity at most

        Σ μ + Tr[J L] / P,    where L = Σ (w + λ) Ξ − (λ f + μ) Q ⊗ 1 over the cases.

    With F = 1 − Tr_out J the operator of failure, every map of the class has

        Tr[J L] = Tr Y − Tr[J S] − Tr[J B] − Tr[F (Y − G)] − Tr[F G],

    for the slack S = Y ⊗ 1 − L − B. Each of the last four traces pairs two matrices that should be
    positive, the second and fourth after the partial transpose.
    """
    weights, floors, successes = prices_by_case(claim, dual.prices, dual.multiplier)
    on_accepted = floors * (0.0 if claim.floors is None else claim.floors) + successes
    constant, marginal = successes.sum(), dual.marginal
    if claim.definition == "encoder":
        operator = claim.before_noise(weights + floors, claim.best_copy())
    else:
        operator = claim.after_noise(weights + floors)
    outputs, size = len(operator) // len(marginal), _norm(operator)
    if claim.definition == "encoder" or (claim.success == 1 and dual.prices is not None):
        # Every case succeeds, so the terms in Q are a constant.
        constant -= on_accepted.sum()
    elif on_accepted.any():
        inputs = without_last(claim.after_noise(on_accepted), outputs)
        operator, size = operator - np.kron(inputs, np.eye(outputs)), size + _norm(inputs)

    received = claim.shares_received * claim.copies
    slack, charge = np.kron(marginal, np.eye(outputs)) - operator, 0.0
    if claim.distributed and dual.ppt is not None:
        systems = received + claim.shares_sent * claim.outputs
        slack, charge = slack - dual.ppt, _charge(bob_transposed(dual.ppt, systems), outputs)
    charge += _charge(slack, outputs)
    if claim.success < 1:
        rest = marginal
        if claim.distributed and claim.ppt_failure and dual.ppt_failure is not None:
            rest = marginal - dual.ppt_failure
            charge += _charge(bob_transposed(dual.ppt_failure, received), 1)
        charge += _charge(rest, 1)
    # The matrices and the prices may be huge, and cancel.
    size += sum(_norm(part) for part in (marginal, dual.ppt, dual.ppt_failure) if part is not None)
    charge += rounding(len(marginal) * size + (floors + abs(successes)).sum(), len(slack))
    return float((constant + (marginal.trace().real + charge) / claim.success) / weights.sum())


def prices_by_case(claim: Claim, prices: Prices | None, multiplier: float) -> Prices:
    """The dual point's prices by case, changed where the claim does not allow them."""
    if prices is None:
        return Prices(claim.weights, 0 * claim.weights, float(multiplier) * claim.weights)
    # A program has the nodes of a quadrature for the Haar states, which are one state here.
    weights, floors, successes = np.reshape(prices, (3, *claim.weights.shape, -1)).sum(axis=3)
    if not (claim.worst and (weights > 0).any()):
        weights, successes = claim.weights, successes.sum() * claim.weights
    return Prices(weights.clip(0), floors.clip(0) * (claim.floors is not None), successes)


def _norm(matrix: np.ndarray) -> float:
    """A bound on the eigenvalues of a Hermitian matrix."""
    return float(np.linalg.norm(np.atleast_2d(matrix), np.inf))


def _charge(matrix: np.ndarray, outputs: int) -> float:
    """The most that −Tr[J · matrix] can be, if J ⪰ 0 and Tr_out J ⪯ 1.

    Such a J has no eigenvalue above `outputs`, and a trace of at most its input dimension.
    """
    room = len(matrix) // outputs - outputs * np.arange(len(matrix))
    return float(-eigenvalues(matrix).clip(max=0) @ room.clip(0, outputs))
