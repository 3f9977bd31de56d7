"""Trainable pre-processing: each family is a channel for every value of its parameters."""

import abc
import math
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from fapure_jax.quantum.channel import Operation, as_channel
from fapure_jax.quantum.matrix_functions import exponential, normalised_choi
from fapure_jax.quantum.module_leaves import Skeleton, is_double, is_inexact
from fapure_jax.runtime import as_numbers, as_real, is_traced, require
from fapure_sdp.arguments import as_count
from fapure_sdp.arrays import Tensor, projector, spectral
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION
from fapure_sdp.physics.channels import gell_mann, rotation_y, unitary_choi

# Past this, `exponential` is no longer unitary to rounding.
_LARGEST_ANGLE = 4000.0


class Trainable(Operation):
    """A family of channels for `optimize` to search. Subclass it to add your own.

    Its fields are parameters, or Equinox modules such as an MLP, and it must be a channel for every
    value of them. Real and complex numbers are trained; functions, flags, names and whole numbers
    stay fixed. A subclass gives `dims`, the Choi matrix `choi()` (input first) in JAX, and
    `redraw`.

    Examples:
        >>> import fapure_jax as fp
        >>> class PhaseGate(fp.Trainable):
        ...     angle: jax.Array
        ...     dims = (2, 2)
        ...
        ...     def choi(self):
        ...         ket = jnp.array([1, 0, 0, jnp.exp(1j * self.angle)])
        ...         return jnp.outer(ket, ket.conj())
        ...
        ...     def redraw(self, key):
        ...         return PhaseGate(jax.random.uniform(key, maxval=2 * jnp.pi))
        >>> task = fp.GlobalTask(fp.x_states([0.5]), fp.phase_flip(error=0.9))
        >>> round(fp.solve(task, "none", pre=PhaseGate(jnp.array(jnp.pi))).fidelity, 6)
        0.9
    """

    is_channel = True

    @abc.abstractmethod
    def redraw(self, key: PRNGKeyArray) -> Self:
        """A random member of the same family, as a starting point."""

    def canonical(self) -> Self:
        """The same channel, with its parameters in their usual range."""
        return self

    def traceable(self) -> "Trainable":
        leaves = jax.tree.leaves(self)
        if all(map(is_double, leaves)):
            return self
        varies = [is_inexact(leaf) or is_traced(leaf) for leaf in leaves]
        # A whole number, such as a first angle of 0, is a parameter if `redraw` makes it real.
        if any(eqx.is_array_like(leaf) and not is_inexact(leaf) for leaf in leaves):
            drawn = jax.tree.leaves(eqx.filter_eval_shape(self.redraw, jax.random.key(0)))
            if len(drawn) == len(leaves):
                varies = [one or is_inexact(leaf) for one, leaf in zip(varies, drawn, strict=True)]
        skeleton = Skeleton.of(self, varies)
        return Packed(skeleton.parameters(self), skeleton)


class Packed(Trainable):
    """A user's `Trainable` as a pytree of real parameters alone, which every search can take."""

    parameters: dict[str, Tensor]
    skeleton: Skeleton = eqx.field(static=True)

    def module(self) -> Trainable:
        """The user's own module."""
        return self.skeleton.module(self.parameters)

    @property
    def dims(self) -> tuple[int, int]:
        with jax.ensure_compile_time_eval():
            return self.module().dims

    def choi(self) -> Tensor:
        return self.module().choi()

    def redraw(self, key: PRNGKeyArray) -> Self:
        return type(self)(self.skeleton.parameters(self.module().redraw(key)), self.skeleton)

    def canonical(self) -> Self:
        return type(self)(self.skeleton.parameters(self.module().canonical()), self.skeleton)

    def traceable(self) -> Self:
        return self


def unpacked(pre: Any) -> Any:
    """Pre-processing of any form, with each `Packed` module as the user gave it."""

    def is_packed(node: Any) -> bool:
        return isinstance(node, Packed)

    if not any(map(is_packed, jax.tree.leaves(pre, is_leaf=is_packed))):
        return pre
    return jax.tree.map(lambda n: n.module() if is_packed(n) else n, pre, is_leaf=is_packed)


