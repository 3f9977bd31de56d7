"""The amplitudes with which a code reaches its decoder, as a sparse linear function of the code.

Write the ensemble as Σ |e_m⟩⟨e_m|, and let E_k be the products of the noise's Kraus operators. For
a code V, the matrix A[(m, k), (y, d)] = Σ_a e_m[d, a] (E_k V)[y, a] gives the decoder R the score
‖A R‖². A is linear in V, and has the same zeros all over a space of codes. For cyclic codes, k and
y are taken to the eigenvectors of the shift, which makes A block diagonal in their momentum.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fapure_jax.search.seesaw.codes.spaces import CodeSpace, digits, shift_orbits
from fapure_sdp.families.assisted.links import as_choi
from fapure_sdp.tolerances import ROUNDING


class Factors(NamedTuple):
    """A code's task, in factors that are as sparse as the task.

    Attributes:
        kraus: The noise's Kraus operators, of shape (count, received, sent).
        ends: The e_m, of shape (count, outputs, codewords).
        offset: What the fidelity has beyond the score, for a part of the ensemble taken out.
    """

    kraus: np.ndarray
    ends: np.ndarray
    offset: float

    @classmethod
    def of(cls, noise: np.ndarray, ensemble: np.ndarray) -> "Factors":
        """From the noise's transfer matrix, and an ensemble as a `Network` takes it."""
        outputs, span = ensemble.shape[:2]
        matrix = ensemble.reshape(outputs * span, -1)
        floor = max(float(np.linalg.eigvalsh(matrix)[0]), 0.0)
        ends = _sparse_factor(matrix - floor * np.eye(len(matrix))).reshape(-1, outputs, span)
        kraus, sent = _sparse_factor(as_choi(noise)), round(noise.shape[1] ** 0.5)
        return cls(kraus.reshape(len(kraus), sent, -1).mT, ends, floor * span)

    @property
    def is_real(self) -> bool:
        return not (np.iscomplexobj(self.kraus) or np.iscomplexobj(self.ends))

    def entries(self, space: CodeSpace, uses: int) -> float:
        """How many terms A has."""
        branches = np.count_nonzero(self.kraus, axis=(0, 1)).astype(float)
        images = branches[digits(len(branches), uses)].prod(axis=1)
        return float(images @ space.pattern @ np.count_nonzero(self.ends, axis=(0, 1)))


class Terms(NamedTuple):
    """For each term of A: its row, level y and output d, and what it takes of which parameter."""

    rows: np.ndarray
    levels: np.ndarray
    outputs: np.ndarray
    parameters: np.ndarray
    amplitudes: np.ndarray


