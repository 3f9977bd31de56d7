"""Tasks with `per_copy`, `jointly` and `any_of`, simulated from their Kraus operators."""

import functools
import itertools
import math

import numpy as np
from numpy.testing import assert_allclose

import fapure_jax as fp
from tests.support import apply_kraus, tensor_power


def kind(value):
    return getattr(value, "name", None) if hasattr(value, "parts") else None


def is_general(result):
    """Whether a result is of any problem but the paper's, on qubit pairs if it is distributed."""
    return bool(
        result.task.setup(result.pre, wanted=result.settings.wanted).forms - {"logical"}
    ) or (result.task.copies_for(result.pre) is not None)


def alternatives(task):
    """The probability of each alternative, and the noises or measured states that it has."""
    values = task.noises or (task.measured,)
    lists = [value for value in values if kind(value) == "any_of"]
    count = len(lists[0].parts) if lists else 1
    weights = [each.weights for each in lists if each.weights is not None]
    chosen = [[v.parts[k] if kind(v) == "any_of" else v for v in values] for k in range(count)]
    return np.asarray(weights[0]) if weights else np.full(count, 1 / count), chosen


def on_all(channel, copies, dim):
    """The Kraus operators of one party's noise or pre-processing on all of its systems."""
    if kind(channel) == "jointly":
        return list(channel.parts[0].kraus())
    each = channel.parts if kind(channel) == "per_copy" else [channel] * copies
    sets = [[np.eye(dim)] if part is None else part.kraus() for part in each]
    return [functools.reduce(np.kron, choice) for choice in itertools.product(*sets)]


def reordered(state, dims, order):
    tensor = state.reshape(*dims, *dims).transpose(*order, *(len(dims) + np.array(order)))
    return tensor.reshape(state.shape)


def on_both_sides(sides, state, dims, copies):
    """Alice's and Bob's channels on a state of A1 B1 A2 B2 ..., and the dimensions after them."""
    by_party = [*range(0, 2 * copies, 2), *range(1, 2 * copies, 2)]
    alice, bob = (on_all(side, copies, dim) for side, dim in zip(sides, dims, strict=True))
    state = reordered(state, [*dims] * copies, by_party)
    state = apply_kraus([np.kron(k, np.eye(bob[0].shape[1])) for k in alice], state)
    state = apply_kraus([np.kron(np.eye(len(alice[0])), k) for k in bob], state)
    after = [round(len(side[0]) ** (1 / copies)) for side in (alice, bob)]
    return reordered(state, np.repeat(after, copies), np.argsort(by_party))


def noisy(task, pre, noises, state, copies):
    """A state of all copies after the pre-processing and one alternative's noise."""
    if isinstance(task, fp.DistributedTask):
        assert pre is None or task.placement == "after-gate", "Only that placement is simulated."
        for sides in (pre or (None, None), noises):
            state = on_both_sides(sides, state, task.shares, copies)
        return state
    for channel in (pre, *noises):
        state = apply_kraus(on_all(channel, copies, task.dim), state)
    return state


def measured(value, number, copies):
    if kind(value) == "jointly":
        return value.parts[0][number]
    each = value.parts if kind(value) == "per_copy" else [value] * copies
    return functools.reduce(np.kron, [part[number] for part in each])


def output(result, task, noises, number, ket):
    """The unnormalised output of a result's protocol for one state and one alternative."""
    copies, pure = result.copies, np.outer(ket, ket.conj())
    clean = tensor_power(pure, result.settings.inputs or copies)
    if result.superchannel is not None:
        a, b, c, d = result.superchannel.systems.values()
        units = np.eye(b * b).reshape(-1, b, b)
        images = np.reshape(
            [noisy(task, result.pre, noises, u, copies) for u in units], (b, b, c, c)
        )
        tensor = result.superchannel.choi().reshape(a, b, c, d, a, b, c, d)
        return np.einsum("abcdABCD,aA,bBcC->dD", tensor, clean, images, optimize=True)
    if task.measured is not None:
        return result.post(measured(noises[0], number, copies))
    sent = clean if result.encoder is None else result.encoder(clean)
    return result.post(noisy(task, result.pre, noises, sent, copies))


def run(result, task=None):
    """The weights, and the chances of success with the target and of success: (entries, states)."""
    task = task or result.task
    count = (result.settings.inputs or result.copies) + result.settings.outputs
    kets, weights = task.setup(None).ensemble(count)
    chances, chosen = alternatives(task)
    outputs = [[output(result, task, each, *state) for state in enumerate(kets)] for each in chosen]
    targets = np.array([tensor_power(ket, result.settings.outputs) for ket in kets])
    recovered = np.einsum("si,ksij,sj->ks", targets.conj(), outputs, targets).real
    return np.outer(chances, weights), recovered, np.einsum("ksii->ks", outputs).real


def assert_attained(result):
    """The returned protocol is physical, and has each figure that is claimed for it."""
    for part in filter(None, (result.encoder, result.post)):
        choi = np.asarray(part.choi())
        marginal = np.einsum("iaja->ij", choi.reshape(part.dims * 2))
        assert np.linalg.eigvalsh(choi)[0] > -1e-11
        assert np.linalg.eigvalsh(marginal)[-1] < 1 + 1e-11
        assert result.success < 1 or math.isclose(marginal.trace().real, len(marginal))
    weights, recovered, accepted = run(result)
    if result.settings.objective == "worst":
        assert_allclose(accepted.min(), result.success, rtol=1e-9)
        assert_allclose((recovered / accepted).min(), result.fidelity, atol=1e-9)
    else:
        assert_allclose((weights * accepted).sum(), result.success, rtol=1e-9)
        assert_allclose((weights * recovered).sum() / result.success, result.fidelity, atol=1e-9)
    if result.by_state is not None:
        shape = result.by_state.shape
        assert_allclose(result.success_by_state, accepted.reshape(shape), atol=1e-11)
        assert_allclose(
            result.by_state * result.success_by_state, recovered.reshape(shape), atol=1e-10
        )
    if result.settings.no_harm:
        floors = fp.solve(result.task, "none", copies=result.copies).by_state
        assert (result.by_state >= floors - 1e-9).all()
