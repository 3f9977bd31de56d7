"""PPT post-processing by its definition, on full matrices: the best map, and the check of one."""

import functools
from typing import NamedTuple

import cvxpy as cp
import numpy as np


class Cases(NamedTuple):
    """The projectors on the targets, the states of all pairs, and each system's dimension."""

    targets: list
    states: list
    weights: np.ndarray
    dims: list
    floors: np.ndarray | None


def cases_of(result):
    settings = result.settings
    one = result.task.setup(result.pre, wanted=settings.wanted).instance(1)
    kets = [functools.reduce(np.kron, [ket] * settings.outputs) for ket in one.targets]
    dims = [*one.parties.received * settings.copies, *one.parties.sent * settings.outputs]
    targets = [np.outer(ket, ket.conj()) for ket in kets]
    return Cases(targets, list(one.received(settings.copies)), one.weights, dims, one.floors)


def bob_transposed(matrix, dims):
    """For an array or a cvxpy expression, on systems that alternate between Alice and Bob."""
    count, size = len(dims), matrix.shape[0]
    axes = [k + count * (k % 2) for k in range(count)]
    axes += [(k + count) % (2 * count) for k in axes]
    order = np.arange(size**2).reshape(dims * 2).transpose(axes).ravel()
    return matrix.flatten(order="C")[order].reshape((size, size), order="C")


def best_fidelity(result, accuracy=1e-7):
    """The optimum of the problem that a result answers."""
    (targets, states, weights, dims, floors), settings = cases_of(result), result.settings
    inputs, outputs, success = len(states[0]), len(targets[0]), result.success
    is_real = not any(np.imag(matrix).any() for matrix in (*targets, *states))
    choi = cp.Variable((inputs * outputs,) * 2, symmetric=is_real, hermitian=not is_real)
    failure = np.eye(inputs) - sum(choi[k::outputs, k::outputs] for k in range(outputs))

    def chance(state, effect):
        operator = np.kron(state, effect.T)
        terms = cp.sum(cp.multiply(choi, operator.real if is_real else operator))
        return terms if is_real else cp.real(terms)

    recovered = cp.hstack(list(map(chance, states, targets)))
    accepted = cp.hstack([chance(state, np.eye(outputs)) for state in states])
    is_worst = settings.objective == "worst"
    constraints = [choi >> 0, bob_transposed(choi, dims) >> 0]
    if success == 1:
        constraints.append(failure == 0)
    else:
        constraints += [failure >> 0, (accepted if is_worst else weights @ accepted) == success]
    if success < 1 and settings.ppt_failure:
        constraints.append(bob_transposed(failure, dims[: 2 * settings.copies]) >> 0)
    if floors is not None:
        constraints.append(recovered >= cp.multiply(floors, accepted))
    goal = cp.Maximize((cp.min(recovered) if is_worst else weights @ recovered) / success)
    return cp.Problem(goal, constraints).solve("SCS", eps=accuracy)


def assert_attains(result):
    """The returned map is in the class, and does on the full states what the result says."""
    (targets, states, weights, dims, _), settings = cases_of(result), result.settings
    inputs, outputs, choi = len(states[0]), len(targets[0]), np.asarray(result.post.choi())
    tensor = choi.reshape((inputs, outputs) * 2)
    failure = np.eye(inputs) - np.einsum("iaja->ij", tensor)
    positive = [choi, bob_transposed(choi, dims), failure, -failure * (result.success == 1)]
    if settings.ppt_failure:
        positive.append(bob_transposed(failure, dims[: 2 * settings.copies]))
    np.testing.assert_allclose(choi, choi.conj().T, atol=1e-12)
    assert min(np.linalg.eigvalsh(matrix)[0] for matrix in positive) > -1e-11
    images = np.einsum("sij,iajb->sab", states, tensor)
    recovered, accepted = np.einsum("sab,sba->s", images, targets).real, images.trace(0, 1, 2).real
    fidelity, success = weights @ recovered / (weights @ accepted), weights @ accepted
    if settings.objective == "worst":
        fidelity, success = (recovered / accepted).min(), accepted
    np.testing.assert_allclose(fidelity, result.fidelity, atol=1e-9)
    np.testing.assert_allclose(success, result.success, rtol=1e-8)
    np.testing.assert_allclose(np.ravel(result.by_state), recovered / accepted, atol=1e-8)


def best_gate_fidelity(result, accuracy=1e-6):
    """The optimum of "ppt" around one use of a gate, for each alternative of the noise.

    The systems are Alice's and Bob's input of the gate, its output, and the final output.
    """
    one = result.task.setup(result.pre, wanted=result.settings.wanted).instance(1)
    target, choi = (
        np.outer(one.targets[0], one.targets[0].conj()),
        cp.Variable((64, 64), hermitian=True),
    )
    marginal = sum(choi[k::4, k::4] for k in range(4))
    sent = sum(marginal[k::4, k::4] for k in range(4)) / 4
    constraints = [
        choi >> 0,
        bob_transposed(choi, [2] * 6) >> 0,
        bob_transposed(choi, [4, 16]) >> 0,
    ]
    constraints += [marginal == cp.kron(sent, np.eye(4)), cp.real(cp.trace(sent)) == 1]
    scores = [cp.sum(cp.multiply(choi, np.kron(gate, target.T))) for gate in one.uses(1)]
    fidelities = cp.real(cp.hstack(scores))
    goal = cp.min(fidelities) if one.worst else one.weights @ fidelities
    return cp.Problem(cp.Maximize(goal), constraints).solve("SCS", eps=accuracy)