def terms_of(factors: Factors, space: CodeSpace, uses: int) -> tuple[np.ndarray, Terms]:
    """The parameter of each amplitude in a space's pattern, and the terms of A. A parameter is
    the sum of the equal amplitudes of one orbit."""
    count, received, sent = factors.kraus.shape
    span = space.pattern.shape[1]
    states, codewords = np.nonzero(space.pattern)
    firsts = shift_orbits(states, sent, uses)[0] if space.cyclic else states
    keys, parameter = np.unique(firsts * span + codewords, return_inverse=True)
    # One state of each orbit stands for all, as a shift changes no term in the new bases.
    parameters, ends, outputs, amplitudes = _columns(factors.ends, keys % span)
    source, words, levels = np.arange(len(parameters)), *np.zeros((2, len(parameters)), int)
    for site in digits(sent, uses)[keys[parameters] // span].T:
        parent, operator, level, amplitude = _columns(factors.kraus, site[source])
        source, amplitudes = source[parent], amplitudes[parent] * amplitude
        words, levels = words[parent] * count + operator, levels[parent] * received + level
    if space.cyclic:
        words, word_turns, word_orbits = shift_orbits(words, count, uses)
        levels, level_turns, level_orbits = shift_orbits(levels, received, uses)
        periods = np.gcd(word_orbits, level_orbits)
        term, momentum = np.nonzero(periods[:, None] * np.arange(uses) % uses == 0)
        phases = np.exp(2j * np.pi * np.arange(uses) / uses)
        amplitudes = (amplitudes / np.sqrt(word_orbits * level_orbits))[term]
        amplitudes = amplitudes * phases[momentum * (level_turns - word_turns)[term] % uses]
        source = source[term]
        words, levels = words[term] * uses + momentum, levels[term] * uses + momentum
    rows = words * len(factors.ends) + ends[source]
    terms = Terms(numbered(rows), numbered(levels), outputs[source], parameters[source], amplitudes)
    return parameter, _without_twins(terms, factors.is_real)


def numbered(labels: np.ndarray) -> np.ndarray:
    """The labels replaced by 0, 1, … in their order."""
    return np.unique(labels, return_inverse=True)[1]


def components(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The connected part of each vertex, on both sides of the graph with these edges."""
    count = int(left.max()) + 1
    size = count + int(right.max()) + 1
    graph = sparse.csr_array((np.ones(len(left), bool), (left, right + count)), shape=(size, size))
    labels = connected_components(graph, directed=False)[1].astype(int)
    return labels[:count], labels[count:]


def _without_twins(terms: Terms, is_real: bool) -> Terms:
    """One of each set of independent parts of A that differ only in their order or by conjugation,
    weighted for all. They are told by two invariants, at a generic code."""
    rows, levels, outputs, parameters, amplitudes = terms
    part = components(rows, levels)[0]
    real, imaginary = np.random.default_rng(0).standard_normal((2, parameters.max() + 1))
    code = real if is_real else real + 1j * imaginary
    columns = levels * (outputs.max() + 1) + outputs
    matrix = sparse.csr_array((amplitudes * code[parameters], (rows, columns)))
    once = matrix @ (1.0 + np.arange(columns.max() + 1) % (outputs.max() + 1))
    twice = matrix @ (matrix.conj().T @ once)
    marks = np.log([np.bincount(part, abs(image) ** 2) + 1e-300 for image in (once, twice)])
    _, firsts, counts = np.unique(marks.round(9).T @ [1, 1j], return_index=True, return_counts=True)
    weights = np.bincount(firsts, np.sqrt(counts), marks.shape[1])[part[rows]]
    kept = Terms(*(array[weights > 0] for array in terms._replace(amplitudes=amplitudes * weights)))
    return kept._replace(rows=numbered(kept.rows), levels=numbered(kept.levels))


def _columns(stack: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, ...]:
    """The entries in chosen columns of a stack of matrices that are not 0: for each, its place in
    `chosen`, its matrix, its row and its value."""
    column, matrix, row = np.nonzero(stack.transpose(2, 0, 1))
    counts = np.bincount(column, minlength=stack.shape[2])
    parent = np.repeat(np.arange(len(chosen)), counts[chosen])
    entry = (counts.cumsum()[chosen] - counts[chosen].cumsum())[parent] + np.arange(len(parent))
    return parent, matrix[entry], row[entry], stack[matrix, row, column][entry]


def _sparse_factor(matrix: np.ndarray) -> np.ndarray:
    """Rows f with Σ f f† = matrix, by a pivoted Cholesky factorisation, which keeps its zeros."""
    if abs(np.imag(matrix)).max() <= ROUNDING:
        matrix = np.real(matrix)
    rest, rows = matrix * (abs(matrix) > ROUNDING), []
    while np.real(rest.diagonal()).max() > ROUNDING or not rows:
        pivot = int(np.real(rest.diagonal()).argmax())
        rows.append(rest[:, pivot] / np.sqrt(max(rest[pivot, pivot].real, ROUNDING)))
        rest = rest - np.outer(rows[-1], rows[-1].conj())
    return np.array(rows) * (abs(np.array(rows)) > ROUNDING)
