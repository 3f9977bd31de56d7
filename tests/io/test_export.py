"""Protocols leave for Qiskit and QuTiP, and their objects come in, tested in the real packages."""

import functools
import sys

import numpy as np
import pytest
import qiskit.qasm2
import qutip
from qiskit import QuantumCircuit
from qiskit import quantum_info as qi

import fapure_jax as fp
from tests.support import apply_kraus, random_kets, random_kraus

RNG = np.random.default_rng(5)
KETS, KRAUS, WEIGHTS = random_kets(RNG, 3), random_kraus(RNG), np.array([0.5, 0.3, 0.2])
PRE = fp.RotationY(0.7)


@functools.cache
def two_copies(success):
    task = fp.GlobalTask(KETS, fp.Channel(KRAUS), weights=WEIGHTS)
    return fp.solve(task, "postp", copies=2, pre=PRE, success=success)


def assert_attains(result, outputs):
    """`outputs` are the states after the protocol, with their traces the chances of success."""
    success = WEIGHTS @ [np.trace(output).real for output in outputs]
    overlaps = [np.vdot(ket, output @ ket).real for ket, output in zip(KETS, outputs, strict=True)]
    assert success == pytest.approx(result.success, abs=1e-8)
    assert WEIGHTS @ overlaps / success == pytest.approx(result.fidelity, abs=1e-8)


def noisy_in_qiskit(ket):
    return qi.DensityMatrix(ket).evolve(PRE.to_qiskit()).evolve(qi.Kraus(list(KRAUS)))


@pytest.mark.parametrize("success", [1.0, 0.4])
class TestTwoCopies:
    def test_qiskit(self, success):
        result = two_copies(success)
        post = result.post.to_qiskit()
        assert_attains(
            result, [(rho ^ rho).evolve(post).data for rho in map(noisy_in_qiskit, KETS)]
        )

    def test_qutip(self, success):
        result, outputs = two_copies(success), []
        noise = qutip.kraus_to_super([qutip.Qobj(k) for k in KRAUS])
        for ket in KETS:
            noisy = noise(PRE.to_qutip()(qutip.Qobj(ket).proj()))
            outputs.append(result.post.to_qutip()(qutip.tensor(noisy, noisy)).full())
        assert_attains(result, outputs)

    def test_openqasm(self, success):
        result, outputs = two_copies(success), []
        text = result.post.to_qasm()
        circuit = qiskit.qasm2.loads(text)
        assert ("Measure q[1]" in text) == (success < 1)
        for noisy in map(noisy_in_qiskit, KETS):
            start = qi.DensityMatrix.from_int(0, 2 ** (circuit.num_qubits - 2)) ^ noisy ^ noisy
            end = start.evolve(qi.Operator(circuit))
            if success < 1:
                end = end.evolve(qi.Operator(np.diag([1, 0])), [1])
            outputs.append(qi.partial_trace(end, range(1, circuit.num_qubits)).data)
        assert_attains(result, outputs)

    def test_stinespring(self, success):
        result, outputs = two_copies(success), []
        isometry = result.post.stinespring()
        np.testing.assert_allclose(isometry.conj().T @ isometry, np.eye(4), atol=1e-9)
        kept = isometry.reshape(2, 1 if success == 1 else 2, -1, 4)[:, 0].swapaxes(0, 1)
        for noisy in map(noisy_in_qiskit, KETS):
            outputs.append(apply_kraus(kept, np.kron(noisy.data, noisy.data)))
        assert_attains(result, outputs)


def test_our_first_qubit_is_qiskits_qubit_zero():
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    circuit.s(1)
    ours = fp.Channel(np.kron(np.eye(2), np.diag([1, 1j])) @ np.eye(4)[[0, 1, 3, 2]])
    for kind in (qi.Operator, qi.Kraus, qi.Choi, qi.SuperOp, qi.PTM, qi.Chi, lambda c: c):
        task = fp.GlobalTask([qi.Statevector.from_label("01")], kind(circuit))
        np.testing.assert_allclose(task.noise.choi(), ours.choi(), atol=1e-12)
        np.testing.assert_allclose(task.states, [[0, 0, 1, 0]])
    np.testing.assert_allclose(fp.Channel([qi.Operator(circuit)]).choi(), ours.choi())
    assert ours.to_qiskit() == qi.Choi(circuit)
    assert qi.Operator(qiskit.qasm2.loads(ours.to_qasm())).equiv(qi.Operator(circuit))
    assert ours.to_qasm(version=3).startswith("OPENQASM 3")


@pytest.mark.parametrize("dims", [(8, 2), (2, 4), (9, 3), (2, 3)])
def test_unequal_dimensions_round_trip(dims):
    isometry = random_kraus(np.random.default_rng(1), dims[0], dims[1] * 4)
    channel = fp.Channel(isometry.reshape(-1, dims[1], dims[0]))
    for exported in (channel.to_qiskit(), channel.to_qutip(), qutip.to_choi(channel.to_qutip())):
        np.testing.assert_allclose(fp.Channel(exported).choi(), channel.choi(), atol=1e-12)


def test_qutip_objects():
    operators = [qutip.Qobj(k) for k in KRAUS]
    superoperator = qutip.kraus_to_super(operators)
    for noise in (
        operators,
        superoperator,
        *(f(superoperator) for f in (qutip.to_choi, qutip.to_chi)),
    ):
        task = fp.GlobalTask([qutip.Qobj(ket) for ket in KETS], noise)
        np.testing.assert_allclose(task.noise.choi(), fp.Channel(KRAUS).choi(), atol=1e-12)
        np.testing.assert_allclose(task.states, KETS)
    with pytest.raises(fp.InputError, match="must be pure"):
        fp.GlobalTask([qutip.maximally_mixed_dm(2)], operators)
    with pytest.raises(fp.InputError, match="must be a channel"):
        fp.GlobalTask(KETS, qutip.basis(2, 0))


def test_distributed_protocol_from_and_to_qiskit():
    prepare = QuantumCircuit(2)
    prepare.h(0)
    prepare.cx(0, 1)
    target = qi.Statevector(prepare)
    noisy = qi.DensityMatrix(target).evolve(qi.Kraus(list(KRAUS)), [0])
    result = fp.solve(fp.DistributedTask(qi.Kraus(list(KRAUS)), qutip.qeye(2)), "dejmps")
    measured = fp.DistributedTask.from_measured([target], [noisy])
    np.testing.assert_allclose(measured.measured, result.task.instance(None, 1).noisy, atol=1e-12)
    output = (noisy ^ noisy).evolve(result.post.to_qiskit())
    assert output.trace() == pytest.approx(result.success)
    overlap = np.vdot(target.data, output.data @ target.data)
    assert overlap / result.success == pytest.approx(result.fidelity, abs=1e-10)


def test_circuits_that_cannot_be_made(monkeypatch):
    with pytest.raises(fp.InputError, match="power of 2"):
        fp.depolarizing(error=0.1, dim=3).to_qasm()
    many = fp.solve(fp.GlobalTask(KETS, fp.Channel(KRAUS)), "none", copies=50)
    with pytest.raises(fp.LimitError, match="50 qubits"):
        many.post.to_qasm()
    monkeypatch.setitem(sys.modules, "qutip", None)
    with pytest.raises(fp.InputError, match="pip install qutip"):
        PRE.to_qutip()
