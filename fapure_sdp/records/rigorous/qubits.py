"""Post-processing of independent qubit copies, whichever program proposed its points."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from fapure_sdp.arrays import projector
from fapure_sdp.families.interface import Points
from fapure_sdp.records.rederived.channels import kraus_tensor
from fapure_sdp.records.rederived.qubits import stored_sectors
from fapure_sdp.records.rigorous import balls
from fapure_sdp.records.rigorous.balls import Balls
from fapure_sdp.records.rigorous.choi import branch, feasible_dual, lagrangian, most_scored, scores
from fapure_sdp.records.rigorous.enclosure import Unproven
from fapure_sdp.records.rigorous.judging import Sides, attained, bounded, or_thinned
from fapure_sdp.records.rigorous.spin_sectors import Sectors
from fapure_sdp.records.rigorous.stated import Stated

MOST_COPIES = 64
# The inputs of the largest block. Two groups of 15 copies have this many.
_MOST_INPUTS = 256
_PROGRAMS = None, "outputs", "sectors", "cyclic", "phase", "unitary", "groups", "truncated"


class Proposal(NamedTuple):
    """One sector's part of a certificate, in floating point.

    Attributes:
        kraus: K, for the Choi matrix K K† of its success on the whole sector.
        dual: Y, on the subspace.
        basis: The subspace, as orthonormal columns.
    """

    kraus: np.ndarray
    dual: np.ndarray
    basis: np.ndarray


def sector_groups(task: Stated, layout: Mapping[str, Any]) -> list[Sequence[int]]:
    """The groups of copies that a decoder's certificate has spins for; none if it has no such form,
    or is out of reach."""
    has_qubit_targets = task.dim == 2 or (task.targets is not None and task.outputs == 1)
    if task.distributed or task.received != 2 or not has_qubit_targets:
        return []
    groups = [*layout.get("groups", [range(layout.get("used", task.copies))])]
    is_small = math.prod(len(group) + 1 for group in groups) <= _MOST_INPUTS
    is_known = layout.get("program") in _PROGRAMS
    return groups if is_known and is_small and sum(map(len, groups)) <= MOST_COPIES else []


def qubit_sides(
    task: Stated, layout: Mapping[str, Any], points: Points, step: Callable[[], object]
) -> Sides:
    """Both bounds, for a certificate that has `sector_groups`."""
    name, groups = layout.get("program"), sector_groups(task, layout)
    used = sum(map(len, groups))
    if sorted(place for group in groups for place in group) != [*range(used)]:
        raise Unproven("its certificate's groups are not the first copies, each once")
    task = task.with_drift(task.unlikeness(groups if used == task.copies else [range(task.copies)]))
    sectors = Sectors(task, groups, _frames(task, points))
    average, levels = functools.cache(lambda: sectors.blocks(task.weights, step)), sectors.levels
    prices, multiplier = points.get("prices"), float(points.get("multiplier", 0.0))

    def blocks(weights: Balls) -> list[Balls]:
        return average() if weights is task.weights else sectors.blocks(weights, step)

    if name == "unitary":
        proposals = dict(_covariant([*map(balls.floats, average())], task.success))
    else:
        proposals = dict(_chains(points, used) if name == "phase" else _stored(sectors, points))

    def of_scaled(task: Stated, scale: float) -> arb:
        chois = {
            k: branch(balls.gram(each.kraus * scale**0.5), levels) for k, each in proposals.items()
        }

        def run(weights: Balls) -> tuple[arb, arb]:
            operators = blocks(weights)
            found = [scores(choi, operators[k], levels) for k, choi in chois.items()]
            recovered, accepted = np.array(found, object).sum(axis=0)
            return recovered, accepted

        return attained(task, run)

    def support(on_recovered: Balls, on_accepted: Balls) -> arb:
        if prices is None:
            rewarded, accepted = average(), [block * -multiplier for block in average()]
        else:
            rewarded = blocks(on_recovered)
            is_free = all(weight == 0 for weight in on_accepted.flat)
            accepted = [0 * block for block in rewarded] if is_free else blocks(on_accepted)
        total = arb(0)
        for k, parts in enumerate(zip(rewarded, accepted, strict=True)):
            total += _most_in_sector(sectors, lagrangian(*parts, levels), proposals.get(k))
            step()
        return total

    def upper() -> arb:
        bounds = [bounded(task, support, prices, multiplier)] if used == task.copies else []
        if task.targets is not None and len(groups) == 1:
            bounds.append(_told_the_state(sectors))
        if not bounds:
            raise Unproven("its dual point is for fewer copies than it has")
        return balls.least(bounds)

    return Sides(lambda: or_thinned(task, of_scaled), upper)


def _frames(task: Stated, points: Points) -> tuple[Balls, Balls]:
    """The bases of the output and of a transposed copy in which the points are stored."""
    if "frames" not in points:
        return balls.exact(np.eye(task.dim)), balls.qubit_unitary(points.get("frame", np.eye(2)))
    target, received = points["frames"]
    return balls.qubit_unitary(target), balls.qubit_unitary(received.conj())


def _most_in_sector(sectors: Sectors, operator: Balls, proposal: Proposal | None) -> arb:
    """A bound on one sector's share of the Lagrangian. A dual point is 0 off its subspace."""
    size, may_fail = len(operator) // sectors.levels, sectors.task.success < 1
    dual = np.zeros((size, size))
    if proposal is not None and proposal.basis.size:
        basis, lifted = proposal.basis, np.kron(proposal.basis, np.eye(sectors.levels))
        inside = lifted.conj().T @ balls.floats(operator) @ lifted
        dual = feasible_dual(inside, proposal.dual, 0 * proposal.dual if may_fail else None)
        dual = basis @ dual @ basis.conj().T
    return most_scored(operator, dual, balls.exact(0 * dual) if may_fail else None)


