"""Single precision, array-like objects, and objects of Qiskit and QuTiP."""

from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import fapure_jax as fp
from tests.readers.support import assert_channel, choi_of, projectors
from tests.support import assert_cptp, random_kets, random_kraus

RNG = np.random.default_rng(3)
KRAUS, KETS = random_kraus(RNG, 2, rank=2), random_kets(RNG, 3, 2)
X = np.array([[0.0, 1], [1, 0]])


def on_bb84(noise):
    return fp.fidelity(fp.GlobalTask(fp.bb84(), noise), "none")


def test_single_precision_is_rounding_and_the_same_error_in_double_is_not():
    for channel in (
        fp.Channel(KRAUS.astype(np.complex64)),
        fp.Channel.from_choi(choi_of(KRAUS).astype(np.complex64), order="auto"),
    ):
        assert_channel(channel, KRAUS, atol=3e-7)
        assert_cptp(channel.choi(), (2, 2), atol=1e-12)
    rho = projectors(KETS[:1])[0].astype(np.complex64)
    rho.real[0, 1] = np.nextafter(rho.real[0, 1], np.float32(1))
    task = fp.GlobalTask.from_measured(KETS[0], rho)
    assert 1 - 1e-6 < fp.solve(task, "none").fidelity <= 1
    with pytest.raises(fp.InputError, match="not Hermitian"):
        fp.GlobalTask.from_measured(KETS[0], projectors(KETS[:1]) + np.triu(X) * 1e-7)
    with pytest.raises(fp.InputError, match="trace preserving"):
        fp.Channel((KRAUS * 1.0001).astype(np.complex64))


@pytest.mark.parametrize("compiled", [pytest.param(lambda f: f, marks=pytest.mark.slow), jax.jit])
def test_gradient_at_a_single_precision_rate(compiled):
    def value(error):
        return on_bb84(fp.Channel([jnp.sqrt(1 - error) * np.eye(2), jnp.sqrt(error) * X]))

    assert compiled(jax.grad(value))(jnp.float32(0.17)) == pytest.approx(-0.5, abs=1e-6)


def test_sparse_and_exact_matrices():
    assert_channel(fp.Channel([scipy.sparse.csr_array(k) for k in KRAUS]), KRAUS)
    assert_channel(fp.Channel.from_choi(scipy.sparse.coo_matrix(choi_of(KRAUS))), KRAUS)
    assert_channel(fp.Channel([[Fraction(0), Fraction(1)], [1, 0]]), [X])
    with pytest.raises(fp.InputError, match="must hold numbers"):
        fp.Channel([[None, 1], [1, 0]])


def test_sympy():
    sympy = pytest.importorskip("sympy")
    root, rate = sympy.sqrt, sympy.Symbol("p")
    kraus = [sympy.diag(1, root(1 - rate)), sympy.Matrix([[0, sympy.I * root(rate)], [0, 0]])]
    with pytest.raises(fp.InputError, match="depends on p"):
        fp.Channel(kraus)
    noise = fp.Channel([k.subs(rate, sympy.Rational(1, 3)) for k in kraus])
    np.testing.assert_allclose(noise.choi(), fp.amplitude_damping(error=1 / 3).choi(), atol=1e-15)
    task = fp.GlobalTask([sympy.Matrix([1, sympy.I]) / root(2)], noise)
    np.testing.assert_allclose(task.states, [[0.5**0.5, 0.5**0.5 * 1j]])


@pytest.mark.filterwarnings("error")
def test_kets_as_columns_and_as_pure_density_matrices():
    pure = projectors(KETS)
    for given, count in (
        (KETS[0][:, None], 1),
        (list(KETS[..., None]), 3),
        (pure[0], 1),
        (pure, 3),
    ):
        states = fp.GlobalTask(given, fp.Channel(X)).states
        np.testing.assert_allclose(projectors(states), pure[:count], atol=1e-14)


