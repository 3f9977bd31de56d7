"""The optimum of a result's class, by a program that uses no symmetry.

Each function takes the result, of which it reads the task and the settings, and the accuracy.
"""

import cvxpy as cp
import numpy as np

import fapure_jax as fp
from experiments.baselines import distributed, postp, superchannel
from tests import arranged
from tests.families.local import simulation as local_simulation
from tests.simulation import noise_kraus, noisy_gate, on_every_copy
from tests.support import apply_kraus, tensor_power

ENCLOSING = {"ua": "ppt-ns", "ea": "ns", "fca": "ppt", "fha": "ppt"}


def ensemble(result):
    """The targets, their weights and the noisy states."""
    instance = result.task.instance(result.pre, result.copies + _further(result))
    targets = [tensor_power(ket, result.settings.outputs) for ket in np.asarray(instance.targets)]
    return map(np.asarray, (targets, instance.weights, instance.noisy))


def _further(result):
    """The further copies for which the quadrature of the Haar ensemble must be exact."""
    return max((result.settings.inputs or 0) - result.copies, result.settings.outputs - 1)


def _solver(result, accuracy):
    """SCS is slow to many digits, and Clarabel stalls on complex data and is slow on large data."""
    is_real = not any(array.imag.any() for array in ensemble(result))
    return {"solver": "clarabel" if is_real and accuracy < 1e-6 else "scs", "accuracy": accuracy}


def one_copy(result, accuracy):
    targets, weights, noisy = ensemble(result)
    return np.einsum("s,si,sij,sj->", weights, targets.conj(), noisy, targets).real


def best_decoder(result, accuracy):
    targets, weights, noisy = ensemble(result)
    options = {"success": result.success} | _solver(result, accuracy)
    return postp.dense_postp(noisy, targets, weights, result.copies, **options)


def best_recovery(result, accuracy):
    """The states after the encoder and the noise, as one large copy each."""
    targets, weights, _ = ensemble(result)
    clean = (tensor_power(np.outer(ket, ket.conj()), result.settings.inputs) for ket in targets)
    sent = (apply_kraus(result.encoder.kraus(), state) for state in clean)
    noisy = np.array([apply_kraus(on_every_copy(result), state) for state in sent])
    options = {"success": result.success, "solver": "scs", "accuracy": accuracy}
    return postp.dense_postp(noisy, targets, weights, 1, **options)


def best_encoder(result, accuracy):
    targets, weights, _ = ensemble(result)
    kraus = noise_kraus(result.task, result.pre)
    return postp.dense_prep(targets, weights, kraus, result.settings.inputs or result.copies)


def best_superchannel(result, accuracy):
    """For a see-saw class, the optimum of the class that encloses it."""
    targets, weights, _ = ensemble(result)
    kraus, protocol = noise_kraus(result.task, result.pre), result.protocol
    arguments = targets, weights, kraus, result.copies, ENCLOSING.get(protocol, protocol)
    arguments += (result.settings.inputs,)
    return superchannel.superchannel_fidelity(*arguments, accuracy=accuracy, time_limit=120)


def dejmps_circuit(result, accuracy):
    rotation = np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2)
    pair = np.kron(rotation, rotation.conj())
    cnots = np.eye(16)[[4 * first + (first ^ second) for first in range(4) for second in range(4)]]
    circuit = np.kron(np.eye(4), np.eye(4)[:1]) @ cnots @ np.kron(pair, pair)
    targets, weights, noisy = ensemble(result)
    kept = np.array([circuit @ np.kron(state, state) @ circuit.conj().T for state in noisy])
    recovered = np.einsum("s,si,sij,sj->", weights, targets.conj(), kept, targets)
    return (recovered / np.einsum("s,sii->", weights, kept)).real


def textbook_circuit(result, accuracy):
    (target,), _, (state,) = ensemble(result)
    return local_simulation.textbook(result.protocol, target, state, result.copies)[0]


def rains(result, accuracy):
    (state,) = list(ensemble(result))[2]
    return distributed.rains_fidelity(state, result.copies, **_solver(result, accuracy))


def best_ppt_map(result, accuracy):
    options = {"success": result.success, "ppt_failure": result.settings.ppt_failure}
    options |= _solver(result, accuracy)
    return distributed.ppt_channel_fidelity(*ensemble(result), result.copies, **options)


def local_bound(result, accuracy):
    options = {"success": result.least_success, "ppt_failure": True} | _solver(result, accuracy)
    return distributed.ppt_channel_fidelity(*ensemble(result), result.copies, **options)


def best_gate_superchannel(result, accuracy):
    gate = noisy_gate(result.task, result.pre).reshape(16, 16)
    options = {"as_written": result.settings.as_written, "accuracy": accuracy}
    return distributed.gate_superchannel_fidelity(gate, result.protocol, **options)


def best_copy(result, accuracy):
    """The best of the copies' marginals, each simulated from the Kraus operators."""
    task, copies, scores = result.task, result.copies, []
    kets, weights = task.setup(None).ensemble(1)
    chances, chosen = arranged.alternatives(task)
    clean = [tensor_power(np.outer(ket, ket.conj()), copies) for ket in kets]
    states = [[arranged.noisy(task, result.pre, each, c, copies) for c in clean] for each in chosen]
    for place in range(copies):
        shape = task.dim**place, task.dim, task.dim ** (copies - place - 1)
        tensor = np.reshape(states, (len(chosen), len(kets), *shape, *shape))
        kept = np.einsum("si,ksaibajb,sj->ks", kets.conj(), tensor, kets).real
        scores.append(
            kept.min() if result.settings.objective == "worst" else chances @ kept @ weights
        )
    return max(scores)


def unreduced(result, accuracy):
    """The program that `to_cvxpy` gives, which has tests of its own against those above."""
    arguments = result.settings.asked() | {"copies": result.copies, "success": result.success}
    if result.protocol == "postp" and result.encoder is not None:
        arguments["encoder"] = result.encoder.kraus()
    program = fp.to_cvxpy(result.task, result.protocol, pre=result.pre, **arguments)
    problem = cp.Problem(program.objective, program.constraints)
    return problem.solve(solver="SCS", eps=accuracy * result.success, max_iters=20_000)


def best_turned_decoder(result, accuracy):
    """The best decoder after any of a few rotations of every copy. It beats no rotation."""
    values = []
    for angle in np.linspace(0, 2 * np.pi, 6, endpoint=False):
        turn = fp.RotationY(angle)
        pre = turn if result.pre is None else fp.compose(turn, result.pre)
        values.append(fp.solve(result.task, "postp", copies=result.copies, pre=pre).fidelity)
    assert max(values) > values[0] + 1e-4, "Choose a task on which an encoder helps."
    return max(values)


def best_local_unitary(result, accuracy):
    """For two BB84 copies at survival 0.5: the paper's unitary protocol, by a separate program."""
    return 0.902804
