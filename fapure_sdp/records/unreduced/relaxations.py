"""The bounds on the superchannels and on the extension hierarchy, by weak duality.

Each class is a set of positive matrices X with positive partial transposes and linear conditions.
A dual point has one multiplier for each positivity, and what it misses is added to the bound.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fapure_sdp.errors import InputError
from fapure_sdp.physics.dual import Dual, Prices
from fapure_sdp.records.unreduced.bound import prices_by_case
from fapure_sdp.records.unreduced.claim import Claim
from fapure_sdp.records.unreduced.matrices import (
    bob_transposed,
    eigenvalues,
    haar_moment,
    power,
    randomised,
    reordered,
    through_each,
    transposed,
    without_last,
)
from fapure_sdp.rounding import rounding

# The superchannel class that holds each class of an encoder and a decoder.
ENCLOSING = {"ua": "ppt-ns", "ea": "ns", "fca": "ppt", "fha": "ppt"}
# With the first systems traced out, X is the identity on the second.
Condition = tuple[Sequence[int], Sequence[int]]


class Multipliers(NamedTuple):
    """A dual point on the full matrices.

    Attributes:
        positive: That of X ⪰ 0.
        cuts: For each partial transpose of the class in turn, a B that is positive after it.
        prices: Those of a worst case and of floors.
        inputs: For a local protocol, the multipliers of its conditions on the input pairs.
    """

    positive: np.ndarray
    cuts: Sequence[np.ndarray]
    prices: Prices | None = None
    inputs: Dual | None = None


class _Operators(NamedTuple):
    """Positive matrices on some systems, with bounds on their trace and largest eigenvalue."""

    dims: Sequence[int]
    cuts: Sequence[Iterable[int]]
    trace: float
    largest: float

    def charge(self, matrix: np.ndarray, is_cut: bool = False) -> float:
        """The most that −Tr[X · matrix] can be, or the same for a positive transpose of X, which
        has its trace and its Frobenius norm."""
        values = eigenvalues(matrix)
        negative, radius = values.clip(max=0), math.sqrt(self.trace * self.largest)
        largest = radius if is_cut else self.largest
        fullest = (self.trace - largest * np.arange(len(values))).clip(0, largest)
        charge = min(-fullest @ negative, radius * np.linalg.norm(negative))
        return float(charge + rounding(radius * np.linalg.norm(values)))

    def cut_charges(self, dual: Multipliers) -> float:
        """The charge for the multipliers of all partial transposes."""
        pairs = zip(dual.cuts, self.cuts, strict=True)
        return sum(self.charge(transposed(b, self.dims, cut), True) for b, cut in pairs)

    def most(
        self,
        operator: np.ndarray,
        dual: Multipliers,
        conditions: Iterable[Condition],
        symmetrised: Callable[[np.ndarray], np.ndarray] = lambda matrix: matrix,
    ) -> float:
        """A bound on Tr[X · operator], if X has the full trace and meets these conditions."""
        total = symmetrised(operator + dual.positive + sum(dual.cuts))
        mean = total.trace().real / len(total)
        # The part of `total` that can tell the members of the class apart.
        varying = total - mean * np.eye(len(total))
        for traced, free in conditions:
            marginal = randomised(varying, self.dims, traced)
            varying = varying - marginal + randomised(marginal, self.dims, free)
        return self.trace * mean + self.charge(dual.positive - varying) + self.cut_charges(dual)


def superchannel_bound(claim: Claim, dual: Multipliers) -> float:
    """A fidelity that no superchannel of the class exceeds. Its systems are A, B, C and D."""
    inputs = 0 if claim.distributed else claim.inputs
    span = _input_span(claim, inputs)
    sent, received = claim.shares_sent * claim.copies, claim.shares_received * claim.copies
    dims = [span.shape[1], *sent, *received, *claim.shares_sent]
    a, b, c, d = np.split(np.arange(len(dims)), np.cumsum([1, len(sent), len(received)]))
    sizes = [math.prod(dims[k] for k in system) for system in (a, b, c, d)]
    cuts: list[Iterable[int]] = [[*c, *d]] if claim.protocol in ("ppt", "ppt-ns") else []
    if claim.distributed and not claim.as_written:
        cuts.append(range(2, len(dims), 2))
    conditions: list[Condition] = [([*d], [*c]), ([*b, *c, *d], [*a])]
    if claim.protocol in ("ns", "ppt-ns"):
        conditions.append(([*b], [*a]))

    weights, floors, _ = prices_by_case(claim, dual.prices, 0.0)
    operator = np.zeros(())
    for noise, shares in claim.alternatives(weights + floors):
        ends = _within(span, claim.moment(inputs, shares)).reshape((sizes[0], sizes[3]) * 2)
        uses = functools.reduce(np.kron, noise.uses or ()).conj()
        operator = operator + np.einsum("adAD,bcBC->abcdABCD", ends, uses)
    operators = _Operators(dims, cuts, sizes[0] * sizes[2], sizes[1] * sizes[3])
    dual = Multipliers(_within(span, dual.positive), [_within(span, b) for b in dual.cuts])
    most = operators.most(operator.reshape(math.prod(dims), -1), dual, conditions)
    charged = 0.0 if claim.floors is None else (floors * claim.floors).sum()
    return float((most - charged + rounding(floors.sum())) / weights.sum())


def _input_span(claim: Claim, inputs: int) -> np.ndarray:
    """Orthonormal columns for the part of A that the states reach. A superchannel that is given
    only such inputs stays in its class, and a dual point's residual costs less there."""
    if inputs == 0:
        return np.ones((1, 1))
    if claim.targets is None:
        reached = haar_moment(claim.dim, inputs)
    else:
        reached = np.array([power(ket.conj(), inputs) for ket in claim.targets]).T
    columns, sizes, _ = np.linalg.svd(reached, full_matrices=False)
    return columns[:, sizes > 1e-13]


