import numpy as np
import pytest

import fapure_jax as fp
from experiments.baselines.distributed import gate_superchannel_fidelity
from tests.families.distillation.pairs import (
    BELL,
    FAST,
    GATE,
    ONCE,
    TURNED,
    assert_positive,
    assert_ppt,
    assert_rechecks,
    damped,
    locally,
    transposed,
)


def noisy_gate(task):
    """The Choi tensor of the gate and then the noise, with indices (in, out, in, out)."""
    units = np.eye(16).reshape(16, 4, 4)
    images = [locally((task.noise_a, task.noise_b), GATE @ unit @ GATE.T) for unit in units]
    return np.reshape(images, (4, 4, 4, 4)).transpose(0, 2, 1, 3)


def assert_attained(result):
    size, choi = 4**result.copies, result.superchannel.choi()
    assert result.superchannel.systems == {"A": 1, "B": size, "C": size, "D": 4}
    (assert_positive if result.settings.as_written else assert_ppt)(choi)
    if "ppt" in result.protocol:
        assert_positive(transposed(choi, range(2 * result.copies)))
    tensor = choi.reshape((size, size, 4) * 2)
    encoded = np.einsum("bcdecd->be", tensor) / size
    assert np.trace(encoded) == pytest.approx(1, abs=1e-11)
    marginal = np.einsum("bcdefd->bcef", tensor).reshape(size**2, -1)
    np.testing.assert_allclose(marginal, np.kron(encoded, np.eye(size)), atol=1e-11)

    gates = gate = noisy_gate(result.task)
    if result.copies == 2:
        gates = np.einsum("abcd,efgh->aebfcgdh", gate, gate).reshape((16,) * 4)
    output = np.einsum("bcef,bcdefg->dg", gates, tensor)
    assert BELL[0] @ output @ BELL[0] == pytest.approx(result.fidelity, abs=1e-10)
    assert result.by_state == pytest.approx([result.fidelity], abs=1e-10)
    assert_rechecks(result)


@pytest.mark.parametrize(
    ("task", "protocol"),
    [
        (damped(0.5, 0.7), "ppt"),
        (damped(0.5, 0.7), "ns"),
        (fp.DistributedTask(fp.bit_flip(error=0.2), TURNED), "ppt-ns"),
    ],
)
def test_one_use_equals_the_dense_program(task, protocol):
    result = fp.solve(task, protocol, **FAST)
    dense = gate_superchannel_fidelity(noisy_gate(task).reshape(16, 16), protocol, accuracy=1e-5)
    assert result.fidelity == pytest.approx(dense, abs=5e-5)
    assert_attained(result)


@pytest.mark.parametrize("protocol", ["ppt-ns", "ns"])
def test_as_written_the_target_is_simply_prepared(protocol):
    result = fp.solve(damped(0.2), protocol, copies=2, as_written=True, **FAST)
    assert result.fidelity == pytest.approx(1, abs=1e-5)
    assert_rechecks(result)


def test_the_hierarchy_theorem():
    task = damped(0.5, 0.3)
    a = fp.solve(task, "none")
    c = fp.solve(task, "postp", copies=2, **ONCE)
    f, g, h = (fp.solve(task, name, copies=2, **ONCE) for name in ("ppt-ns", "ppt", "ns"))
    assert a.upper < c.fidelity
    assert c.upper < f.fidelity
    assert f.fidelity <= min(g.upper, h.upper)
    assert h.upper < 1
    assert_attained(f)
    assert_attained(h)
