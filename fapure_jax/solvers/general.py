"""The name under which release 0.1.0 documents `fapure_jax.solvers.conic.maximise.maximise`."""

from fapure_jax.solvers.conic.maximise import maximise as maximise
