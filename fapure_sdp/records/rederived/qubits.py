"""Post-processing of qubit copies: read each program's points, as docs/symmetry.md lays them out.

No symmetry of the ensemble is taken on trust. Every state is put into every block, so a cyclic
certificate is only a way to store a channel.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from fapure_sdp.errors import InputError
from fapure_sdp.records.rederived import haar
from fapure_sdp.records.rederived.cases import Found, Lagrangian, group_states, states_at
from fapure_sdp.records.rederived.channels import Block, nearest_isometry, on_blocks, told_the_state
from fapure_sdp.records.rederived.spins import Levels, spin_levels
from fapure_sdp.records.unreduced.claim import Claim

Points: TypeAlias = Mapping[str, np.ndarray]
Step: TypeAlias = Callable[[], object]

MOST_COPIES = 400
# Cases × (copies + 1)², which is about the largest array.
_MOST_ENTRIES = 2.1e7
# Past this many copies, whole sectors of Haar states are not summed state by state.
_FEW_HAAR_COPIES = 24
_PROGRAMS = None, "outputs", "sectors", "cyclic", "phase", "unitary", "groups", "truncated"


def qubit_bounds(
    claim: Claim, layout: Mapping[str, Any], points: Points, step: Step
) -> Found | None:
    """What a certificate of "postp" on independent qubits proves; `None` if it is out of reach."""
    name, used = layout.get("program"), layout.get("used", claim.copies)
    is_qubits = claim.received == 2 and (claim.dim == 2 or claim.targets is not None)
    if name not in _PROGRAMS or not is_qubits or used > MOST_COPIES:
        return None
    if claim.outputs > 1 and claim.dim > 2:
        return None
    if name in ("phase", "unitary"):
        return haar.on_chains(claim, points, step)
    if claim.targets is None:
        is_whole = name in (None, "sectors") and "bases" not in points
        if is_whole and used == claim.copies > _FEW_HAAR_COPIES:
            sectors = zip(_pairs(points, used), *_proposals(points), strict=True)
            return haar.on_sectors(claim, list(sectors), float(points["multiplier"]), step)
        claim = haar.at_nodes(claim, used + claim.outputs)
    if claim.weights.size * (used + 1) ** 2 > _MOST_ENTRIES:
        return None
    assert claim.targets is not None
    kets = _on_outputs(np.tile(claim.targets, (len(claim.noises), 1)), claim.outputs)
    seen, least = kets, np.zeros(len(kets))
    if name == "groups":
        blocks = _of_groups(claim, layout["groups"], points)
    else:
        [states], frame = group_states(claim, [[*range(used)]]), points.get("frame", np.eye(2))
        if name == "cyclic":
            seen, frame = kets @ nearest_isometry(points["frames"][0]).conj(), points["frames"][1]
            frame = frame.conj()
        frame = nearest_isometry(frame)
        blocks = _of_sectors(frame.conj().T @ states.mT @ frame, used, points)
        least = _least_weights(claim, points, is_even=name == "truncated")
    prices = Lagrangian.of(claim, points.get("prices"), float(points.get("multiplier", 0.0)))
    lower, upper = on_blocks(claim, seen, _stepping(blocks, step), prices, least)
    if claim.floors is not None and claim.floors.max() > 1 - 1e-14:
        return Found(lower, None)  # Its dual point holds only on the face that this floor leaves.
    if name in ("groups", "truncated"):
        return Found(lower, upper)
    told = told_the_state(claim, states_at(claim, 0), kets)
    return Found(lower, told if upper is None or used < claim.copies else min(upper, told))


def _stepping(blocks: Iterable[Block], step: Step) -> Iterator[Block]:
    for block in blocks:
        yield block
        step()


def _on_outputs(kets: np.ndarray, outputs: int) -> np.ndarray:
    """The targets on all outputs, in the Dicke basis."""
    if outputs == 1:
        return kets
    ones = np.arange(outputs + 1)
    roots = np.sqrt([float(math.comb(outputs, k)) for k in ones])
    return roots * kets[:, :1] ** (outputs - ones) * kets[:, 1:] ** ones


def _matrices(points: Points, name: str) -> list[np.ndarray]:
    """Arrays that were stored end to end, with their shapes."""
    flat, start, arrays = points[name], 0, []
    for shape in points[f"{name}_shapes"].tolist():
        arrays.append(flat[start : (start := start + math.prod(shape))].reshape(shape))
    return arrays


def _proposals(points: Points) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The factor and the dual point of each block."""
    if "factors" in points:
        return _matrices(points, "factors"), _matrices(points, "duals")
    blocks = range(sum(name.startswith("factor ") for name in points))
    return [points[f"factor {k}"] for k in blocks], [points[f"dual {k}"] for k in blocks]