class RotationY(Trainable):
    r"""The trainable qubit rotation $e^{-i \theta Y / 2}$, with `angle` θ in radians.

    Examples:
        >>> import numpy as np
        >>> import fapure_jax as fp
        >>> fp.RotationY(np.pi / 3)([[1, 0], [0, 0]]).diagonal()
        array([0.75, 0.25])
    """

    angle: Float[Tensor, ""]

    def __init__(self, angle: Any = 0.0) -> None:
        self.angle = as_real(angle, "angle")

    @property
    def dims(self) -> tuple[int, int]:
        return 2, 2

    def matrix(self) -> Float[Tensor, "2 2"]:
        """The rotation matrix."""
        return rotation_y(self.angle)

    def choi(self) -> Float[Tensor, "4 4"]:
        return unitary_choi(self.matrix())

    def redraw(self, key: PRNGKeyArray) -> Self:
        angle = jax.random.uniform(key, minval=-np.pi, maxval=np.pi)
        return eqx.tree_at(lambda rotation: rotation.angle, self, angle)

    def canonical(self) -> Self:
        return type(self)(_wrapped(self.angle))

    def __repr__(self) -> str:
        return f"RotationY(angle={_shown(self.angle)})"


class Unitary(Trainable):
    r"""Any trainable unitary $\exp(-i \sum_k \theta_k G_k / 2)$, with Gell-Mann matrices $G_k$.

    `Unitary()` and `Unitary(3)` are the identity on a qubit and on a qutrit.

    Args:
        angles: θ, shape (d² − 1,). For a qubit, the rotation vector about X, Y and Z.
        dim: d, for the identity.

    Examples:
        >>> import fapure_jax as fp
        >>> fp.Unitary([0, 0.5, 0]).dims, fp.Unitary(3).matrix().shape
        ((2, 2), (3, 3))
    """

    angles: Float[Tensor, " d*d-1"]

    def __init__(self, angles: Any = None, *, dim: int | None = None) -> None:
        if isinstance(angles, int | np.integer) and dim is None:
            angles, dim = None, int(angles)
        if dim is not None:
            dim = as_count(dim, "dim", least=2, most=MAX_DIMENSION)
        if angles is None:
            angles = np.zeros((dim or 2) ** 2 - 1)
        angles = as_numbers(angles, "angles")
        dim = dim or min(max(math.isqrt(angles.size + 1), 2), MAX_DIMENSION)
        if angles.shape != (dim**2 - 1,) or angles.dtype.kind == "c":
            raise InputError(
                f"A Unitary of dimension {dim} takes {dim**2 - 1} real angles, got shape "
                f"{angles.shape}. For a fixed unitary matrix, use Channel(matrix)."
            )
        message = f"The angles of a Unitary must have a norm of at most {_LARGEST_ANGLE:g}."
        self.angles = require(angles, (angles**2).sum() <= _LARGEST_ANGLE**2, message)

    @classmethod
    def random(cls, key: PRNGKeyArray | int, dim: int = 2) -> Self:
        """A unitary with normally distributed angles, from a JAX key or a seed."""
        return cls(dim=dim).redraw(_as_key(key))

    @property
    def dims(self) -> tuple[int, int]:
        dim = math.isqrt(self.angles.shape[-1] + 1)
        return dim, dim

    def matrix(self) -> Complex[Array, "d d"]:
        """The unitary matrix."""
        return exponential(jnp.tensordot(self.angles, gell_mann(self.dims[0]), 1))

    def choi(self) -> Complex[Array, "d*d d*d"]:
        return unitary_choi(self.matrix())

    def redraw(self, key: PRNGKeyArray) -> Self:
        angles = 1.5 * jax.random.normal(key, self.angles.shape)
        return eqx.tree_at(lambda unitary: unitary.angles, self, angles)

    def canonical(self) -> Self:
        angle = np.linalg.norm(self.angles)
        if self.dims != (2, 2) or angle <= np.pi:
            return self
        return type(self)(np.asarray(self.angles) * _wrapped(angle) / angle)

    def __repr__(self) -> str:
        return f"Unitary(angles={_shown(self.angles)})"


