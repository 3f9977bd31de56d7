"""`fidelity` on two devices. JAX fixes their number as it starts, so each case is a process."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import sys
import fapure_jax as fp, jax, jax.numpy as jnp, numpy as np, pytest
from jax.sharding import NamedSharding, PartitionSpec as P
from fapure_jax.runtime import require
from fapure_jax.solvers.sharding import on_each_device
from tests.support import random_task

mesh = jax.make_mesh((2,), ("x",))
states, survivals = random_task(0).states, np.linspace(0.3, 0.8, 4)


def value(survival):
    noise = fp.amplitude_damping(survival=survival)
    if sys.argv[1] == "pair":
        return fp.fidelity(fp.DistributedTask(noise, noise), "postp", copies=2)
    if sys.argv[1] == "none":
        return fp.fidelity(fp.GlobalTask(states, fp.Channel.from_choi(noise.choi())), "none")
    return fp.fidelity(fp.GlobalTask(states, noise), "postp", copies=2, pre=fp.RotationY(survival))


def spread(values):
    return jax.device_put(values, NamedSharding(mesh, P("x")))


def mapped(function):
    return jax.shard_map(function, mesh=mesh, in_specs=P("x"), out_specs=P("x"))


values = [value(survival) for survival in survivals]
slopes = [(value(survival + 1e-3) - value(survival - 1e-3)) / 2e-3 for survival in survivals]
both = jax.vmap(jax.value_and_grad(value))
for function in jax.jit(both), jax.jit(mapped(both)):
    found = function(spread(survivals))
    np.testing.assert_allclose(found[0], values, atol=1e-8, rtol=0)
    np.testing.assert_allclose(found[1], slopes, atol=1e-4, rtol=0)
    assert [shard.data.shape for shard in found[0].addressable_shards] == [(2,), (2,)]
    with pytest.raises(Exception, match="survival must lie in"):
        jax.block_until_ready(function(spread(survivals + 0.3)))
if sys.argv[1] == "none":
    with jax.set_mesh(mesh):
        for batch in jax.vmap(value), mapped(jax.vmap(value)):
            slope = jax.jit(jax.grad(lambda x: batch(x).sum()))(spread(survivals))
            np.testing.assert_allclose(slope, slopes, atol=1e-4, rtol=0)

    def uncertified(survival):
        # Only the first device's instances fail, and the other must not wait for it at the sum.
        return on_each_device(lambda x: require(x, x > 0.5, "uncertified"), survival)

    with pytest.raises(Exception, match="uncertified"):
        jax.jit(lambda x: jax.vmap(uncertified)(x).sum())(spread(survivals)).block_until_ready()
    grid = jax.jit(jax.vmap(jax.vmap(value)))(spread(survivals.reshape(2, 2)))
    np.testing.assert_allclose(np.ravel(grid), values, atol=1e-8, rtol=0)
"""


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["none", "postp", "pair"])
def test_fidelity_and_its_slope_on_a_mesh_and_under_shard_map(kind):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, kind],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr[-3000:]