def test_qiskit():
    qiskit, info = pytest.importorskip("qiskit"), pytest.importorskip("qiskit.quantum_info")
    from qiskit.circuit.library import HGate

    assert on_bb84(HGate()) == on_bb84([HGate()]) == pytest.approx(0.5)
    theirs = info.Choi(choi_of(KRAUS, "output-first") / 2)
    assert_channel(fp.Channel.from_choi(theirs, order="output-first", trace=1), KRAUS)
    assert_channel(fp.Channel.from_choi(theirs, order="auto", trace="auto"), KRAUS)
    unbound, measuring = qiskit.QuantumCircuit(1), qiskit.QuantumCircuit(1, 1)
    unbound.rx(qiskit.circuit.Parameter("angle"), 0)
    measuring.measure(0, 0)
    with pytest.raises(fp.InputError, match="unbound parameters: angle"):
        on_bb84(unbound)
    with pytest.raises(fp.InputError, match="must be a channel"):
        on_bb84(info.StabilizerState(HGate()))
    for wrong in (measuring, unbound.data[0].operation, qiskit.QuantumRegister(1), [unbound]):
        with pytest.raises(fp.InputError):
            on_bb84(wrong)
        with pytest.raises(fp.InputError):
            fp.GlobalTask(wrong, fp.Channel(X))


def test_qutip():
    qutip = pytest.importorskip("qutip")
    flip = qutip.kraus_to_super([0.8**0.5 * qutip.qeye(2), 0.2**0.5 * qutip.sigmax()])
    assert on_bb84(qutip.to_superpauli(flip)) == pytest.approx(0.9)
    for dims in ([2], [2, 2]):
        kraus = random_kraus(RNG, 2 ** len(dims), rank=2)
        theirs = qutip.kraus_to_super([qutip.Qobj(k, dims=[dims, dims]) for k in kraus])
        for convert in (qutip.to_superpauli, qutip.to_chi, qutip.to_choi):
            assert_channel(fp.Channel(convert(theirs)), kraus)
    for shape in ((2, 3, 2), (3, 2, 3)):
        kraus = np.linalg.qr(RNG.standard_normal((6, shape[2])))[0].reshape(shape)
        channel = fp.Channel(qutip.kraus_to_choi(list(map(qutip.Qobj, kraus))))
        assert channel.dims == shape[:0:-1]
        assert_channel(channel, kraus)
        assert_channel(fp.Channel(qutip.to_choi(channel.to_qutip())), kraus)
    for wrong in (qutip.basis(2, 0).dag(), qutip.QobjEvo([[qutip.sigmax(), lambda t: t]])):
        with pytest.raises(fp.InputError):
            on_bb84(wrong)
        with pytest.raises(fp.InputError):
            fp.GlobalTask(wrong, fp.Channel(X))


def test_exact_numbers_as_rates_and_weights():
    noise = fp.bit_flip(error=Fraction(1, 4))
    task = fp.GlobalTask(fp.bb84()[1:3], noise, weights=[Fraction(1, 3), Fraction(2, 3)])
    assert fp.fidelity(task, "none") == pytest.approx(1 - 1 / 12)


def test_infinite_lifetimes():
    def value(t1, t2):
        return on_bb84(fp.thermal_relaxation(t1=t1, t2=t2, duration=1))

    assert value(np.inf, 1) == pytest.approx((3 + np.exp(-1)) / 4)
    assert value(np.inf, np.inf) == pytest.approx(1)
    assert jax.grad(value, (0, 1))(np.inf, 1.0) == pytest.approx((0, np.exp(-1) / 4))
    for t1, t2 in ((1, np.inf), (-np.inf, 1), (np.nan, 1)):
        with pytest.raises(fp.InputError):
            value(t1, t2)


@pytest.mark.parametrize("kind", [fp.GlobalTask, fp.DistributedTask])
def test_measured_states_are_projected_on_request(kind):
    target, measured = np.eye(4)[0], np.diag([0.92, 0.1, 0, -0.02])
    with pytest.raises(fp.InputError, match="project=True"):
        kind.from_measured(target, measured)
    with pytest.warns(UserWarning, match="Projected"):
        task = kind.from_measured(target, measured, project=True)
    assert fp.fidelity(task, "none") == pytest.approx(0.91)


def test_single_precision_rates_that_sum_to_one():
    third = np.float32(1 / 3)
    assert_cptp(fp.pauli_channel(x=third, y=third, z=third).choi(), (2, 2), atol=1e-14)
