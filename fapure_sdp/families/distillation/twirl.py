"""Protocols for one maximally entangled target ψ, whose output may be twirled at no loss.

Their Choi matrix is J = W ⊗ ψ + (S − W) ⊗ (1 − ψ)/3. Here S = Tr_out J is the operator of success,
and W that of success with the target. Then J ⪰ 0 reads 0 ⪯ W ⪯ S, and its partial transpose Γ
between Alice and Bob is positive where −S^Γ/2 ⪯ W^Γ ⪯ S^Γ/2. With S = 1 this is Rains' program.
For m outputs the target is ψ^⊗m, 3 becomes 4^m − 1, and each half becomes 2^(−m).
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import Tensor, dagger, equal, ket_power, namespace, projector
from fapure_sdp.conic.feasible import Cone, FeasibleSet
from fapure_sdp.conic.multipliers import Multipliers
from fapure_sdp.families.distillation.blocks import cones
from fapure_sdp.families.maps import require_output_room
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance
from fapure_sdp.symmetry.orbits import Block

# Each constraint a S + b W ⪰ 0, as (a, b).
POSITIVE = ((0.0, 1.0), (1.0, -1.0))


def ppt_terms(outputs: int) -> tuple[tuple[float, float], ...]:
    return (0.5**outputs, -1.0), (0.5**outputs, 1.0)


PPT = ppt_terms(1)


class Term(NamedTuple):
    """The label of the constraint a S + b W ⪰ 0, or 1 − S ⪰ 0 where b = 0, or of its transpose."""

    of_accepted: float
    of_recovered: float
    transposed: bool


def can_twirl(instance: Instance) -> bool:
    """Whether a concrete instance has one target, and that is maximally entangled."""
    if len(instance.targets) != 1:
        return False
    amplitudes = instance.targets.reshape(2, 2)
    return equal(amplitudes @ dagger(amplitudes), np.eye(2) / 2)


def joint_target(instance: Instance, outputs: int) -> np.ndarray:
    """The projector on ψ^⊗m."""
    require_output_room(4, outputs)
    return projector(ket_power(instance.targets, outputs)[0])


def twirled(
    instance: Instance, recovered: np.ndarray, accepted: np.ndarray, outputs: int = 1
) -> np.ndarray:
    """J from the matrices W and S, or the output from their expectations."""
    target = joint_target(instance, outputs)
    others = (np.eye(len(target)) - target) / (len(target) - 1)
    return np.kron(recovered, target) + np.kron(accepted - recovered, others)


def constraints(
    blocks: Sequence[Block],
    terms: Sequence[tuple[float, float]],
    recovered: sparse.csr_array,
    accepted: sparse.csr_array | None,
    transposed: bool = False,
) -> Iterator[Cone]:
    """The cones of `terms`, given the maps from x to W and to S; `None` stands for S = 1."""
    for of_accepted, of_recovered in terms:
        term = Term(of_accepted, of_recovered, transposed)
        if accepted is None:
            yield from cones(blocks, of_accepted, of_recovered * recovered, term)
        else:
            yield from cones(blocks, 0.0, of_accepted * accepted + of_recovered * recovered, term)


def rains_set(
    direct: Sequence[Block],
    transposed: Sequence[Block],
    identity: np.ndarray,
    radius: float,
    probabilistic: bool,
    ppt_failure: bool,
    outputs: int = 1,
) -> FeasibleSet:
    """The PPT post-processing maps. The variables are those of W, and then those of S if any.

    Args:
        direct: The blocks of an operator, as maps of its variables.
        transposed: Those of its partial transpose.
        identity: The variables of the identity.
        radius: A bound on the norm of the variables of W, and of S.
    """
    count = len(identity)
    variables = count * (1 + probabilistic)
    recovered = sparse.csr_array(sparse.eye_array(count, variables))
    accepted, interior = None, identity / 2 ** (outputs + 1)
    failure: list[Cone] = []
    if probabilistic:
        accepted = sparse.csr_array(sparse.eye_array(count, variables, k=count))
        interior, radius = np.concatenate([interior, identity]), radius * 2**0.5
        failure += cones(direct, 1.0, -accepted, Term(-1.0, 0.0, False))
        failure += cones(transposed if ppt_failure else [], 1.0, -accepted, Term(-1.0, 0.0, True))
    every = (
        *constraints(direct, POSITIVE, recovered, accepted),
        *constraints(transposed, ppt_terms(outputs), recovered, accepted, transposed=True),
        *failure,
    )
    return FeasibleSet(every, sparse.csr_array((0, variables)), np.zeros(0), interior, radius)


def rains_dual(
    target: np.ndarray,
    multipliers: Multipliers,
    probabilistic: bool,
    dense: Callable[[np.ndarray], np.ndarray],
) -> Dual:
    """A dual point of `rains_set` as one of the program on J, for the projector `target`.

    `dense` turns a slope in the variables of W into the full operator that pairs with W so.
    """
    marginal, ppt, ppt_failure = np.zeros(()), np.zeros(()), None
    for term, slope in multipliers.slopes.items():
        a, b, transposed = cast(Term, term)
        slopes = slope.reshape(1 + probabilistic, -1)
        operator = dense(slopes[0] / b if b else slopes[1] / a)
        if not b:
            marginal, ppt_failure = marginal + operator, operator if transposed else ppt_failure
        elif not probabilistic:
            marginal = marginal + a * operator
        if b and transposed:
            ppt = ppt + np.kron(operator, a * np.eye(len(target)) + b * target)
    return Dual(marginal, multipliers.success, ppt, ppt_failure)


def rains_cone_count(probabilistic: bool, ppt_failure: bool) -> int:
    """How many operators `rains_set` keeps positive."""
    return 4 + probabilistic * (1 + ppt_failure)


def rains_goal(power: Tensor, probabilistic: bool) -> tuple[Tensor, Tensor]:
    """The objective and the acceptance on `rains_set`, from the variables of the input."""
    if not probabilistic:
        return power, None
    join, zeros = namespace(power).concatenate, np.zeros(power.shape)
    return join([power, zeros]), join([zeros, power])


def rains_operators(primal: np.ndarray, identity: np.ndarray) -> np.ndarray:
    """The variables of W and of S, as two rows, at a point of `rains_set`."""
    return np.stack([primal, identity]) if len(primal) == len(identity) else primal.reshape(2, -1)
