"""The distributed task: Alice and Bob share each copy, and act from a distance."""

from typing import Any, Self

import equinox as eqx

from fapure_jax.protocols.task import Pair, Task, as_measured
from fapure_jax.quantum.channel import Operation, as_channel
from fapure_jax.quantum.states import as_kets, as_weights
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.physics.bell_gate import PLACEMENTS, target_kets
from fapure_sdp.physics.setup import NO_CHANNEL


class DistributedTask(Task):
    """Recover a two-qubit state that a gate prepared and local noise degraded.

    Args:
        noise_a: The channel on Alice's qubit, which is the first.
        noise_b: The channel on Bob's qubit.
        targets: "phi+", made from |00⟩ by the gate CNOT (H ⊗ 1); or "phi-", "psi+" or
            "psi-", made by one of Alice's Paulis after that gate. "bell-pauli" or "bell-basis"
            for all four, made by those Paulis or by the inputs |ij⟩.
            Or kets of shape (states, 4), each made from |00⟩ by that gate and then a unitary,
            which acts on Alice's qubit alone if the ket is maximally entangled.
        weights: The targets' relative probabilities; equal by default.
        placement: Where `pre` acts: "before-gate", or "after-gate" and so just before the noise.

    Examples:
        >>> import fapure_jax as fp
        >>> noise = fp.amplitude_damping(survival=0.5)
        >>> round(fp.solve(fp.DistributedTask(noise, noise), "none").fidelity, 6)
        0.625
    """

    distributed = True

    noise_a: Operation | None
    noise_b: Operation | None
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
        self.noise_a = _on_a_qubit(noise_a, "noise_a")
        self.noise_b = _on_a_qubit(noise_b, "noise_b")
        self.ensemble = targets if isinstance(targets, str) else None
        self.kets = None if isinstance(targets, str) else _two_qubits(as_kets(targets, "targets"))
        count = len(self.states)
        self.weights = None if weights is None else as_weights(weights, count)
        if not isinstance(placement, str) or placement not in PLACEMENTS:
            raise unknown_name("placement", placement, PLACEMENTS)
        self.placement = placement
        self.measured = None

    @classmethod
    def from_measured(
        cls, targets: Any, noisy: Any, *, weights: Any = None, project: bool = False
    ) -> Self:
        """A task from measured two-qubit density matrices, one for each target.

        With no channel known, only "postp" and the local protocols apply, without pre-processing.
        `project` takes the nearest states to slightly unphysical ones, and warns of the distance.
        """
        kets, measured = as_measured(target_kets(targets), noisy, project)
        if measured.shape[-1] != 4:
            raise InputError(
                f"The noisy states must be of two qubits, got dimension {measured.shape[-1]}."
            )
        named = isinstance(targets, str)
        return object.__new__(cls)._fill(
            noise_a=None,
            noise_b=None,
            ensemble=targets if named else None,
            kets=None if named else _two_qubits(kets),
            weights=None if weights is None else as_weights(weights, len(kets)),
            placement=PLACEMENTS[0],
            measured=measured,
        )

    @property
    def targets(self) -> str | Tensor:
        return self.kets if self.ensemble is None else self.ensemble

    @property
    def states(self) -> Tensor:
        """The target kets, shape (states, 4)."""
        return target_kets(self.targets)

    @property
    def dim(self) -> int:
        return 4

    @property
    def noises(self) -> tuple[Operation, ...]:
        return tuple(noise for noise in (self.noise_a, self.noise_b) if noise is not None)

    def check_pre(self, pre: Any) -> Pair | None:
        if pre is None:
            return None
        if not isinstance(pre, tuple | list) or len(pre) != 2:
            raise InputError(
                "In a distributed task, pre must be a pair (Alice's channel, Bob's channel), "
                f"either of which may be None. Got {pre!r:.60}."
            )
        alice, bob = (
            None if side is None else _on_a_qubit(side, f"{party}'s pre")
            for party, side in zip(("Alice", "Bob"), pre, strict=True)
        )
        if alice is None and bob is None:
            return None
        if self.measured is not None:
            raise InputError(NO_CHANNEL)
        return alice, bob

    def _placement(self) -> str:
        return self.placement


def _on_a_qubit(value: Any, name: str) -> Operation:
    channel = as_channel(value, name)
    if channel.dims != (2, 2):
        raise InputError(f"{name} must act on one qubit, got dimensions {channel.dims}.")
    return channel


def _two_qubits(kets: Tensor) -> Tensor:
    if kets.shape[-1] != 4:
        raise InputError(
            f"targets must be two-qubit kets, of dimension 4, got dimension {kets.shape[-1]}."
        )
    return kets