def _pairs(points: Points, copies: int) -> list[int]:
    """The number of singlet pairs of each block."""
    pairs = points["pairs"].tolist() if "pairs" in points else [*range(copies // 2 + 1)]
    if len(set(pairs) & set(range(copies // 2 + 1))) < len(pairs):
        raise InputError("Its certificate's sectors are not distinct spins of its copies.")
    return pairs


def _least_weights(claim: Claim, points: Points, is_even: bool) -> np.ndarray:
    """For each case, the weight below which the solver says that it dropped levels."""
    weights = claim.weights.ravel()
    orbits = np.arange(len(weights))
    for _ in range(int(points.get("order", 0))):
        orbits = np.minimum(orbits, orbits[points["permutation"]])
    shares = np.bincount(orbits, np.full(len(weights), 1 / len(weights)) if is_even else weights)
    return float(points.get("cutoff", 0.0)) / shares[orbits].clip(0.1 / len(set(orbits)))


def _of_groups(claim: Claim, groups: list[list[int]], points: Points) -> Iterator[Block]:
    groups = [list(places) for places in groups]
    if sum(map(len, groups)) != claim.copies:
        raise InputError("Its certificate's groups leave out a copy.")
    sectors = [
        [spin_levels(states.mT, len(places), pairs) for pairs in range(len(places) // 2 + 1)]
        for states, places in zip(group_states(claim, groups), groups, strict=True)
    ]
    for choice, *proposal in zip(itertools.product(*sectors), *_proposals(points), strict=True):
        yield Block(functools.reduce(Levels.times, choice), *proposal)


def stored_sectors(
    points: Points, copies: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray | None]]:
    """Each sector's singlet pairs, and then the factor, the dual and the basis of its `Block`."""
    order, is_cut = int(points.get("order", 1)), "bases" in points
    rows, bases = (_matrices(points, name) if is_cut else [] for name in ("rows", "bases"))
    proposals = zip(_pairs(points, copies), *_proposals(points), strict=True)
    for k, (pairs, factor, dual) in enumerate(proposals):
        basis, width = None, len(dual.T) * (dual.ndim == 3)
        if is_cut:
            parts = bases[k * order : (k + 1) * order]
            basis = _subspace(rows[k].ravel(), parts, copies - 2 * pairs + 1, width)
        yield pairs, *(_ungraded(factor, dual) if width else (factor, dual)), basis


def _of_sectors(states: np.ndarray, copies: int, points: Points) -> Iterator[Block]:
    for pairs, factor, dual, basis in stored_sectors(points, copies):
        yield Block(spin_levels(states, copies, pairs), factor, dual, basis)


def _subspace(rows: np.ndarray, parts: list[np.ndarray], size: int, width: int) -> np.ndarray:
    """Columns on all Dicke states, from those on each class of `rows`, padded to `width` each."""
    columns, is_used = [], []
    for label, part in enumerate(parts):
        columns.append(np.zeros((size, max(width, part.shape[1])), complex))
        columns[-1][rows[rows % len(parts) == label], : part.shape[1]] = part
        is_used += [k < part.shape[1] for k in range(columns[-1].shape[1])]
    basis = np.hstack(columns)
    if not abs(basis.conj().T @ basis - np.diag(is_used)).max() < 1e-11:
        raise InputError("Its certificate's subspaces are not orthonormal.")
    return basis


def _ungraded(factors: np.ndarray, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole matrices from stacks. Factor q takes the inputs of class q + a to the output a."""
    order, rows, width = factors.shape
    factor = np.zeros((order, rows // 2, 2, order, width), complex)
    for q, output in itertools.product(range(order), range(2)):
        factor[(q + output) % order, :, output, q] = factors[q, output::2]
    dual = np.einsum("qij,qr->qirj", duals, np.eye(order)).reshape(order * rows // 2, -1)
    return factor.reshape(order * rows, -1), dual
