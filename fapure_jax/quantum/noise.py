"""The paper's four noise models. Its parameter p is `survival`, and `error` is 1 − p."""

from typing import Any

from fapure_jax.quantum.channel import Channel
from fapure_jax.runtime import as_probability
from fapure_sdp.arguments import as_count
from fapure_sdp.arrays import Tensor, namespace
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION
from fapure_sdp.physics.channels import damping_choi, depolarizing_choi, flip_choi


class NoiseModel(Channel):
    """A channel with one strength. Its type tells which symmetries hold at every strength."""

    @property
    def survival(self) -> Tensor:
        return self.parameters

    def __repr__(self) -> str:
        return f"{type(self).__name__}(survival={self.survival})"


class AmplitudeDamping(NoiseModel):
    def choi(self) -> Tensor:
        return damping_choi(self.survival)


class Depolarizing(NoiseModel):
    def choi(self) -> Tensor:
        return depolarizing_choi(self.survival, self.dims[0])


class BitFlip(NoiseModel):
    def choi(self) -> Tensor:
        return flip_choi(self.survival, 1)


class PhaseFlip(NoiseModel):
    def choi(self) -> Tensor:
        return flip_choi(self.survival, 3)


def amplitude_damping(*, survival: Any = None, error: Any = None) -> Channel:
    """|1⟩ stays with probability `survival`, and decays to |0⟩ with probability `error`.

    >>> amplitude_damping(error=0.25)([[0, 0], [0, 1]]).diagonal()
    array([0.25, 0.75])
    """
    return AmplitudeDamping._unchecked(_survival(survival, error), (2, 2))


def depolarizing(*, survival: Any = None, error: Any = None, dim: int = 2) -> Channel:
    """ρ ↦ survival · ρ + error · 1/dim."""
    dim = as_count(dim, "dim", least=2, most=MAX_DIMENSION)
    return Depolarizing._unchecked(_survival(survival, error), (dim, dim))


def bit_flip(*, survival: Any = None, error: Any = None) -> Channel:
    """ρ ↦ survival · ρ + error · XρX."""
    return BitFlip._unchecked(_survival(survival, error), (2, 2))


def phase_flip(*, survival: Any = None, error: Any = None) -> Channel:
    """ρ ↦ survival · ρ + error · ZρZ."""
    return PhaseFlip._unchecked(_survival(survival, error), (2, 2))


def _survival(survival: Any, error: Any) -> Tensor:
    if (survival is None) == (error is None):
        raise InputError("Give exactly one of survival and error (error = 1 − survival).")
    if error is None:
        return as_probability(survival, "survival")
    remainder = 1 - as_probability(error, "error")
    return namespace(remainder).asarray(remainder)
