"""The values that one ingredient of a study takes, stacked so that batches are cheap to gather."""

import dataclasses
import hashlib
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, Self

import jax
import numpy as np

from fapure_jax.quantum.preprocessing import Packed
from fapure_jax.studies.axes import Axis
from fapure_sdp.arguments import as_count
from fapure_sdp.circuits.hardware import Hardware
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.limits import MAX_STUDY_TASKS, memory_budget


@dataclasses.dataclass(frozen=True)
class Ingredient:
    """One pytree for each position along a few of the study's axes.

    Attributes:
        kinds: For each position, its stack. Values of one kind differ only in their numbers.
        rows: For each position, its row in that stack.
        stacks: Pytrees whose arrays have a leading axis, or the error of an invalid value.
    """

    axes: tuple[str, ...]
    kinds: np.ndarray
    rows: np.ndarray
    stacks: list[Any]

    @classmethod
    def of_numbers(cls, axes: tuple[str, ...], numbers: np.ndarray) -> Self:
        rows = np.arange(numbers.size).reshape(numbers.shape)
        return cls(axes, np.zeros(numbers.shape, int), rows, [numbers.ravel()])

    @classmethod
    def build(cls, axes: Mapping[str, Axis], make: Callable[..., Any]) -> Self:
        """The values `make(**point)` at each point of these axes."""
        shape = tuple(len(axis.values) for axis in axes.values())
        what = f"The number of combinations of {', '.join(axes)}"
        count = as_count(math.prod(shape), what, most=MAX_STUDY_TASKS)
        kinds, rows = np.zeros((2, count), int)
        piles: dict[Any, _Pile] = {}
        room = memory_budget() / 4
        for position, point in enumerate(itertools.product(*(a.values for a in axes.values()))):
            try:
                value = make(**dict(zip(axes, point, strict=True)))
            except InputError as error:
                value = str(error)
                signature, leaves = value, []
            else:
                leaves, structure = jax.tree.flatten(value)
                leaves = [np.asarray(leaf) if _is_number(leaf) else leaf for leaf in leaves]
                signature = structure, tuple(map(_form, leaves))
            if signature not in piles:
                piles[signature] = _Pile(len(piles), signature, leaves)
            pile = piles[signature]
            kinds[position], rows[position] = pile.kind, pile.height
            if pile.add(leaves) * (count - position) > room:
                raise LimitError(f"{what} is {count:,}: too many to hold their states in memory.")
        stacks = [pile.stack() for pile in piles.values()]
        return cls(tuple(axes), kinds.reshape(shape), rows.reshape(shape), stacks)

    def take(self, positions: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> Any:
        """The values at positions of one kind, stacked to `shape`. Invalid ones raise."""
        index = tuple(positions[name] for name in self.axes)
        stack = self.stacks[np.ravel(self.kinds[index])[0]]
        if isinstance(stack, InputError):
            raise InputError(str(stack))
        return take_rows(stack, np.broadcast_to(self.rows[index], shape))

    def describe(self) -> Any:
        """JSON that tells this ingredient from any other: its one value, or else a digest."""
        if not self.axes:
            return _describe(self.take({}, ()))
        contents = [_describe(stack) for stack in self.stacks], self.kinds.tolist()
        return {"axes": list(self.axes), "sha256": _digest(repr(contents).encode())}


def take_rows(tree: Any, rows: Any) -> Any:
    """Index the leading axis of every array in a pytree."""
    return jax.tree.map(lambda leaf: np.asarray(leaf[rows]) if _is_number(leaf) else leaf, tree)


class _Pile:
    """Values of one kind, kept as bytes while they are collected."""

    def __init__(self, kind: int, signature: Any, leaves: list[Any]) -> None:
        self.kind, self.signature, self.first = kind, signature, leaves
        self.buffers = [bytearray() for _ in leaves]
        self.height = 0

    def add(self, leaves: list[Any]) -> int:
        """Append one value, and return its size in bytes."""
        self.height += 1
        size = 0
        for buffer, leaf in zip(self.buffers, leaves, strict=True):
            if _is_number(leaf):
                buffer += leaf.tobytes()
                size += leaf.nbytes
        return size

    def stack(self) -> Any:
        if isinstance(self.signature, str):
            return InputError(self.signature)
        return self.signature[0].unflatten(
            np.frombuffer(buffer, leaf.dtype).reshape(self.height, *leaf.shape)
            if _is_number(leaf)
            else leaf
            for buffer, leaf in zip(self.buffers, self.first, strict=True)
        )


def _is_number(leaf: Any) -> bool:
    """Whether a leaf may vary within a batch. Strings and integers fix a program's shape."""
    return isinstance(leaf, np.ndarray | np.inexact | float | complex | jax.Array)


def _form(leaf: Any) -> Any:
    return (leaf.shape, leaf.dtype) if _is_number(leaf) else leaf


def _describe(value: Any) -> Any:
    if isinstance(value, Packed):
        return _describe(jax.tree.map(_plain, value.module()))
    if isinstance(value, Hardware):
        return value.stored()
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"kind": type(value).__name__} | _describe(fields)
    if isinstance(value, dict):
        return {str(name): _describe(item) for name, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return [_describe(item) for item in value]
    if isinstance(value, np.ndarray):
        # Rounded, so that a study resumes on a machine whose last digits differ.
        rounded = np.round(value, 12) + 0.0
        if value.size <= 32 and value.dtype.kind != "c":
            return np.asarray(rounded).tolist()
        return {"shape": list(value.shape), "sha256": _digest(rounded.tobytes())}
    return value if isinstance(value, str | int | None) else type(value).__name__


def _plain(leaf: Any) -> Any:
    """A leaf of a user's module as an array, or a function as its name."""
    if isinstance(leaf, jax.Array):
        is_key = jax.numpy.issubdtype(leaf.dtype, jax.dtypes.prng_key)
        return np.asarray(jax.random.key_data(leaf) if is_key else leaf)
    return getattr(leaf, "__name__", leaf)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
