"""`per_copy`, `jointly` and `any_of`: noise that is not one known channel on every copy."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import jax

from fapure_jax.quantum.states import as_weights
from fapure_sdp.arguments import as_count
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_PARTS
from fapure_sdp.physics.arrangement import (
    AnyOf,
    Arrangement,
    Jointly,
    PerCopy,
    copies_of,
    nodes,
)

jax.tree_util.register_dataclass(PerCopy, ["parts"], [])
jax.tree_util.register_dataclass(Jointly, ["parts"], ["copies"])
jax.tree_util.register_dataclass(AnyOf, ["parts", "weights"], [])


def per_copy(parts: Iterable[Any]) -> PerCopy:
    """A different noise, `pre` or set of measured states for each copy. It sets `copies`.

    Copies that are equal are found and grouped, which makes the program smaller.

    Args:
        parts: One for each copy, in order.

    Examples:
        >>> import fapure_jax as fp
        >>> ages = fp.per_copy([fp.amplitude_damping(survival=p) for p in (0.3, 0.9, 0.6)])
        >>> kept = fp.solve(fp.GlobalTask(fp.bb84(), ages), "none")
        >>> kept.copies, round(kept.fidelity, 6)
        (3, 0.962171)
    """
    return PerCopy(_listed(parts, "per_copy", Arrangement))


def jointly(part: Any, *, copies: int | None = None) -> Jointly:
    """One channel on all copies together, or their measured joint states. It sets `copies`.

    In a distributed task each party's channel acts on its own halves, and joint states of pairs
    are ordered A1 B1 A2 B2.

    Args:
        part: The channel, or one density matrix of all copies for each target.
        copies: Their number. By default it follows from the dimension of the targets; for Haar
            states and "phi+", the copies are the smallest systems that fit.

    Examples:
        >>> import numpy as np
        >>> import fapure_jax as fp
        >>> both_flip = fp.Channel([0.9**0.5 * np.eye(4), 0.1**0.5 * np.eye(4)[::-1]])
        >>> kept = fp.solve(fp.GlobalTask(fp.bb84(), fp.jointly(both_flip)), "none")
        >>> kept.copies, round(kept.fidelity, 6)
        (2, 0.95)
    """
    copies = None if copies is None else as_count(copies, "copies", most=MAX_PARTS)
    return Jointly(_listed([part], "jointly", Arrangement), copies)


def any_of(parts: Iterable[Any], weights: Any = None) -> AnyOf:
    """A noise, or a set of measured states, that is one of these. The protocol is not told which.

    It is the same one on every copy. Lists on both sides of a pair go together by position.

    Args:
        parts: The alternatives. Each may be a `per_copy` or a `jointly`.
        weights: Their relative probabilities; equal by default. `objective="worst"` ignores them.

    Examples:
        >>> import fapure_jax as fp
        >>> drifting = fp.any_of([fp.amplitude_damping(survival=p) for p in (0.3, 0.8)])
        >>> round(fp.solve(fp.GlobalTask(fp.bb84(), drifting), "postp", copies=3).fidelity, 6)
        0.895114
    """
    listed = _listed(parts, "any_of", AnyOf)
    return AnyOf(listed, None if weights is None else as_weights(weights, len(listed), "entry"))


def _listed(parts: Iterable[Any], name: str, refused: type[Arrangement]) -> tuple[Any, ...]:
    if isinstance(parts, str) or not isinstance(parts, Iterable):
        raise InputError(f"{name} takes a list, got {type(parts).__name__}.")
    listed = tuple(part for part, _ in zip(parts, range(MAX_PARTS + 1), strict=False))
    as_count(len(listed), f"The length of the list in {name}", most=MAX_PARTS)
    for part in listed:
        if isinstance(part, refused):
            raise InputError(
                f"{name} cannot hold {part.name}. Only any_of may hold per_copy and jointly."
            )
    return listed


def settled(
    value: Any, sizes: Callable[[Any], tuple[int, ...]], dim: int | None, name: str
) -> tuple[Any, tuple[int, ...]]:
    """A value whose every `Jointly` knows its copies, and the dimensions of one copy in it.

    Args:
        sizes: The dimensions of a part: those of a channel, or that of density matrices.
        dim: What the first of them is for one copy, if the rest of the task tells.
        name: What errors call the value.
    """
    if isinstance(value, Jointly):
        whole = sizes(value.parts[0])
        fitting = [n for n in range(1, whole[0].bit_length()) if all(_root(s, n) for s in whole)]
        wanted = [n for n in fitting if value.copies in (None, n)]
        if value.copies is None and dim is not None:
            wanted = [n for n in wanted if _root(whole[0], n) == dim]
        if not wanted:
            count = "" if value.copies is None else f" {value.copies}"
            each = "" if value.copies or dim is None else f" of dimension {dim}"
            raise InputError(
                f"{name} is jointly of dimension {' → '.join(map(str, whole))}, which is not that "
                f"of{count} copies{each}."
            )
        dims = tuple(_root(size, wanted[-1]) for size in whole)
        return dataclasses.replace(value, copies=wanted[-1]), dims
    if not isinstance(value, Arrangement):
        return value, sizes(value)
    parts, dims = zip(*(settled(part, sizes, dim, name) for part in value.parts), strict=True)
    if len(set(dims)) > 1:
        shown = ", ".join(" → ".join(map(str, each)) for each in sorted(set(dims)))
        raise InputError(f"Every part of {name} must have the same dimensions, got {shown}.")
    value = dataclasses.replace(value, parts=parts)
    copies_of([value])
    return value, dims[0]


def require_filled(value: Any, name: str) -> None:
    """Refuse an arrangement with a part that is `None`."""
    if any(node is None for node in nodes([value])):
        raise InputError(f"{name} must be given for every copy and alternative, but holds None.")


def _root(size: int, copies: int) -> int:
    """The dimension of each of so many equal systems; 0 if they do not make up `size`."""
    root = round(size ** (1 / copies))
    return root if root**copies == size else 0
