"""A decoder that first measures a syndrome, and then applies one small channel for each outcome.

The measurement is a change of basis and a partition of the levels. Any such decoder is a channel,
so nothing is assumed of the code or the noise. What the measurement destroys is computed, and a
bound on all decoders is charged for it.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fapure_sdp.arrays import dagger
from fapure_sdp.errors import InputError
from fapure_sdp.families.assisted.links import DenseLink, as_choi, conjugation, pairing
from fapure_sdp.families.assisted.network import Slopes
from fapure_sdp.families.assisted.noise_forms import (
    graded_form,
    on_each,
    pauli_form,
    plain_form,
)
from fapure_sdp.families.assisted.points import checked_channel
from fapure_sdp.families.assisted.stabilisers import diagonalisers, stabilisers_of
from fapure_sdp.families.interface import Points
from fapure_sdp.tolerances import ROUNDING


class Encoded(NamedTuple):
    """An ensemble on its way through an encoder and the noise.

    Attributes:
        ensemble: As in `Network`.
        kraus: The encoder's Kraus operators, from the ensemble's span to all uses.
        noise: The transfer matrix of one use.
    """

    ensemble: np.ndarray
    kraus: np.ndarray
    noise: np.ndarray
    uses: int


@dataclass(frozen=True, eq=False)
class Syndromes:
    """The measurement.

    Attributes:
        turn: A unitary on each use, which comes first.
        checks: Pauli strings on qubits, which `diagonalisers` then makes diagonal.
        labels: The outcome that each level then gives.
    """

    turn: np.ndarray
    checks: np.ndarray
    labels: np.ndarray

    @classmethod
    def finest(cls, encoded: Encoded, turn: np.ndarray, checks: Sequence[int]) -> "Syndromes":
        """The finest measurement in this basis that destroys nothing but rounding."""
        unlabelled = cls(turn, np.array(checks, int), np.zeros(0, int))
        span = encoded.kraus.shape[-1]
        generic = np.exp(2j * np.pi * np.random.default_rng(0).random((span, span)))
        weights = abs(unlabelled._received(encoded, generic))
        links = sparse.csr_array(weights > ROUNDING * weights.max())
        return replace(unlabelled, labels=connected_components(links, directed=False)[1])

    @classmethod
    def of(cls, encoded: Encoded) -> "Syndromes":
        """The one with the smallest blocks, among the bases that the noise's symmetry suggests."""
        _, kraus, noise, uses = encoded
        if noise.shape == (4, 4) and (form := pauli_form(noise)).exact:
            checks = stabilisers_of(on_each(form.before, kraus, uses), uses)
            return cls.finest(encoded, dagger(form.after), checks)
        form = graded_form(noise)
        return cls.finest(encoded, dagger((form if form.exact else plain_form(noise)).after), [])

    @classmethod
    def stored(cls, points: Points, dim: int, uses: int) -> "Syndromes":
        """The one in a certificate, for uses that leave the noise with `dim` levels."""
        turn = checked_channel(
            {"turn": np.asarray(points.get("turn", ()))[None]}, "turn", (dim,), dim
        )
        checks, labels = (np.asarray(points.get(name, ())) for name in ("checks", "syndromes"))
        most_checks = uses if dim == 2 else 0
        if turn.shape != (1, dim, dim) or checks.ndim != 1 or len(checks) > most_checks:
            raise InputError("The certificate's turn or checks have the wrong shape.")
        if checks.dtype.kind != "i" or not ((checks >= 0) & (checks < 4**uses)).all():
            raise InputError("The certificate's checks are not Pauli strings.")
        if labels.shape != (dim**uses,) or labels.dtype.kind != "i":
            raise InputError("The certificate must have one whole syndrome for each level.")
        return cls(turn[0], checks, labels)

    def points(self) -> dict[str, np.ndarray]:
        return {"turn": self.turn, "checks": self.checks, "syndromes": self.labels}

    @functools.cached_property
    def groups(self) -> list[np.ndarray]:
        """The levels of each outcome."""
        order = np.argsort(self.labels, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.labels[order])) + 1)

    @property
    def sizes(self) -> list[int]:
        return [len(group) for group in self.groups]

    def blocks(self, encoded: Encoded) -> tuple[list[np.ndarray], float]:
        """The performance operator Ξ of each outcome, and the Frobenius norm of the rest of Ξ."""
        outputs, (rows, columns) = len(encoded.ensemble), self._entries
        entries, outside = np.zeros((len(rows), outputs, outputs), complex), 0.0
        mirror = np.lexsort((rows, columns, self.labels[rows]))
        for d, e in itertools.combinations_with_replacement(range(outputs), 2):
            received = self._received(encoded, encoded.ensemble[d, :, e])
            entries[:, d, e] = received[rows, columns]
            entries[:, e, d] = entries[mirror, d, e].conj()
            if isinstance(received, np.ndarray):
                rest = received[self.labels[:, None] != self.labels]
            else:
                found = received.tocoo()
                rest = found.data[self.labels[found.row] != self.labels[found.col]]
            outside += (1 if d == e else 2) * np.vdot(rest, rest).real
        if not np.imag(entries).any():
            entries = np.real(entries)
        parts = np.split(entries, np.cumsum(np.square(self.sizes))[:-1])
        blocks = [
            part.reshape(n, n, outputs, outputs).transpose(1, 3, 0, 2).reshape(n * outputs, -1)
            for part, n in zip(parts, self.sizes, strict=True)
        ]
        return blocks, float(np.sqrt(outside))

    def slopes(self, encoded: Encoded, chois: Sequence[np.ndarray], in_noise: bool) -> Slopes:
        """Those of the score of these channels. That in the noise is slow, and so optional."""
        ensemble, kraus, noise, uses = encoded
        turn = conjugation(self.turn)
        link = DenseLink(turn @ noise, uses)
        whole, encoder = np.zeros(ensemble.shape, complex), np.zeros(kraus.shape, complex)
        channel = np.zeros(noise.shape, complex)
        for d, e, effect in self._effects(chois, uses):
            effect = effect[None, :, :, None]
            pulled = link.backward(effect)[0, :, :, 0] @ kraus.conj()
            whole[d, :, e] = (kraus.mT @ pulled).sum(axis=0)
            encoder += 2 * pulled @ ensemble[d, :, e].T
            if in_noise:
                channel += link.slope(_sent(kraus, ensemble[d, :, e])[None, :, :, None], effect)
        return Slopes(whole, as_choi(turn.T @ channel) if in_noise else None, encoder)

    def choi(self, chois: Sequence[np.ndarray], uses: int) -> np.ndarray:
        """The Choi matrix of the whole decoder."""
        levels, outputs = len(self.labels), len(chois[0]) // self.sizes[0]
        link = DenseLink(conjugation(self.turn), uses)
        whole = np.zeros((levels, outputs) * 2, complex)
        for d, e, effect in self._effects(chois, uses):
            whole[:, d, :, e] = link.backward(effect[None, :, :, None])[0, :, :, 0]
        return whole.reshape(levels * outputs, -1)

    @functools.cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the entries of all blocks, one block after the other."""
        rows = np.concatenate([np.repeat(group, len(group)) for group in self.groups])
        return rows, np.concatenate([np.tile(group, len(group)) for group in self.groups])

    def _received(self, encoded: Encoded, operator: np.ndarray) -> np.ndarray | sparse.csr_array:
        """An operator on the encoder's input, as it reaches the partition of the levels."""
        _, kraus, noise, uses = encoded
        noise, levels = conjugation(self.turn) @ noise, len(self.turn) ** uses
        filled = np.flatnonzero(abs(kraus).any(axis=(0, 2)))
        spread = (np.count_nonzero(noise) / noise.shape[1]) ** uses
        if len(filled) ** 2 * spread < levels**2 / 8:
            image = _through_sparsely(noise, uses, filled, _sent(kraus[:, filled], operator))
        else:
            link = DenseLink(noise, uses)
            image = link.forward(_sent(kraus, operator)[None, :, :, None])[0, :, :, 0]
        return _conjugated(diagonalisers(self.checks, uses), image)

    def _effects(
        self, chois: Sequence[np.ndarray], uses: int
    ) -> Iterator[tuple[int, int, np.ndarray]]:
        """For each pair of outputs, that part of the decoder's Choi matrix after the turn."""
        outputs = len(chois[0]) // self.sizes[0]
        tensors = [c.reshape((len(c) // outputs, outputs) * 2) for c in chois]
        unitaries = [unitary.T for unitary in diagonalisers(self.checks, uses)[::-1]]
        for d, e in itertools.product(range(outputs), repeat=2):
            effect = np.zeros((len(self.labels),) * 2, complex)
            effect[self._entries] = np.concatenate([t[:, d, :, e].ravel() for t in tensors])
            yield d, e, np.asarray(_conjugated(unitaries, effect))


def _sent(kraus: np.ndarray, operator: np.ndarray) -> np.ndarray:
    return np.hstack(list(kraus @ operator)) @ dagger(np.hstack(list(kraus)))


def _conjugated(
    unitaries: Sequence[sparse.sparray], operator: np.ndarray | sparse.csr_array
) -> np.ndarray | sparse.csr_array:
    """U X U†, for the product U of these, of which the first acts first."""
    if not unitaries:
        return operator
    matrix = operator if isinstance(operator, np.ndarray) else operator.toarray()
    for _ in range(2):
        for unitary in unitaries:
            matrix = unitary @ matrix
        matrix = np.ascontiguousarray(dagger(matrix))
    return matrix


def _through_sparsely(
    noise: np.ndarray, uses: int, filled: np.ndarray, operator: np.ndarray
) -> sparse.csr_array:
    """The image of an operator on the levels `filled`. With its entries in a matrix whose rows
    belong to one half of the uses, the noise is one sparse product from each side."""
    received, sent = np.sqrt(noise.shape).round().astype(int)
    halves = uses // 2, uses - uses // 2
    left, right = (
        functools.reduce(sparse.kron, [sparse.coo_array(noise)] * half, sparse.eye_array(1))
        for half in halves
    )
    high, low = np.divmod(filled, sent ** halves[1])
    places = [
        pairing((sent**2,) * half)[1][(part[:, None] * sent**half + part).ravel()]
        for part, half in zip((high, low), halves, strict=True)
    ]
    entries = sparse.csr_array(
        (operator.ravel(), tuple(places)), tuple(sent ** (2 * half) for half in halves)
    )
    image = sparse.coo_array(sparse.csr_array(left) @ entries @ sparse.csr_array(right.T))
    (top, front), (bottom, back) = (
        np.divmod(pairing((received**2,) * half)[0][place], received**half)
        for place, half in zip(image.coords, halves, strict=True)
    )
    width = received ** halves[1]
    coordinates = top * width + bottom, front * width + back
    return sparse.csr_array((image.data, coordinates), shape=(received**uses,) * 2)
