"""`evaluate`, `to_cvxpy`, and what the new forms of a task refuse."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest

import fapure_jax as fp
from fapure_sdp.families import catalogue
from tests import arranged
from tests.conformance import dense
from tests.conformance.tasks import ENCODER, KETS, NOISE, damping
from tests.support import random_kraus, tensor_power

TASK = fp.GlobalTask(KETS[2], damping(0.8), weights=[1, 2, 3])
UNLIKE = fp.per_copy([NOISE[2], damping(0.5)])
JOINT = fp.jointly(fp.Channel(random_kraus(np.random.default_rng(0), 4)))
OTHER = fp.GlobalTask(KETS[2][:2], fp.any_of([UNLIKE, JOINT, damping(0.3)], [1, 2, 3]))
PAIR = fp.DistributedTask(damping(0.8), NOISE[2], placement="after-gate")
DAMPED_PAIR = fp.DistributedTask(damping(0.8), damping(0.5))
OTHER_PAIR = fp.DistributedTask(UNLIKE, JOINT, placement="after-gate")


@pytest.mark.parametrize(
    ("task", "other", "protocol", "arguments"),
    [
        (TASK, OTHER, "postp", {"pre": fp.RotationY(0.4), "success": 0.3}),
        (TASK, OTHER, "postp", {"encoder": ENCODER}),
        (TASK, OTHER, "prep", {}),
        (TASK, OTHER, "ns", {"inputs": 1, "tol": 1e-4}),
        (OTHER, TASK, "postp", {"outputs": 2}),
        (PAIR, OTHER_PAIR, "postp", {"pre": (fp.RotationY(0.4), None)}),
        (PAIR, OTHER_PAIR, "recurrence", {}),
    ],
)
def test_evaluate_runs_the_protocol_on_another_task(task, other, protocol, arguments, tmp_path):
    result = fp.solve(task, protocol, copies=2, **arguments)
    assert fp.evaluate(result).fidelity == pytest.approx(result.fidelity, abs=1e-9)
    fp.save_result(result, tmp_path / "result.npz")
    found = fp.evaluate(fp.load_result(tmp_path / "result.npz"), other)
    weights, recovered, accepted = arranged.run(result, other)
    assert found.success == pytest.approx((weights * accepted).sum(), abs=1e-12)
    assert found.fidelity == pytest.approx((weights * recovered).sum() / found.success, abs=1e-10)
    np.testing.assert_allclose(found.by_state.ravel(), (recovered / accepted).ravel(), atol=1e-10)


@pytest.mark.parametrize("protocol", ["ua", "ea", "fca"])
def test_evaluate_follows_a_memory(protocol):
    result = fp.solve(TASK, protocol, starts=2)
    assert fp.evaluate(result).fidelity == pytest.approx(result.fidelity, abs=1e-10)


def test_evaluate_takes_many_alike_copies_and_refuses_what_does_not_fit():
    result = fp.solve(TASK, "postp", copies=60, tol=1e-6)
    aged = fp.GlobalTask(KETS[2], damping(0.7), weights=[1, 2, 3])
    assert 0.5 < fp.evaluate(result, aged).fidelity < fp.solve(aged, "postp", copies=60).upper
    with pytest.raises(fp.InputError, match="takes 60 copies, but the task has 2"):
        fp.evaluate(result, OTHER)
    with pytest.raises(fp.InputError, match="DistributedTask of dimension 4"):
        fp.evaluate(result, PAIR)
    with pytest.raises(fp.LimitError, match="would fit"):
        fp.evaluate(result, fp.GlobalTask(KETS[2], fp.per_copy([damping(0.7), damping(0.6)] * 30)))


@pytest.mark.parametrize(
    ("task", "protocol", "arguments", "reference"),
    [
        (TASK, "postp", {"copies": 2, "success": 0.4}, dense.best_decoder),
        (fp.GlobalTask("haar", NOISE[2]), "postp", {"outputs": 2}, dense.best_decoder),
        (TASK, "postp", {"encoder": ENCODER}, dense.best_recovery),
        (TASK, "prep", {"copies": 2}, dense.best_encoder),
        *(
            (TASK, name, {"pre": NOISE[2]}, dense.best_superchannel)
            for name in ("ppt", "ns", "ppt-ns")
        ),
        (PAIR, "postp", {"success": 0.5, "ppt_failure": True}, dense.best_ppt_map),
        pytest.param(DAMPED_PAIR, "ppt", {}, dense.best_gate_superchannel, marks=pytest.mark.slow),
    ],
)
def test_to_cvxpy_states_the_class_in_the_order_of_its_results(
    task, protocol, arguments, reference
):
    result, program = (
        fp.solve(task, protocol, **arguments),
        fp.to_cvxpy(task, protocol, **arguments),
    )
    assert dense.unreduced(result, 1e-6) == pytest.approx(reference(result, 1e-6), abs=1e-5)
    part = result.superchannel or (result.encoder if protocol == "prep" else result.post)
    program.choi.value = part.choi()
    assert max(np.max(each.violation()) for each in program.constraints) < 1e-9
    assert program.objective.value == pytest.approx(result.fidelity, abs=1e-9)
    if result.by_state is not None:
        np.testing.assert_allclose(program.successes.value, result.success_by_state, atol=1e-9)
        recovered = result.by_state * result.success_by_state
        np.testing.assert_allclose(program.fidelities.value, recovered, atol=1e-9)


def test_a_user_states_the_worst_case_for_themselves():
    program = fp.to_cvxpy(fp.GlobalTask(fp.bb84(), damping(0.5)), "postp", copies=2)
    problem = cp.Problem(cp.Maximize(cp.min(program.fidelities)), program.constraints)
    assert problem.solve(solver="SCS", eps=1e-8) == pytest.approx(0.8, abs=1e-6)


@pytest.mark.parametrize(("dim", "copies"), [(2, 3), (6, 1)])
def test_measured_states_of_several_pairs_or_of_large_ones_are_saved(dim, copies, tmp_path):
    ket = np.eye(dim).ravel() / dim**0.5
    pair = 0.8 * np.outer(ket, ket) + 0.2 * np.eye(dim**2) / dim**2
    state = pair if copies == 1 else fp.jointly(tensor_power(pair, copies))
    fp.save_result(
        fp.solve(fp.DistributedTask.from_measured("phi+", state), "none"), tmp_path / "r"
    )
    loaded = fp.load_result(tmp_path / "r")
    assert (loaded.copies, loaded.fidelity) == (copies, pytest.approx(0.8 + 0.2 / dim**2))


def test_compare_takes_the_copies_and_the_objective_of_the_task():
    task = fp.GlobalTask(KETS[2], fp.per_copy([damping(0.9), damping(0.6), damping(0.3)]))
    found = fp.compare(task, protocols=["postp", "ua"], objective="worst")
    assert found.results["postp"].copies == 3
    assert found.baseline == pytest.approx(found.results["none"].by_state.min())
    assert 'objective="worst"' in found.skipped["ua"]


def test_a_family_under_another_name_keeps_its_traits(monkeypatch):
    entry = dataclasses.replace(catalogue.find_protocol("locc", True), name="mine")
    monkeypatch.setattr(catalogue, "PROTOCOLS", (*catalogue.PROTOCOLS, entry))
    monkeypatch.setattr(catalogue, "NAMES", (*catalogue.NAMES, "mine"))
    werner = fp.DistributedTask(fp.depolarizing(error=0.3), fp.depolarizing(error=0))
    result = fp.solve(werner, "mine", copies=2, success=0.3, clifford_only=True)
    assert result.least_success == result.summary()["least_success"] == 0.3 < result.success


def bb84(noise):
    return fp.GlobalTask(fp.bb84(), noise)


def ages(count):
    return fp.per_copy([damping(0.5 + 0.0001 * k) for k in range(count)])


QUTRIT = fp.depolarizing(error=0.1, dim=3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fp.per_copy([]), "at least 1"),
        (lambda: fp.per_copy(damping(0.5)), "takes a list"),
        (lambda: fp.per_copy(iter(int, 1)), "past the limit of 10,000"),
        (lambda: fp.per_copy([fp.any_of([damping(0.5)])]), "cannot hold any_of"),
        (lambda: fp.any_of([damping(0.5)], [1, 2]), "one for each entry"),
        (lambda: bb84(fp.per_copy([damping(0.5), None])), "holds None"),
        (lambda: bb84(fp.per_copy([damping(0.5), QUTRIT])), "same dimensions"),
        (lambda: bb84(fp.jointly(QUTRIT)), "not that of copies of dimension 2"),
        (lambda: bb84(fp.any_of([ages(2), ages(3)])), "agree on the number of copies"),
        (lambda: fp.solve(bb84(UNLIKE), "postp", copies=3), "per_copy sets copies to 2"),
        (lambda: fp.solve(bb84(UNLIKE), "postp", pre=ages(3)), "agree on the number of copies"),
        (lambda: fp.solve(TASK, "postp", pre=JOINT), "but not jointly"),
        (lambda: fp.solve(TASK, "postp", objective="least"), "Unknown objective"),
        (lambda: fp.solve(TASK, "ua", no_harm=True), "'ua' does not take no_harm"),
        (lambda: fp.solve(TASK, "postp", no_harm=True, outputs=2), "takes no outputs"),
        (lambda: fp.solve(fp.GlobalTask("haar", QUTRIT), "postp", no_harm=True), "finite list"),
        (lambda: fp.solve(bb84(ages(30)), "postp"), r"At most \d+ copies would fit"),
        (lambda: fp.solve(bb84(ages(3000)), "postp"), r"At most \d+ copies would fit"),
        (lambda: fp.solve(bb84(ages(9)), "postp", no_harm=True), "would fit|7 unlike ones"),
        (lambda: fp.solve(bb84(ages(9)), "ppt"), "At most 3 copies would fit"),
        (lambda: fp.solve(TASK, "postp", copies=10**6, no_harm=True), "would fit"),
        (lambda: fp.crossover(bb84(UNLIKE), pre=fp.RotationY()), "does not take per_copy"),
        (lambda: fp.optimize(bb84(UNLIKE), "postp", pre=fp.RotationY(), prove=1e-3), "per_copy"),
        (lambda: fp.to_cvxpy(TASK, "ua"), "no convex program"),
        (lambda: fp.to_cvxpy(TASK, "postp", copies=40), "would fit"),
        (lambda: fp.DistributedTask(fp.any_of([QUTRIT] * 2), fp.any_of([QUTRIT] * 3)), "position"),
        (lambda: fp.DistributedTask(QUTRIT, QUTRIT, targets="bell-basis"), "two qubits"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(fp.InputError, match=cause):
        call()
