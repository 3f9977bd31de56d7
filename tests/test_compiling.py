import jax
import numpy as np
import pytest

from fapure_jax import compiling

KNOWN = {"xla_backend_optimization_level": 1}
DROPPED = {"xla_cpu_option_that_was_dropped": False}


@pytest.mark.parametrize(
    ("wanted", "kept"), [(KNOWN, KNOWN), (DROPPED | KNOWN, KNOWN), (DROPPED, {})]
)
def test_only_the_options_that_xla_lacks_are_left_out(wanted, kept, monkeypatch):
    monkeypatch.setattr(compiling, "_QUICK", wanted)
    monkeypatch.setattr(compiling, "_options", compiling._options.__wrapped__)
    given, jit = [], jax.jit

    def recording(function, **keywords):
        given.append(keywords.get("compiler_options"))
        return jit(function, **keywords)

    monkeypatch.setattr(jax, "jit", recording)
    assert compiling.compiled()(lambda x: 2 * x)(np.array(3.0)) == 6
    assert given[-1] == kept
