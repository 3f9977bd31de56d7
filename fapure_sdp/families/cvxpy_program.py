"""The unreduced program of a convex class, in cvxpy, as docs/classes.md states it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from fapure_sdp.arrays import apply_choi, ket_power, kron, projector
from fapure_sdp.families.catalogue import Protocol
from fapure_sdp.families.interface import Question
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.full_states import (
    before_channels,
    clean_copies,
    on_one_copy,
    require_channels,
    through_noise,
)
from fapure_sdp.physics.instance import Instance

# cvxpy's maps take about this much for each entry of the Choi matrix, and each case this much more.
_BYTES_PER_ENTRY, _BYTES_PER_CASE = 4000.0, 100.0
# By `Family.definition`, whether a convex class acts before the noise, and whether after it.
CONVEX = {"encoder": (True, False), "decoder": (False, True), "superchannel": (True, True)}


class Definition(NamedTuple):
    """Where a convex class acts, and the `link` of its catalogue entry."""

    before: bool
    after: bool
    link: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class CvxpyProgram:
    """A class of protocols as cvxpy's objects. What is solved with them is not certified.

    Attributes:
        choi: The variable: the protocol's Choi matrix, with its systems ordered as in
            `Result.post`, `Result.encoder` or `Result.superchannel`.
        constraints: Those of the class, and of `success` and `no_harm`.
        objective: A `cvxpy.Maximize` of the fidelity given success: the average or the worst.
        fidelities: For each state, the probability of success with the target. It is real and
            linear in `choi`, unweighted, and not divided by the success. Under an `any_of` it runs
            over the states of each entry in turn. For Haar states its one entry is the average.
        successes: For each state, the probability of success; likewise.
    """

    choi: cp.Variable
    constraints: list[cp.Constraint]
    objective: cp.Maximize
    fidelities: cp.Expression
    successes: cp.Expression


def cvxpy_program(
    entry: Protocol, question: Question, success: float, encoder: np.ndarray | None
) -> CvxpyProgram:
    """The program for a concrete question. `encoder` holds the Kraus operators of a given one."""
    setup, settings, _ = question
    definition = Definition(*CONVEX[entry.family.definition or ""], entry.link)
    inputs = settings.inputs or settings.copies

    def needed(copies: int) -> float:
        size = math.prod(
            map(math.prod, _systems(definition, question.with_settings(copies=copies)))
        )
        cases = 1 if setup.is_haar else len(setup.instance(1).weights)
        return (_BYTES_PER_ENTRY + _BYTES_PER_CASE * cases) * float(size) ** 2

    require_memory(f"The unreduced program of {settings.protocol!r}", settings.copies, needed)
    instance = setup.instance(inputs + settings.outputs - 1)
    first, last = _factors(definition, question, instance, encoder)
    weights, size = instance.weights, first.shape[-1] * last.shape[-1]
    ones = np.broadcast_to(np.eye(last.shape[-1]), last.shape)
    operators = [_products(first, each, weights, setup.is_haar) for each in (last, ones)]
    weights = np.ones(1) if setup.is_haar else weights
    is_real = all(abs(np.imag(operator)).max() < 1e-15 for operator in operators)
    choi = cp.Variable((size, size), "choi", hermitian=True)
    entries = cp.vec(choi, order="C")
    fidelities, successes = (
        cp.real((np.real(o) if is_real else o.conj()).reshape(len(o), -1) @ entries)
        for o in operators
    )
    constraints = _class_constraints(definition, question, choi)
    if question.probabilistic:
        constraints.append((successes if instance.worst else weights @ successes) == success)
    if instance.floors is not None:
        constraints.append(fidelities >= cp.multiply(instance.floors, successes))
    value = cp.min(fidelities) if instance.worst else weights @ fidelities
    return CvxpyProgram(choi, constraints, cp.Maximize(value / success), fidelities, successes)


def _systems(definition: Definition, question: Question) -> list[list[int]]:
    """The local dimensions in A, B, C and D, of which a class that is one channel lacks two."""
    setup, settings, _ = question
    sent, received = setup.parties
    target = sent if setup.distributed else (setup.dim,)
    clean = [] if setup.distributed else [*target] * (settings.inputs or settings.copies)
    before = [clean, [*sent] * settings.copies]
    after = [[*received] * settings.copies, [*target] * settings.outputs]
    return [
        *(before if definition.before else [[], []]),
        *(after if definition.after else [[], []]),
    ]


def _factors(
    definition: Definition, question: Question, instance: Instance, encoder: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each case's performance operator as two factors: that on the last system, and the rest."""
    setup, settings, _ = question
    copies, inputs = settings.copies, settings.inputs or settings.copies
    targets = projector(ket_power(instance.targets, settings.outputs))
    if not definition.before and encoder is None:
        return instance.received(copies).mT, targets
    clean = clean_copies(instance, inputs)
    if encoder is not None:
        columns = encoder.mT.reshape(len(encoder), -1)
        sent = apply_choi(columns.T @ columns.conj(), clean)
        return through_noise(instance, sent, copies).mT, targets
    uses = require_channels(instance).uses(copies)
    if not definition.after:
        kept = instance.grouped(1)[int(instance.best_group())].places[0]
        return clean.mT, before_channels(uses, on_one_copy(targets, kept, copies))
    uses = np.repeat(uses, len(targets) // len(uses), axis=0).mT
    return uses if setup.distributed else kron(clean.mT, uses), targets


def _products(
    first: np.ndarray, last: np.ndarray, weights: np.ndarray, averaged: bool
) -> np.ndarray:
    """first ⊗ last in each case, or only its average."""
    if not averaged:
        return kron(first, last)
    total = np.einsum("s,sij,sab->iajb", weights, first, last, optimize=True)
    return total.reshape(1, first.shape[-1] * last.shape[-1], -1)


def _class_constraints(
    definition: Definition, question: Question, choi: cp.Variable
) -> list[cp.Constraint]:
    setup, settings, probabilistic = question
    systems = _systems(definition, question)
    a, b, c, d = map(math.prod, systems)
    constraints: list[cp.Constraint] = [choi >> 0]
    marginal = _traced(choi, (a * b * c, d), 1) if definition.after else choi
    if setup.distributed and not settings.as_written:
        constraints.append(_transposed(choi, [n for system in systems for n in system]) >> 0)
    if not definition.before:
        failure = -marginal + np.eye(c)
        if probabilistic and settings.ppt_failure:
            constraints.append(_transposed(failure, systems[2]) >> 0)
        return [*constraints, failure >> 0 if probabilistic else failure == 0]
    encoder = _traced(marginal, (a * b, c), 1) / c if definition.after else choi
    constraints.append(_traced(encoder, (a, b), 1) == np.eye(a))
    if definition.after:
        constraints.append(marginal == cp.kron(encoder, np.eye(c)))
    if "ppt" in definition.link:
        constraints.append(_transposed(choi, [a * b, c * d]) >> 0)
    if "ns" in definition.link and a > 1:
        silent = cp.kron(np.eye(a) / a, _traced(choi, (a * b, c * d), 0))
        constraints.append(_traced(choi, (a, b, c * d), 1) == silent)
    return constraints


def _transposed(matrix: cp.Expression, dims: list[int]) -> cp.Expression:
    """The transpose of every second system: those of Bob, or the half after the noise."""
    count, size = len(dims), math.prod(dims)
    places = np.arange(size * size).reshape(*dims, *dims)
    for system in range(1, count, 2):
        places = places.swapaxes(system, count + system)
    return cp.reshape(cp.vec(matrix, order="C")[places.ravel()], (size, size), order="C")


def _traced(matrix: cp.Expression, dims: tuple[int, ...], system: int) -> cp.Expression:
    """The trace over one system, as one sparse map. That of cvxpy has a term for each level."""
    size = math.prod(dims)
    places = np.arange(size * size).reshape(*dims, *dims)
    terms = places.diagonal(axis1=system, axis2=len(dims) + system).reshape(-1, dims[system])
    rows = np.repeat(np.arange(len(terms)), dims[system])
    summing = sparse.csr_array((np.ones(terms.size), (rows, terms.ravel())), (len(terms), size**2))
    return cp.reshape(summing @ cp.vec(matrix, order="C"), (size // dims[system],) * 2, order="C")
