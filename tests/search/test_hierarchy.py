"""The see-saw classes, the paper's hierarchy theorem, and `compare`."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given, settings

import fapure_jax as fp
from fapure_sdp.records.verify import recheck
from tests.support import (
    apply_kraus,
    assert_cptp,
    central_difference,
    random_task,
    seeds,
    tensor_power,
)

TOL = 1e-5
CHAINS = [
    ("none", "postp", "local", "ua", "ppt-ns", "ppt"),
    ("none", "postp", "local", "ua", "ppt-ns", "ns"),
    ("none", "prep", "ua", "ea", "ns"),
    ("ua", "fca", "fha", "ppt"),
]


def simulate(result):
    """Each state's fidelity, by pushing its density matrix through the returned Kraus operators."""
    task, copies = result.task, result.copies
    noise = [np.eye(1)]
    for _ in range(copies):
        noise = [np.kron(a, b) for a in noise for b in task.noise.kraus()]
    for ket in task.states:
        state = tensor_power(np.outer(ket, ket.conj()), copies)
        if result.protocol == "ea":
            idle = np.eye(round(len(result.memory) ** 0.5))
            encoder = [np.kron(k, idle) for k in result.encoder.kraus()]
            state, memory = apply_kraus(encoder, np.kron(state, result.memory)), [idle]
        else:
            state, memory = apply_kraus(result.encoder.kraus(), state), result.memory.kraus()
        state = apply_kraus([np.kron(n, m) for n in noise for m in memory], state)
        yield (ket.conj() @ apply_kraus(result.decoder.kraus(), state) @ ket).real


@settings(max_examples=3)
@given(seeds)
def test_hierarchy_on_random_tasks(seed):
    task = random_task(seed, states=2)
    table = fp.compare(task, protocols="all", tol=TOL, starts=2)
    results = table.results | {
        "local": fp.optimize(task, "postp", copies=2, pre=fp.Unitary(), tol=TOL)
    }
    assert not table.skipped
    for weaker, stronger in itertools.chain(*map(itertools.pairwise, CHAINS)):
        assert results[weaker].fidelity <= results[stronger].fidelity + TOL, (weaker, stronger)
    for protocol, enclosing in {"ua": "ppt-ns", "ea": "ns", "fca": "ppt", "fha": "ppt"}.items():
        result = results[protocol]
        assert result.upper == pytest.approx(results[enclosing].upper, abs=TOL)
        assert_cptp(result.encoder.choi(), result.encoder.dims)
        assert_cptp(result.decoder.choi(), result.decoder.dims)
        scores = list(simulate(result))
        np.testing.assert_allclose(result.by_state, scores, atol=1e-10)
        assert task.weights @ scores == pytest.approx(result.fidelity, abs=1e-10)
        bounds = recheck(task.setup(None), result.settings, result.certificate, 1.0)
        assert bounds == pytest.approx((result.fidelity, result.upper), abs=1e-10)
    letters = results["fca"].memory.choi()
    np.testing.assert_array_equal(letters, np.diag(letters.diagonal()))
    horodecki = results["fha"].memory.choi()
    assert_cptp(horodecki, (2, 2))
    assert (
        np.linalg.eigvalsh(horodecki.reshape(2, 2, 2, 2).swapaxes(1, 3).reshape(4, 4))[0] > -1e-12
    )


def test_resources_under_total_noise():
    """Only the memory gets through: entanglement signals nothing, and a bit names the state."""
    task = fp.GlobalTask(np.eye(2), fp.depolarizing(survival=0))
    found = {name: fp.solve(task, name, starts=2).fidelity for name in ("ua", "ea", "fca", "fha")}
    assert found == pytest.approx({"ua": 0.5, "ea": 0.5, "fca": 1.0, "fha": 1.0}, abs=1e-7)


def test_gradient_of_a_see_saw_value():
    """One unassisted copy of BB84 does best on the equator, with fidelity (1 + √survival)/2."""

    def value(survival):
        task = fp.GlobalTask(fp.bb84(), fp.amplitude_damping(survival=survival))
        return fp.fidelity(task, "ua", starts=2)

    assert jax.grad(value)(0.64) == pytest.approx(central_difference(value, 0.64), abs=1e-5)
    assert value(0.64) == pytest.approx(0.9, abs=1e-8)
    with pytest.raises(fp.InputError, match="jit or vmap"):
        jax.jit(value)(0.64)


def test_compare_skips_what_is_too_slow_or_large_and_says_why():
    task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
    table = fp.compare(task, copies=30)
    assert list(table.results) == ["none", "prep", "postp"]
    assert table.gain("postp") == pytest.approx(0.999931926 - 0.862132034, abs=1e-8)
    assert '"all"' in table.skipped["ppt"]
    assert "would fit" in fp.compare(task, copies=30, protocols=["ppt"]).skipped["ppt"]