class ChoiChannel(Trainable):
    r"""Any trainable channel on d levels, with the Choi matrix

    $$J = (T^{-1/2} \otimes 1)\, G G^\dagger\, (T^{-1/2} \otimes 1), \qquad
    T = \mathrm{Tr}_{\mathrm{out}}\, G G^\dagger .$$

    `ChoiChannel()` and `ChoiChannel(3)` are the identity on a qubit and on a qutrit. Where T is
    singular, the inputs that G does not reach are depolarised, so that every G gives a channel.

    Args:
        factor: G, shape (d², d²).
        dim: d, for the identity.

    Examples:
        >>> import fapure_jax as fp
        >>> fp.ChoiChannel.random(7).choi().shape
        (4, 4)
    """

    real: Float[Tensor, "d*d d*d"]
    imag: Float[Tensor, "d*d d*d"]

    def __init__(self, factor: Any = None, *, dim: int = 2) -> None:
        if isinstance(factor, int | np.integer):
            factor, dim = None, int(factor)
        if factor is None:
            dim = as_count(dim, "dim", least=2, most=MAX_DIMENSION)
            factor = projector(np.eye(dim).ravel()) / math.sqrt(dim)
        factor = as_numbers(factor, "factor")
        dim = math.isqrt(math.isqrt(factor.size))
        if factor.shape != (dim**2, dim**2) or not 2 <= dim <= MAX_DIMENSION:
            raise InputError(f"factor must have shape (d², d²), got {factor.shape}.")
        self.real, self.imag = factor.real, factor.imag + 0.0

    @classmethod
    def random(cls, key: PRNGKeyArray | int | np.random.Generator, dim: int = 2) -> Self:
        """A Wishart-distributed channel, from a JAX key, a seed or a NumPy generator."""
        identity = cls(dim=dim)
        if isinstance(key, np.random.Generator):
            real, imag = key.standard_normal((2, dim**2, dim**2))
            return cls(real + 1j * imag)
        return identity.redraw(_as_key(key))

    @classmethod
    def from_channel(cls, channel: Operation) -> Self:
        """The member of this family that equals `channel`."""
        channel = as_channel(channel, "channel")
        if channel.dims[0] != channel.dims[1]:
            raise InputError(f"channel must keep its dimension, got dimensions {channel.dims}.")
        return cls(spectral(np.asarray(channel.choi()), lambda values: values.clip(0) ** 0.5))

    @property
    def dims(self) -> tuple[int, int]:
        dim = math.isqrt(self.real.shape[-1])
        return dim, dim

    def choi(self) -> Complex[Array, "d*d d*d"]:
        return normalised_choi(self.real + 1j * self.imag)

    def redraw(self, key: PRNGKeyArray) -> Self:
        real, imag = jax.random.normal(key, (2, *self.real.shape))
        return eqx.tree_at(lambda channel: (channel.real, channel.imag), self, (real, imag))

    def __repr__(self) -> str:
        return f"ChoiChannel(dim={self.dims[0]})"


def _shown(angles: Tensor) -> Any:
    """Angles to five decimals. Near an optimum, the rest moves a fidelity by about 1e-10."""
    if is_traced(angles) or not isinstance(angles, float | np.ndarray | jax.Array):
        return angles
    return (np.round(np.asarray(angles), 5) + 0.0).tolist()


def _wrapped(angle: Tensor) -> Tensor:
    """The same angle in (−π, π]."""
    return np.pi - (np.pi - angle) % (2 * np.pi)


def _as_key(key: PRNGKeyArray | int) -> PRNGKeyArray:
    if isinstance(key, jax.Array):
        return key
    return jax.random.key(as_count(key, "seed", least=0, most=2**63 - 1))
