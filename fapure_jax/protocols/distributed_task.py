"""The distributed task: Alice and Bob share each copy, and act from a distance."""

import math
from typing import Any, Self

import equinox as eqx
import numpy as np

from fapure_jax.protocols.task import (
    Noise,
    Pair,
    Task,
    as_measured,
    as_noise,
    as_side,
    sent_dimension,
)
from fapure_jax.quantum.states import as_kets, as_weights
from fapure_jax.runtime import is_traced
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.limits import MAX_JOINT_DIMENSION
from fapure_sdp.physics.arrangement import (
    AnyOf,
    PerCopy,
    alternatives_of,
    first_part,
    forms_of,
    one_copy,
)
from fapure_sdp.physics.bell_gate import PLACEMENTS, target_kets
from fapure_sdp.physics.instance import Dims
from fapure_sdp.physics.setup import NO_CHANNEL


class DistributedTask(Task):
    """Recover a shared state that a gate prepared and local noise degraded.

    Args:
        noise_a: The channel on Alice's system, which is the first; or a `per_copy`, `jointly` or
            `any_of`. It may have any dimensions, such as those of a qutrit or of photon loss.
        noise_b: The same for Bob.
        targets: "phi+", made from |00⟩ by the gate CNOT (H ⊗ 1); or "phi-", "psi+" or
            "psi-", made by one of Alice's Paulis after that gate. "bell-pauli" or "bell-basis"
            for all four, made by those Paulis or by the inputs |ij⟩.
            Or kets of shape (states, 4), each made from |00⟩ by that gate and then a unitary,
            which acts on Alice's qubit alone if the ket is maximally entangled.
            For other systems than qubits: "phi+", which is Σ |kk⟩ normalised, or kets.
        weights: The targets' relative probabilities; equal by default.
        placement: Where `pre` acts: "before-gate", or "after-gate" and so just before the noise.

    Examples:
        >>> import fapure_jax as fp
        >>> noise = fp.amplitude_damping(survival=0.5)
        >>> round(fp.solve(fp.DistributedTask(noise, noise), "none").fidelity, 6)
        0.625
    """

    distributed = True

    noise_a: Noise | None
    noise_b: Noise | None
    # Names and default weights are not leaves, so that tracing a task keeps their symmetries.
    ensemble: str | None = eqx.field(static=True)
    kets: Tensor  # None for a named ensemble
    weights: Tensor  # None if they are equal
    placement: str = eqx.field(static=True)
    measured: Tensor  # the noisy states, where they are given in place of the noise

    def __init__(
        self,
        noise_a: Any,
        noise_b: Any,
        *,
        targets: Any = "phi+",
        weights: Any = None,
        placement: str = "before-gate",
    ) -> None:
        self.ensemble = targets if isinstance(targets, str) else None
        self.kets = (
            None if isinstance(targets, str) else as_kets(targets, "targets", MAX_JOINT_DIMENSION)
        )
        share = _share(noise_a, noise_b, self.kets)
        self.noise_a, (alice, _) = as_noise(noise_a, "noise_a", share)
        self.noise_b, (bob, _) = as_noise(noise_b, "noise_b", share)
        self.measured = None
        if self.kets is not None and self.kets.shape[-1] != alice * bob:
            raise InputError(
                f"targets must be {'two-qubit ' if alice == bob == 2 else ''}kets, of dimension "
                f"{alice * bob}, as noise_a acts on dimension {alice} and noise_b on {bob}; got "
                f"dimension {self.kets.shape[-1]}."
            )
        self.copies_for()
        _require_same_alternatives(self.noises)
        count = len(self.states)
        self.weights = None if weights is None else as_weights(weights, count)
        if not isinstance(placement, str) or placement not in PLACEMENTS:
            raise unknown_name("placement", placement, PLACEMENTS)
        self.placement = placement

    @classmethod
    def from_measured(
        cls, targets: Any, noisy: Any, *, weights: Any = None, project: bool = False
    ) -> Self:
        """A task from measured density matrices of a pair, one for each target.

        With no channel known, only "postp" and the local protocols apply, without pre-processing.
        `noisy` may be a `per_copy`, `jointly` or `any_of` of such sets of matrices. Alice and Bob
        have equal dimensions. `project` takes the nearest states to slightly unphysical ones,
        and warns of the distance.
        """
        named = isinstance(targets, str)
        kets = target_kets(targets) if named else as_kets(targets, "targets", MAX_JOINT_DIMENSION)
        measured, size = as_measured(noisy, len(kets), kets.shape[-1], project, MAX_JOINT_DIMENSION)
        for what, dim in (("The noisy states", size), ("targets", kets.shape[-1])):
            if math.isqrt(dim) ** 2 != dim:
                raise InputError(
                    f"{what} must be of two equal systems, such as two qubits; got dimension {dim}."
                )
        task = object.__new__(cls)._fill(
            noise_a=None,
            noise_b=None,
            ensemble=targets if named else None,
            kets=None if named else kets,
            weights=None if weights is None else as_weights(weights, len(kets)),
            placement=PLACEMENTS[0],
            measured=measured,
        )
        target_kets(task.targets, task.shares)
        return task

    @property
    def targets(self) -> str | Tensor:
        return self.kets if self.ensemble is None else self.ensemble

    @property
    def shares(self) -> Dims:
        """Alice's and Bob's dimensions of a target."""
        if self.measured is None:
            return tuple(map(sent_dimension, self.noises))
        if self.kets is not None:
            return (math.isqrt(self.kets.shape[-1]),) * 2
        return (math.isqrt(one_copy(first_part(self.measured).shape[-1], self.measured)),) * 2

    @property
    def states(self) -> Tensor:
        """The target kets, with Alice's system first."""
        return target_kets(self.targets, self.shares)

    @property
    def dim(self) -> int:
        return math.prod(self.shares)

    @property
    def noises(self) -> tuple[Noise, ...]:
        return tuple(noise for noise in (self.noise_a, self.noise_b) if noise is not None)

    def check_pre(self, pre: Any) -> Pair | None:
        if pre is None:
            return None
        if isinstance(pre, PerCopy):
            pairs = [(None, None) if part is None else _as_pair(part) for part in pre.parts]
            pre = [PerCopy(side) for side in zip(*pairs, strict=True)]
        alice, bob = (
            as_side(side, f"{party}'s pre", dim, "one qubit" if dim == 2 else f"dimension {dim}")
            for party, side, dim in zip(("Alice", "Bob"), _as_pair(pre), self.shares, strict=True)
        )
        if alice is None and bob is None:
            return None
        if self.measured is not None:
            raise InputError(NO_CHANNEL)
        return alice, bob

    def _of_parties(self) -> dict[str, Any]:
        return {"placement": self.placement, "shares": self.shares}


def _as_pair(pre: Any) -> tuple[Any, ...]:
    if not isinstance(pre, tuple | list) or len(pre) != 2:
        raise InputError(
            "In a distributed task, pre must be a pair (Alice's channel, Bob's channel), "
            f"either of which may be None. Got {pre!r:.60}."
        )
    return tuple(pre)


def _share(noise_a: Any, noise_b: Any, kets: Tensor) -> int | None:
    """Each party's dimension, by which the copies of a `jointly` are counted, if the rest tells."""
    for noise, name in ((noise_a, "noise_a"), (noise_b, "noise_b")):
        if "jointly" not in forms_of([noise]) and kets is None:
            return as_noise(noise, name)[1][0]
    return None if kets is None else math.isqrt(kets.shape[-1])


def _require_same_alternatives(noises: tuple[Noise, ...]) -> None:
    """Refuse two `any_of` lists that cannot go together by position."""
    alternatives_of(noises)
    given = [n.weights for n in noises if isinstance(n, AnyOf) and n.weights is not None]
    if len(given) == 2 and not is_traced(given) and not np.allclose(*given, rtol=1e-12, atol=0):
        raise InputError("The any_of lists of Alice and Bob must have the same weights.")
