import warnings

import numpy as np
import pytest

import fapure_jax as fp

KETS = {"phi+": [1, 0, 0, 1], "phi-": [1, 0, 0, -1], "psi+": [0, 1, 1, 0], "psi-": [0, 1, -1, 0]}
NOISES = fp.amplitude_damping(error=0.3), fp.pauli_channel(x=0.1, y=0.03)


@pytest.mark.parametrize("name", KETS)
def test_a_name_is_its_ket(tmp_path, name):
    pre = fp.RotationY(0.3), fp.RotationY(-0.8)
    named, given = (
        fp.solve(fp.DistributedTask(*NOISES, targets=targets), "none", pre=pre)
        for targets in (name, np.array(KETS[name]) / 2**0.5)
    )
    np.testing.assert_allclose(named.task.states, given.task.states, atol=1e-15)
    assert named.fidelity == pytest.approx(given.fidelity, abs=1e-14)
    fp.save_result(named, tmp_path / "result.json")
    assert fp.load_result(tmp_path / "result.json").task.targets == name


@pytest.mark.parametrize("targets", [*KETS, "bell-pauli", [0.8, 0, 0, 0.6], [0.707, 0, 0, 0.707]])
def test_dejmps_warns_just_where_it_spoils_perfect_pairs(targets):
    perfect = fp.bit_flip(error=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = fp.solve(fp.DistributedTask(perfect, perfect, targets=targets), "dejmps")
    assert any("is for Φ+" in str(w.message) for w in caught) == (found.fidelity < 1 - 1e-9)
