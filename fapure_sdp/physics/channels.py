"""Every kind of channel: its name in a file, and its Choi matrix from its parameters."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import Tensor, dagger, kron, namespace, projector, root, spectral

# The Choi matrices of conjugation by 1, X, Y and Z, all real.
PAULI_CHOIS = projector(np.array([[1.0, 0, 0, 1], [0, 1, 1, 0], [0, 1, -1, 0], [1, 0, 0, -1]]))


def pauli_choi(rates: Tensor) -> Tensor:
    """X, Y and Z errors with these three probabilities."""
    errors = PAULI_CHOIS[1:] - PAULI_CHOIS[0]
    return PAULI_CHOIS[0] + namespace(rates).tensordot(rates, errors, 1)


def relaxation_choi(decay: Tensor, excitation: Tensor, coherence: Tensor) -> Tensor:
    """|1⟩ → |0⟩ and |0⟩ → |1⟩ with these probabilities, and ⟨0|ρ|1⟩ scaled by `coherence`."""
    return (
        np.diag([1.0, 0, 0, 1])
        + decay * np.diag([0.0, 0, 1, -1])
        + excitation * np.diag([-1.0, 1, 0, 0])
        + coherence * np.fliplr(np.diag([1.0, 0, 0, 1]))
    )


def depolarizing_choi(survival: Tensor, dim: int) -> Tensor:
    """ρ ↦ survival · ρ + (1 − survival) · 1/dim."""
    return survival * unitary_choi(np.eye(dim)) + (1 - survival) * np.eye(dim * dim) / dim


def photon_loss_choi(survival: Tensor, dim: int) -> Tensor:
    """Each photon stays with probability `survival`, in an oscillator of `dim` levels."""
    xp = namespace(survival)

    def powers(base: Tensor) -> Tensor:
        # Products have a finite slope at 0, which a power with the exponent 0 has not.
        return xp.cumprod(xp.where(np.arange(dim) > 0, base, 1.0))

    before, after = np.divmod(np.arange(dim * dim), dim)
    lost, kept = before - after, after[:, None] + after
    ways = np.sqrt([float(math.comb(*pair)) for pair in zip(before, after, strict=True)])
    staying = powers(survival)[kept // 2] * xp.where(kept % 2 == 1, root(survival), 1.0)
    return np.outer(ways, ways) * (lost[:, None] == lost) * staying * powers(1 - survival)[lost]


def flip_choi(survival: Tensor, pauli: int) -> Tensor:
    """One kind of error: X, Y or Z for `pauli` = 1, 2 or 3."""
    return survival * PAULI_CHOIS[0] + (1 - survival) * PAULI_CHOIS[pauli]


def unitary_choi(matrix: Tensor) -> Tensor:
    """ρ ↦ UρU†."""
    return projector(matrix.T.reshape(-1))


def rotation_y(angle: Tensor) -> Tensor:
    """The matrix exp(−i · angle · Y/2)."""
    xp = namespace(angle)
    return xp.cos(angle / 2) * np.eye(2) + xp.sin(angle / 2) * np.array([[0.0, -1], [1, 0]])


def gell_mann(dim: int) -> np.ndarray:
    """The generalised Gell-Mann matrices, which are X, Y and Z for a qubit."""
    unit = np.eye(dim * dim).reshape(dim, dim, dim, dim)
    generators = []
    for k in range(1, dim):
        for j in range(k):
            generators += [unit[j, k] + unit[k, j], 1j * (unit[k, j] - unit[j, k])]
        diagonal = sum(unit[j, j] for j in range(k)) - k * unit[k, k]
        generators.append(diagonal * math.sqrt(2 / (k * (k + 1))))
    return np.array(generators)


def _exponential_choi(angles: np.ndarray, dim: int) -> np.ndarray:
    generator = np.tensordot(angles, gell_mann(dim), 1)
    return unitary_choi(spectral(generator, lambda values: np.exp(-0.5j * values)))


def _factor_choi(parts: np.ndarray, dim: int) -> np.ndarray:
    """The Choi matrix of a `ChoiChannel`, from the real and imaginary parts of its factor."""
    left, values, right = np.linalg.svd((parts[0] + 1j * parts[1]).reshape(dim, -1), False)
    rows = (left * (values > 1e-12 * values[0])) @ right
    factor = rows.reshape(dim * dim, dim * dim)
    return factor @ dagger(factor) + kron(np.eye(dim) - rows @ dagger(rows), np.eye(dim) / dim)


class Kind(NamedTuple):
    """A family of channels.

    Attributes:
        choi: The Choi matrix, from the parameters and the input dimension. That of a noise model
            is differentiable. "unitary" and "channel" have other forms for that, in JAX.
        usage: How the command's help writes the noise models of this kind.
    """

    choi: Callable[[Tensor, int], Tensor]
    usage: tuple[str, ...] = ()


KINDS = {
    "choi": Kind(lambda matrix, _: matrix),
    "amplitude-damping": Kind(
        lambda survival, _: relaxation_choi(1 - survival, 0.0, root(survival)),
        ("amplitude-damping:survival=0.5    or error=0.5, as in the next three",),
    ),
    "depolarizing": Kind(depolarizing_choi, ("depolarizing:error=0.1",)),
    "bit-flip": Kind(lambda survival, _: flip_choi(survival, 1), ("bit-flip:error=0.1",)),
    "phase-flip": Kind(lambda survival, _: flip_choi(survival, 3), ("phase-flip:error=0.1",)),
    "pauli": Kind(lambda rates, _: pauli_choi(rates), ("pauli:x=0.01,y=0.01,z=0.05",)),
    "relaxation": Kind(
        lambda rates, _: relaxation_choi(*rates),
        (
            "generalized-amplitude-damping:survival=0.5,excited=0.1",
            "thermal-relaxation:t1=50us,t2=70us,duration=10us",
        ),
    ),
    "photon-loss": Kind(photon_loss_choi, ("photon-loss:error=0.1,dim=10",)),
    "ry": Kind(lambda angle, _: unitary_choi(rotation_y(angle))),
    "unitary": Kind(_exponential_choi),
    "channel": Kind(_factor_choi),
}
