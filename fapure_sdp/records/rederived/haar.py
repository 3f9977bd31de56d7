"""All pure qubit states: by quadrature, along chains of levels, or by the spin's multipoles."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from fapure_sdp.records.rederived.cases import (
    EPSILON,
    Found,
    Lagrangian,
    fidelity,
    made_up,
    states_at,
)
from fapure_sdp.records.rederived.channels import (
    best_accepted,
    kraus_tensor,
    most_scored,
    nearest_isometry,
)
from fapure_sdp.records.rederived.spins import bloch_coordinates, ladder, level_weights, spin_levels
from fapure_sdp.records.unreduced.claim import Claim, Noise

# What the lack of a symmetry may cost, if a bound is still to be confirmed.
_MOST_IGNORED = 1e-10
_MOST_COPIES_WITHOUT_SYMMETRY = 220
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def _nodes(degree: int, turns: int) -> tuple[np.ndarray, np.ndarray]:
    """Kets and weights that average this many factors of ψ, if `turns` exceeds that too."""
    heights, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    ground, excited = np.sqrt([(1 + heights) / 2, (1 - heights) / 2])
    phases = np.exp(2j * np.pi * np.arange(turns) / turns)
    kets = np.column_stack([np.repeat(ground, turns), np.outer(excited, phases).ravel()])
    return kets, np.repeat(weights / weights.sum() / turns, turns)


def _noisy(kets: np.ndarray, channel: np.ndarray) -> np.ndarray:
    return np.einsum("si,iajb,sj->sab", kets, channel, kets.conj())


def at_nodes(claim: Claim, degree: int) -> Claim:
    """The claim with a list of states that has the Haar moments up to this degree."""
    kets, weights = _nodes(degree, degree + 1)
    noises = [Noise([_noisy(kets, use) for use in n.uses or ()], n.uses) for n in claim.noises]
    return dataclasses.replace(claim, targets=kets, weights=claim.weights * weights, noises=noises)


def on_chains(
    claim: Claim, points: Mapping[str, np.ndarray], step: Callable[[], object]
) -> Found | None:
    """The bounds under a noise that commutes with phase rotations in the certificate's frames.

    Averaging over the azimuth leaves Ξ with entries between (level k, output 0) and (level k + 1,
    output 1) alone. Without "spans", the protocol is that of a noise which commutes with every
    unitary: it joins the output to each spin, raising or lowering that by a half.
    """
    target, received = map(nearest_isometry, points["frames"])
    [use] = claim.noises[0].uses or []
    frames = target, received.conj(), target.conj(), received
    channel = np.einsum("iajb,iI,aA,jJ,bB->IAJB", use, *frames)
    i, a, j, b = np.indices(channel.shape)
    ignored = max(abs(channel[i - j != a - b]).max() - 8 * EPSILON, 0) * claim.copies
    if ignored > _MOST_IGNORED * claim.success:
        return None
    kets, weights = _nodes(claim.copies + 1, 1)
    states, (ground, excited) = _noisy(kets, channel).mT, abs(kets.T)
    chains = []
    for pairs in range(claim.copies // 2 + 1):
        shares, vectors = spin_levels(states, claim.copies, pairs)
        diagonal = np.einsum("sl,skl->sk", shares, abs(vectors) ** 2)
        beside = np.einsum("sl,skl->sk", shares, vectors[:, :-1] * vectors[:, 1:].conj())
        ends = (weights * [ground**2, excited**2]) @ diagonal
        chains.append((ends, abs((weights * ground * excited) @ beside)))
        step()
    return (_by_points if "spans" in points else _by_coupling)(claim, chains, points)


def _score(ends: np.ndarray, links: np.ndarray, shares: np.ndarray) -> float:
    """That of the Kraus operators √x[k] |0⟩⟨k| + √y[k + 1] |1⟩⟨k + 1|, for the shares (x, y)."""
    return float((ends * shares).sum() + 2 * links @ np.sqrt(shares[0, :-1] * shares[1, 1:]))


def _raised(duals: np.ndarray, ends: np.ndarray, links: np.ndarray) -> np.ndarray:
    """A diagonal Y that is at least `duals`, with Y ⊗ 1 ⪰ Ξ and Y ⪰ 0."""
    duals = np.maximum(duals.clip(0), ends.max(axis=0))
    first, second = (duals - ends[0])[:-1], (duals - ends[1])[1:]
    lack = (np.hypot(first - second, 2 * links) - first - second).clip(0) / 2
    return duals + np.maximum(np.pad(lack, (0, 1)), np.pad(lack, (1, 0)))


def _by_points(
    claim: Claim, chains: list[tuple[np.ndarray, np.ndarray]], points: Mapping[str, np.ndarray]
) -> Found:
    prices = Lagrangian.of(claim, None, float(points["multiplier"]))
    proposed = [np.zeros((3, ends.shape[1])) for ends, _ in chains]
    stored, start = np.vstack([points["shares"], points["duals"]]), 0
    for pairs, first, stop in points["spans"].tolist():
        proposed[pairs][:, first:stop] = stored[:, start : (start := start + stop - first)]
    recovered, accepted, most = np.zeros(1), np.zeros(1), 0.0
    for (ends, links), proposal in zip(chains, proposed, strict=True):
        shares, masses = proposal[:2].clip(0), ends.sum(axis=0)
        shares /= shares.sum(axis=0).clip(1 if claim.success < 1 else 1e-300)
        recovered += _score(ends, links, shares)
        accepted += shares.sum(axis=0) @ masses
        most += _raised(proposal[2], ends + prices.on_accepted * masses, links).sum()
    lower = fidelity(claim, *made_up(claim, recovered, accepted, 0.5))
    return Found(lower, prices.bound(most, claim.success))


def _by_coupling(
    claim: Claim, chains: list[tuple[np.ndarray, np.ndarray]], points: Mapping[str, np.ndarray]
) -> Found:
    prices = Lagrangian.of(claim, None, float(points["multiplier"]))
    masses, scores, most = [], [], 0.0
    for ends, links in chains:
        ones, degree = np.arange(ends.shape[1]), ends.shape[1] - 1
        raising = np.array([ones + 1, degree + 1 - ones]) / (degree + 2)
        lowering = np.array([degree - ones, ones]) / max(degree, 1)
        masses.append(ends.sum())
        scores.append(max(_score(ends, links, raising), _score(ends, links, lowering)))
        # The best Y is the same on every level, and is what the sector earns.
        level = (scores[-1] + prices.on_accepted[0] * masses[-1]) / (degree + 1)
        shifted = ends + prices.on_accepted * ends.sum(axis=0)
        most += _raised(np.full(degree + 1, level), shifted, links).sum()
    lower = best_accepted(np.array(masses), np.array(scores), claim.success)
    return Found(lower, prices.bound(most, claim.success))


def on_sectors(
    claim: Claim,
    sectors: list[tuple[int, np.ndarray, np.ndarray]],
    multiplier: float,
    step: Callable[[], object],
) -> Found | None:
    """The bounds under any noise, from the pairs, the factor and the dual point of whole sectors.

    A state's block is Σ c_l conj(C_lq) T_lq, with the spherical harmonics C of its Bloch vector and
    the spin's tensor operators T. The states are summed in the coefficients, before any matrix.
    """
    copies = claim.copies
    if copies > _MOST_COPIES_WITHOUT_SYMMETRY:
        return None
    nodes = at_nodes(claim, copies + 1)
    assert nodes.targets is not None
    states = states_at(nodes, 0).mT
    kets = np.tile(nodes.targets, (len(nodes.noises), 1))
    # Each target is a sum of the Pauli matrices, with these real weights.
    parts = np.einsum("sa,pab,sb->sp", kets.conj(), _PAULIS / 2, kets).real
    parts *= nodes.weights.reshape(-1, 1)
    moments = _moments(states, parts, copies, [pairs for pairs, _, _ in sectors], step)
    recovered = accepted = covered = most = 0.0
    offset = multiplier * (claim.success < 1)
    for (pairs, factor, dual), moment in zip(sectors, moments, strict=True):
        size = copies - 2 * pairs + 1
        blocks, ones = np.zeros((4, size, size), complex), np.arange(size)
        diagonals = np.flatnonzero(moment.any(axis=(1, 2))).max(initial=0) + 1
        for q, tensors in zip(range(diagonals), _tensor_operators(size - 1), strict=False):
            diagonal = (tensors @ moment[q, q:size]).T
            blocks[:, ones[q:], ones[: size - q]] = diagonal.conj()
            blocks[:, ones[: size - q], ones[q:]] = diagonal
        operator = np.einsum("pij,pab->iajb", blocks, _PAULIS).reshape(2 * size, -1)
        average = np.kron(2 * blocks[0], np.eye(2))
        kraus = kraus_tensor(factor, size, 2).reshape(2 * size, -1)
        recovered += np.vdot(kraus, operator @ kraus).real
        accepted += np.vdot(kraus, average @ kraus).real
        covered += 2 * blocks[0].trace().real
        most += most_scored(operator - offset * average, dual, claim.success < 1)
        step()
    whole = dataclasses.replace(claim, weights=np.ones((1, 1)))
    lower = fidelity(whole, *made_up(whole, np.array([recovered]), np.array([accepted]), 0.5))
    most += max(1 - covered, 0) * max(1 - offset, 0)
    return Found(lower, Lagrangian.of(whole, None, multiplier).bound(most, claim.success))


def _tensor_operators(degree: int) -> Iterator[np.ndarray]:
    """For each q ≥ 0, the entries (k, k + q) of T_lq, in a column for each l from q on.

    They are the unit eigenvectors of the Casimir operator Σ [J_i, [J_i, ·]]. The commutator with
    J₊ leads from each q to the next, which fixes their signs.
    """
    steps, heights = ladder(degree), degree / 2 - np.arange(degree + 1)
    raised = None
    for q in range(degree + 1):
        rows = degree + 1 - q
        diagonal = degree * (degree + 2) / 2 - 2 * heights[:rows] * heights[q:]
        tensors = np.linalg.eigh(np.diag(diagonal) - np.diag(steps[: rows - 1] * steps[q:], -1))[1]
        if raised is not None:
            tensors *= np.sign((tensors * raised[:, 1:]).sum(axis=0))
        yield tensors
        raised = steps[: rows - 1, None] * tensors[1:] - steps[q:, None] * tensors[:-1]


def _moments(
    states: np.ndarray, parts: np.ndarray, copies: int, pairs: list[int], step: Callable[[], object]
) -> np.ndarray:
    """Σ parts · c_l · conj(C_lq) over the states, of shape (sectors, q, l, parts)."""
    top, coordinates = copies - 2 * min(pairs) + 1, np.array(bloch_coordinates(states))
    axial = [next(_tensor_operators(copies - 2 * count)) for count in pairs]
    moments = np.zeros((top, len(pairs), 4, top), complex)
    # States of much the same purity have their weight in the same sectors.
    for chunk in np.array_split(np.argsort(coordinates[0]), len(states) // 512 + 1):
        smaller, polar, azimuth = coordinates[:, chunk]
        radial = np.zeros((top, len(pairs), len(chunk)))
        for k, (count, tensors) in enumerate(zip(pairs, axial, strict=True)):
            weights = level_weights(smaller, copies, count)
            radial[: len(tensors), k] = (weights @ tensors[: weights.shape[1]]).T
        # Past these, a coefficient is no larger than its own rounding.
        is_present = abs(radial).max(axis=2) > EPSILON / 4
        orders = np.flatnonzero(is_present.any(axis=1)).max(initial=0) + 1
        turns = np.exp(-1j * np.outer(azimuth, np.arange(orders)))
        for order, legendre in enumerate(_legendre(orders, polar)):
            present = np.flatnonzero(is_present[order])
            weighted = (radial[order, present, None] * parts[chunk].T).reshape(-1, len(chunk))
            harmonics = np.multiply(turns[:, : order + 1], legendre.T, order="C")
            sums = (weighted @ harmonics.view(float)).view(complex)
            moments[order, present, :, : order + 1] += sums.reshape(-1, 4, order + 1)
        step()
    return moments.transpose(1, 3, 0, 2)


def _legendre(count: int, polar: np.ndarray) -> Iterator[np.ndarray]:
    """For each l, the rows C_lq(θ, 0) for q from 0 to l, with C_l0(0, 0) = 1."""
    cosine, sine = np.cos(polar), np.sin(polar)
    before, now = np.zeros((0, len(polar))), np.ones((1, len(polar)))
    for order in range(1, count + 1):
        yield now
        squares = np.arange(order)[:, None] ** 2
        body = (2 * order - 1) * cosine * now
        body[:-1] -= np.sqrt((order - 1) ** 2 - squares[:-1]) * before
        last = -math.sqrt(1 - 0.5 / order) * sine * now[-1]
        before, now = now, np.vstack([body / np.sqrt(order**2 - squares), last])
