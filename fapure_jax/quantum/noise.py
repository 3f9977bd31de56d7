"""Noise models, and the paper's four. Its parameter p is `survival`, and `error` is 1 − p."""

from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

from fapure_jax.quantum.channel import Channel
from fapure_jax.runtime import as_probability
from fapure_sdp.arguments import as_count
from fapure_sdp.arrays import Tensor, namespace
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION
from fapure_sdp.physics.channels import KINDS

_Maker = TypeVar("_Maker", bound=Callable[..., Channel])

# The functions that make noise, by their names in the command and in study files.
NOISE_MODELS: dict[str, Callable[..., Channel]] = {}
# The types of the models, by their kind.
MODEL_TYPES: dict[str, type["Model"]] = {}


def named(name: str) -> Callable[[_Maker], _Maker]:
    """A decorator that offers a function's noise to the command and to study files."""

    def register(make: _Maker) -> _Maker:
        NOISE_MODELS[name] = make
        return make

    return register


class Model(Channel):
    """A channel of one of the `KINDS`. Its type tells which symmetries hold at all its rates."""

    kind: ClassVar[str]

    def __init_subclass__(cls, **named: Any) -> None:
        super().__init_subclass__(**named)
        if "kind" in vars(cls):
            MODEL_TYPES[cls.kind] = cls

    def choi(self) -> Tensor:
        return KINDS[self.kind].choi(self.parameters, self.dims[0])


class NoiseModel(Model):
    """A model with one strength."""

    @property
    def survival(self) -> Tensor:
        return self.parameters

    def __repr__(self) -> str:
        return f"{type(self).__name__}(survival={self.survival})"


class AmplitudeDamping(NoiseModel):
    kind = "amplitude-damping"


class Depolarizing(NoiseModel):
    kind = "depolarizing"


class BitFlip(NoiseModel):
    kind = "bit-flip"


class PhaseFlip(NoiseModel):
    kind = "phase-flip"


class PhotonLoss(NoiseModel):
    kind = "photon-loss"

    def __repr__(self) -> str:
        return f"PhotonLoss(survival={self.survival}, dim={self.dims[0]})"


@named("amplitude-damping")
def amplitude_damping(*, survival: Any = None, error: Any = None) -> Channel:
    r"""Decay of |1⟩ to |0⟩, with the Kraus operators

    $$K_0 = |0\rangle\langle 0| + \sqrt{p}\,|1\rangle\langle 1|, \qquad
    K_1 = \sqrt{1 - p}\,|0\rangle\langle 1| .$$

    Args:
        survival: p, the probability that |1⟩ stays. This is the paper's parameter.
        error: 1 − p. Give exactly one of the two.

    Examples:
        >>> import fapure_jax as fp
        >>> fp.amplitude_damping(error=0.25)([[0, 0], [0, 1]]).diagonal()
        array([0.25, 0.75])
    """
    return AmplitudeDamping._unchecked(_survival(survival, error), (2, 2))


@named("depolarizing")
def depolarizing(*, survival: Any = None, error: Any = None, dim: int = 2) -> Channel:
    r"""The channel $\rho \mapsto p\,\rho + (1 - p)\,1/d$.

    Args:
        survival: p.
        error: 1 − p. Give exactly one of the two.
        dim: d.

    Examples:
        >>> import fapure_jax as fp
        >>> fp.depolarizing(error=0.5)([[1, 0], [0, 0]]).diagonal()
        array([0.75, 0.25])
    """
    dim = as_count(dim, "dim", least=2, most=MAX_DIMENSION)
    return Depolarizing._unchecked(_survival(survival, error), (dim, dim))


@named("bit-flip")
def bit_flip(*, survival: Any = None, error: Any = None) -> Channel:
    r"""The qubit channel $\rho \mapsto p\,\rho + (1 - p)\,X \rho X$.

    Give exactly one of `survival`, which is p, and `error`, which is 1 − p.

    Examples:
        >>> import fapure_jax as fp
        >>> fp.bit_flip(error=0.25)([[1, 0], [0, 0]]).diagonal()
        array([0.75, 0.25])
    """
    return BitFlip._unchecked(_survival(survival, error), (2, 2))


@named("phase-flip")
def phase_flip(*, survival: Any = None, error: Any = None) -> Channel:
    r"""The qubit channel $\rho \mapsto p\,\rho + (1 - p)\,Z \rho Z$.

    Give exactly one of `survival`, which is p, and `error`, which is 1 − p.

    Examples:
        >>> import fapure_jax as fp
        >>> fp.phase_flip(error=0.25)([[0.5, 0.5], [0.5, 0.5]])[0]
        array([0.5 , 0.25])
    """
    return PhaseFlip._unchecked(_survival(survival, error), (2, 2))


@named("photon-loss")
def photon_loss(*, survival: Any = None, error: Any = None, dim: int) -> Channel:
    r"""Loss of photons from an oscillator. The Kraus operator for the loss of k photons is

    $$K_k = \sum_n \sqrt{\binom{n}{k}\, p^{n - k} (1 - p)^k}\; |n - k\rangle\langle n| .$$

    Args:
        survival: p, the probability that a photon stays.
        error: 1 − p. Give exactly one of the two.
        dim: The cut-off, as a number of levels: the oscillator holds up to `dim` − 1 photons.

    Examples:
        >>> import fapure_jax as fp
        >>> fp.photon_loss(error=0.5, dim=3)([[0, 0, 0], [0, 0, 0], [0, 0, 1]]).diagonal()
        array([0.25, 0.5 , 0.25])
    """
    dim = as_count(dim, "dim", least=2, most=MAX_DIMENSION)
    return PhotonLoss._unchecked(_survival(survival, error), (dim, dim))


def _survival(survival: Any, error: Any) -> Tensor:
    if (survival is None) == (error is None):
        raise InputError("Give exactly one of survival and error (error = 1 − survival).")
    if error is None:
        return as_probability(survival, "survival")
    remainder = 1 - as_probability(error, "error")
    return namespace(remainder).asarray(remainder)