def _stored(sectors: Sectors, points: Points) -> Iterator[tuple[int, Proposal]]:
    """Each block's number and its proposal. With one group, the number counts the singlet pairs."""
    stored = stored_sectors(points, len(sectors.groups[0]))
    if len(sectors.groups) > 1:
        blocks = range(math.prod(len(group) // 2 + 1 for group in sectors.groups))
        stored = ((k, points[f"factor {k}"], points[f"dual {k}"], None) for k in blocks)
    for number, factor, dual, basis in stored:
        basis = np.eye(len(dual)) if basis is None else basis
        kraus = np.tensordot(basis, kraus_tensor(factor, len(dual), sectors.levels), 1)
        is_used = basis.any(axis=0)
        dual, basis = dual[np.ix_(is_used, is_used)], basis[:, is_used]
        yield number, Proposal(kraus.reshape(len(basis) * sectors.levels, -1), dual, basis)


def _chains(points: Points, copies: int) -> Iterator[tuple[int, Proposal]]:
    """The Kraus operators √x[k] |0⟩⟨k| + √y[k + 1] |1⟩⟨k + 1| of the shares x and y."""
    start = 0
    for pairs, first, stop in points["spans"].tolist():
        levels, own = np.arange(first, stop), slice(start, start := start + stop - first)
        shares, size = points["shares"][:, own].clip(0), copies - 2 * pairs + 1
        kraus = np.zeros((size, 2, size + 1))
        kraus[levels, 0, levels + 1], kraus[levels, 1, levels] = np.sqrt(
            shares / shares.sum(axis=0).clip(1)
        )
        dual = np.diag(points["duals"][own])
        yield pairs, Proposal(kraus.reshape(2 * size, -1), dual, np.eye(size)[:, levels])


def _covariant(blocks: Sequence[np.ndarray], success: float) -> Iterator[tuple[int, Proposal]]:
    """Under depolarising noise a block has two eigenspaces, and the best channel fills the top one.

    The sectors with the best fidelities are accepted until they make up the success.
    """
    spectra = [np.linalg.eigh(block) for block in blocks]
    masses = [max(values.sum(), 1e-300) for values, _ in spectra]
    fidelities = [s[0][-1] * len(s[0]) / 2 / mass for s, mass in zip(spectra, masses, strict=True)]
    left = success if success < 1 else np.inf
    for pairs in np.argsort(fidelities)[::-1].tolist():
        (values, vectors), size = spectra[pairs], len(blocks[pairs]) // 2
        is_flat = values[-1] - values[0] <= 1e-12 * abs(values[-1])
        top = vectors if is_flat else vectors[:, 2 * values > values[0] + values[-1]]
        share, left = np.clip(left / masses[pairs], 0, 1), left - masses[pairs]
        kraus = top * np.sqrt(share * size / top.shape[1])
        yield pairs, Proposal(kraus, np.zeros((size, size)), np.eye(size))


def _told_the_state(sectors: Sectors) -> arb:
    """The bound for a protocol that is told which of the distinct noisy states it has."""
    task = sectors.task
    assert task.targets is not None
    states = np.concatenate([noise.states[0] for noise in task.noises if noise.states])
    keys = balls.floats(states).reshape(len(states), -1).round(13) + 0.0
    _, firsts, labels, counts = np.unique(keys, True, True, True, axis=0)
    if len(firsts) == len(states):
        return arb(1)
    kets = np.tile([*map(sectors.target, task.targets)], (len(task.noises), 1))
    weights = task.weights.ravel()
    spread = balls.greatest(map(balls.trace_distance, states, states[firsts[labels]]))
    masses, bests = [], []
    for members in np.split(np.argsort(labels), np.cumsum(counts)[:-1]):
        reward = np.tensordot(weights[members], projector(kets[members]), 1)
        masses.append(weights[members].sum())
        bests.append(balls.deficit(-reward))
    # Any level gives a bound. The best is the fidelity of the last state that is accepted.
    rounded = np.array([bests, masses], object).astype(float)
    fidelities = rounded[0] / rounded[1].clip(1e-300)
    order = np.argsort(-fidelities)
    last = min(np.searchsorted(np.cumsum(rounded[1, order]), task.success), len(order) - 1)
    level = arb(float(fidelities[order[last]]))
    gain = sum((best - level * mass).max(0) for best, mass in zip(bests, masses, strict=True))
    return level + (gain + (1 + level) * (task.drift + task.copies * spread)) / task.success