def _within(span: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The part of a matrix in which its first system lies in a span."""
    return through_each(matrix, [np.multiply.outer(span.conj(), span)], 1)


def _with_doubles(operator: np.ndarray, pairs: int) -> np.ndarray:
    """An operator on pairs of qubits, with the identity on a third qubit after each pair."""
    order = [q for k in range(pairs) for q in (2 * k, 2 * k + 1, 2 * pairs + k)]
    return reordered(np.kron(operator, np.eye(2**pairs)), [2] * 3 * pairs, order)


def _exchanged(pairs: int) -> np.ndarray:
    """The permutation of the basis states that exchanges Bob with his double."""
    order = [q for k in range(pairs) for q in (3 * k, 3 * k + 2, 3 * k + 1)]
    return np.arange(8**pairs).reshape([2] * 3 * pairs).transpose(order).ravel()


def local_bound(claim: Claim, dual: Multipliers) -> float:
    """An average fidelity that no local protocol on pairs of qubits exceeds, at level 2.

    The Choi matrix of its success is separable. So it extends to an X in the symmetric subspace of
    two Bobs, which stays positive when Alice or the second Bob is transposed. The qubits are
    Alice's, Bob's and his double's, for each pair and then for each output.
    """
    assert dual.inputs is not None
    marginal, multiplier, _, failure, _ = dual.inputs
    pairs, multiplier = claim.copies + claim.outputs, multiplier * (claim.success < 1)
    operator = claim.after_noise(claim.weights)
    inputs = marginal + multiplier * without_last(operator, claim.returned)
    slack = _with_doubles(np.kron(inputs, np.eye(claim.returned)) - operator, pairs)
    slack, exchanged = slack - sum(dual.cuts), _exchanged(pairs)
    cuts = [range(0, 3 * pairs, 3), range(2, 3 * pairs, 3)]
    operators = _Operators([2] * 3 * pairs, cuts, len(marginal), claim.returned)
    slack = (slack + slack[exchanged]) / 2
    most = marginal.trace().real + operators.charge((slack + slack[:, exchanged]) / 2)
    most += operators.cut_charges(dual) + rounding(abs(marginal).sum() + abs(multiplier))
    if claim.success < 1:
        # The operator of failure lies between 0 and 1, and so does its partial transpose.
        failure = 0 * marginal if failure is None else failure
        for part in (marginal - failure, bob_transposed(failure, [2] * 2 * claim.copies)):
            most += rounding(abs(part).sum()) - eigenvalues(part).clip(max=0).sum()
    return float(multiplier + most / claim.success)


def code_bound(claim: Claim, dual: Multipliers, level: int) -> float:
    """An average fidelity that no encoder E of one qubit and decoder D exceed, with no memory.

    X stands for E ⊗ D, or at level 2 for E ⊗ D ⊗ D / 2ⁿ. The qubits are the encoder's, the
    decoder's and its double's: for each use of the noise, and then for the input and the output.
    """
    [noise], uses = claim.noises, claim.copies
    if claim.protocol != "ua" or claim.inputs != 1 or len(noise.uses or ()) != uses:
        raise InputError("Its bound is that of a code for one qubit with no memory.")
    factors = [use.reshape(4, 4).conj() for use in noise.uses or ()]
    operator = functools.reduce(np.kron, [*factors, claim.moment(1, claim.weights[0])])
    qubits = np.arange((uses + 1) * (level + 1)).reshape(uses + 1, -1).T.tolist()
    encoder, *decoders = qubits
    conditions = [(encoder[:-1], encoder[-1:]), *((each[-1:], each[:-1]) for each in decoders)]
    dims, trace = [2] * (uses + 1) * (level + 1), 2.0 ** (uses + 1)
    if level == 1:
        return _Operators(dims, [encoder], trace, 4.0).most(operator, dual, conditions)
    exchanged = np.ix_(*[_exchanged(uses + 1)] * 2)
    # No eigenvalue of E ⊗ D ⊗ D / 2ⁿ exceeds 2 · 2 · 2 / 2ⁿ.
    return _Operators(dims, [encoder, decoders[1]], trace, 2.0 ** (3 - uses)).most(
        _with_doubles(operator, uses + 1), dual, conditions, lambda m: (m + m[exchanged]) / 2
    )
