import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import fapure_jax as fp

NOISE = fp.amplitude_damping(survival=0.5)
TASK = fp.GlobalTask(fp.bb84(), NOISE)
QUTRITS = fp.GlobalTask(np.eye(3), fp.depolarizing(survival=0.5, dim=3))
SWAP = np.eye(4)[[0, 2, 1, 3]]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fp.Channel([[[1, 0], [0, 0.5]]]), "not trace preserving"),
        (lambda: fp.Channel([[[1, 0], [0, np.nan]]]), "NaN"),
        (lambda: fp.Channel([1, 0]), "shape"),
        (lambda: fp.Channel([[1, 0], [0]]), "rectangular"),
        (lambda: fp.Channel.from_choi(SWAP, (2, 2)), "not completely positive"),
        (lambda: fp.Channel.from_choi(NOISE.choi() / 2, (2, 2)), "not trace preserving"),
        (lambda: fp.Channel.from_choi(NOISE.choi(), (2, 3)), "dimensions"),
        (lambda: fp.amplitude_damping(), "exactly one"),
        (lambda: fp.amplitude_damping(survival=0.5, error=0.5), "exactly one"),
        (lambda: fp.bit_flip(error=1.5), r"error must lie in \[0, 1\]"),
        (lambda: fp.depolarizing(survival=float("nan")), "NaN"),
        (lambda: fp.x_states([0.5, 1.2]), r"\[0, 1\]"),
        (lambda: fp.RotationY("up"), "numbers"),
        (lambda: fp.Unitary([1.0, 2.0]), "3 real angles"),
        (lambda: fp.Unitary([0, 3e4, 0]), "norm of at most"),
        (lambda: fp.compose(NOISE, fp.solve(TASK, "postp", success=0.5).post), "trace preserving"),
        (lambda: fp.solve(TASK, "dejmps"), "does not apply to a global task"),
        (lambda: jax.grad(lambda s: fp.fidelity(TASK, "postp", success=s))(1.0), "at most 1 −"),
        (lambda: fp.GlobalTask([[1, 0], [0, 0]], NOISE), r"states\[1\] is a zero ket"),
        (lambda: fp.GlobalTask([[1, np.inf]], NOISE), "finite"),
        (lambda: fp.GlobalTask([[1, 0, 0]], NOISE), "dimension 3"),
        (lambda: fp.GlobalTask([], NOISE), "shape"),
        (lambda: fp.GlobalTask("har", NOISE), "Did you mean 'haar'"),
        (lambda: fp.GlobalTask(fp.bb84(), 0.5), "must be a channel"),
        (lambda: fp.GlobalTask(fp.bb84(), NOISE, weights=[1, 1]), "4 real numbers"),
        (lambda: fp.GlobalTask(fp.bb84(), NOISE, weights=[1, 1, 1, -1]), "negative"),
        (lambda: fp.solve(TASK, "post"), "Did you mean 'postp'"),
        (lambda: fp.solve(TASK, "postp", copies=0), "copies"),
        (lambda: fp.solve(TASK, "postp", copies=2.5), "copies"),
        (lambda: fp.solve(TASK, "postp", copies=True), "copies"),
        (lambda: fp.solve(TASK, "postp", copies=10**9), "past the limit"),
        (lambda: fp.solve(TASK, "postp", copys=2), "Did you mean 'copies'"),
        (lambda: fp.solve(TASK, "postp", success=0), "above 0"),
        (lambda: fp.solve(TASK, "prep", success=0.5), "does not apply"),
        (lambda: fp.solve(TASK, "postp", tol=0), "tol"),
        (lambda: fp.solve(TASK, "postp", solver="osqp"), "Unknown solver"),
        (lambda: fp.solve(TASK, "postp", pre=fp.Unitary(dim=3)), "dimension 2"),
        (lambda: fp.solve(QUTRITS, "postp", copies=500), r"GB .* At most \d+ copies would fit"),
        (lambda: fp.solve(TASK, "ua", copies=3000), "would fit"),
        (lambda: fp.solve(fp.GlobalTask("haar", NOISE), "postp", copies=500_000), "would fit"),
        (lambda: fp.optimize(TASK, "postp", pre=NOISE), "nothing to optimise"),
        (lambda: fp.optimize(TASK, "postp", pre=fp.RotationY(), starts=0), "starts"),
        (lambda: fp.link_product(SWAP, {"A": 2, "B": 2}, SWAP, {"B": 4}), "two dimensions"),
    ],
)
def test_error_names_the_cause(call, cause):
    with pytest.raises(fp.InputError, match=cause):
        call()


def test_unreachable_tolerance_is_a_failure_not_a_number():
    with pytest.raises(fp.SolveError, match="optimum lies in"):
        fp.solve(TASK, "postp", copies=12, tol=1e-18)


def test_bad_value_under_jit_is_an_error():
    def value(survival):
        return fp.fidelity(fp.GlobalTask(fp.bb84(), fp.depolarizing(survival=survival)), "none")

    with pytest.raises(jax.errors.JaxRuntimeError, match="survival must lie in"):
        jax.block_until_ready(jax.jit(value)(1.5))


def test_a_compiled_gradient_alone_is_checked_too():
    def value(angle):
        return fp.fidelity(TASK, "postp", pre=fp.RotationY(angle), solver="clarabel", tol=1e-16)

    with pytest.raises(jax.errors.JaxRuntimeError, match="did not certify"):
        jax.block_until_ready(jax.jit(jax.grad(value))(0.3))


def test_rounding_in_a_channel_does_not_add_up_over_copies():
    rough = fp.Channel(NOISE.kraus() * (1 + 4e-10))
    exact, found = (
        fp.solve(fp.GlobalTask("haar", noise), "postp", copies=6, tol=1e-10)
        for noise in (NOISE, rough)
    )
    assert found.fidelity == pytest.approx(exact.fidelity, abs=1e-10)


def test_many_copies_are_not_expanded():
    post = fp.solve(fp.GlobalTask(fp.x_states([0.3, 0.9]), NOISE), "postp", copies=40).post
    with pytest.raises(fp.LimitError, match="on_copies"):
        post.choi()


def test_single_precision_is_refused():
    code = "import fapure_jax as f; f.solve(f.GlobalTask(f.bb84(), f.bit_flip(error=0)), 'none')"
    environment = os.environ | {"JAX_ENABLE_X64": "0"}
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert b"needs float64" in run.stderr
