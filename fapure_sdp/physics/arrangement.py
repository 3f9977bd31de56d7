"""Noise that is not the same known channel on every copy: `PerCopy`, `Jointly` and `AnyOf`.

Each stands in place of a channel or of measured states, and holds such values as its parts. The
parts are whatever the caller keeps there: channels in a task, and arrays in a `Setup`. Only
`AnyOf` may hold the other two.
"""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Arrangement:
    """Several channels, or sets of measured states, and how they make up the noise on all copies.

    Attributes:
        name: The public function that makes it, and its name in a saved file.
    """

    parts: tuple[Any, ...]
    name: ClassVar[str]

    def __repr__(self) -> str:
        shown = [*map(repr, self.parts[:6]), *(["…"] if len(self.parts) > 6 else [])]
        return f"{self.name}([{', '.join(shown)}])"


@dataclass(frozen=True, eq=False, repr=False)
class PerCopy(Arrangement):
    """One part for each copy, in order."""

    name = "per_copy"


@dataclass(frozen=True, eq=False, repr=False)
class Jointly(Arrangement):
    """One part on all copies together. A task works out `copies` where the user left it open."""

    copies: int | None = None
    name = "jointly"

    def __repr__(self) -> str:
        return f"jointly({self.parts[0]!r})"


@dataclass(frozen=True, eq=False, repr=False)
class AnyOf(Arrangement):
    """One of the parts, the same on every copy, with the probabilities `weights`.

    The parts are called *alternatives*. `weights` is `None` where they are equally likely.
    """

    weights: Tensor = None
    name = "any_of"


def map_parts(function: Callable[[Any], Any], value: Any) -> Any:
    """`value`, with `function` applied once to each distinct channel or set of states in it."""
    images: dict[int, Any] = {}

    def visit(node: Any) -> Any:
        if isinstance(node, Arrangement):
            return dataclasses.replace(node, parts=tuple(map(visit, node.parts)))
        if node is not None and id(node) not in images:
            images[id(node)] = function(node)
        return images.get(id(node))

    return visit(value)


def nodes(values: Iterable[Any]) -> Iterator[Any]:
    """Every arrangement among these values, and everything that it holds."""
    for value in values:
        yield value
        if isinstance(value, Arrangement):
            yield from nodes(value.parts)


def forms_of(values: Iterable[Any]) -> frozenset[str]:
    """The names of the arrangements among these values."""
    return frozenset(node.name for node in nodes(values) if isinstance(node, Arrangement))


def copies_of(values: Iterable[Any]) -> int | None:
    """The number of copies that these values fix, if any. They must agree."""
    counts = {
        len(node.parts) if isinstance(node, PerCopy) else node.copies
        for node in nodes(values)
        if isinstance(node, PerCopy | Jointly)
    }
    counts = sorted(count for count in counts if count is not None)
    if len(counts) > 1:
        raise InputError(
            "per_copy and jointly must agree on the number of copies, but they are for "
            f"{' and '.join(map(str, counts))}."
        )
    return counts[0] if counts else None


def alternatives_of(values: Iterable[Any]) -> tuple[Tensor, list[tuple[Any, ...]]]:
    """The probability of each alternative, and what these values are in each.

    The lists of several `AnyOf` go together by position, and any other value is in all of them.
    """
    values = tuple(values)
    lists = [value for value in values if isinstance(value, AnyOf)]
    count = len(lists[0].parts) if lists else 1
    if any(len(each.parts) != count for each in lists):
        raise InputError(
            "The any_of lists of Alice and Bob go together by position, but they have "
            f"{' and '.join(str(len(each.parts)) for each in lists)} entries."
        )
    weights = next((each.weights for each in lists if each.weights is not None), None)
    chosen = [
        tuple(value.parts[k] if isinstance(value, AnyOf) else value for value in values)
        for k in range(count)
    ]
    return np.full(count, 1 / count) if weights is None else weights, chosen


def on_copy(value: Any, place: int) -> Any:
    """What one copy gets of a value that is plain or a `PerCopy`."""
    return value.parts[place] if isinstance(value, PerCopy) else value


def first_part(value: Any) -> Any:
    """The first channel or set of states in a value, which may be a joint one."""
    return first_part(value.parts[0]) if isinstance(value, Arrangement) else value


def one_copy(size: int, value: Any) -> int:
    """One copy's share of a dimension of `first_part(value)`."""
    while isinstance(value, AnyOf):
        value = value.parts[0]
    return round(size ** (1 / (value.copies or 1))) if isinstance(value, Jointly) else size


def fingerprint(array: Tensor) -> Any:
    """A key that is equal for NumPy arrays of equal entries. A traced one equals only itself."""
    if isinstance(array, np.ndarray):
        return array.shape, (array.astype(complex) + 0.0).tobytes()
    return id(array)


def simplest(value: Any) -> Any:
    """An arrangement of arrays, without the distinctions that make no difference.

    Equality is exact, so nothing is ignored and no bound needs a charge for it.
    """
    if not isinstance(value, Arrangement):
        return value
    parts = tuple(map(simplest, value.parts))
    if isinstance(value, Jointly):
        return parts[0] if value.copies == 1 else value
    # Equal alternatives stay, since those of the other party go with them by position.
    if len(parts) == 1 or (isinstance(value, PerCopy) and len(set(map(fingerprint, parts))) == 1):
        return parts[0]
    return dataclasses.replace(value, parts=parts)
