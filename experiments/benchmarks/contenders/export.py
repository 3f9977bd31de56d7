"""Write a case's data for the peers, and give the certified intervals that judge them.

None of it is timed.
"""

import dataclasses
from typing import Any
from unittest import mock

import jax
import numpy as np
from scipy import sparse

import fapure_jax as fp
from experiments.baselines.postp import scored
from experiments.benchmarks.contenders import Call, fapure_levels
from experiments.benchmarks.contenders.tasks import angles, four_states, grid_axes, named_task
from experiments.benchmarks.hierarchy import hierarchy
from fapure_jax.quantum.channel import Operation
from fapure_jax.solvers.conic import schedule
from fapure_sdp.conic.feasible import Cone, FeasibleSet
from fapure_sdp.conic.sparse_blocks import orthonormal_rows


def single(task: str, protocol: str, copies: int, data: str) -> Call:
    physics, pre = named_task(task)

    def call(tol: float) -> dict[str, Any]:
        # Whatever reaches the general solver is the reduced program.
        with mock.patch.object(schedule, "solve", wraps=schedule.solve) as general:
            result = fp.solve(physics, protocol, copies=copies, pre=pre, tol=tol, solver="jax")
        arrays = _states(physics, [pre])
        if isinstance(physics, fp.GlobalTask) and isinstance(physics.noise, Operation):
            arrays["kraus"] = physics.noise.kraus()
        if general.called:
            feasible, goal = general.call_args.args[:2]
            arrays |= _reduced(feasible) | {"objective": goal.objective}
        np.savez(data, **arrays)
        return {"values": result.fidelity, "upper": result.upper}

    return call


def second_level(task: str, copies: int, success: float, data: str) -> Call:
    """The reduced program of level 2, with its success as one more equality."""
    statement = hierarchy(fapure_levels.pairs(task), success, copies=copies).state()
    feasible = statement.program.feasible
    objective, acceptance = statement.program.goal(statement.instance(), {})
    equalities = sparse.csr_array(sparse.vstack([feasible.equalities, acceptance[None]]))
    rhs = np.append(feasible.rhs, success)
    whole = dataclasses.replace(feasible, equalities=equalities, rhs=rhs)
    np.savez(data, objective=objective / success, **_reduced(whole))
    return fapure_levels.bound(task, copies, success)


def crossover(survival: float, data: str) -> Call:
    physics = four_states(survival)

    def call(tol: float) -> dict[str, Any]:
        found: Any = fp.crossover(physics, pre=fp.RotationY(), tol=tol)
        np.savez(data, kraus=physics.noise.kraus(), copies=found.copies, **_states(physics, [None]))
        return _intervals([found.assisted])

    return call


def gradients(task: str, count: int, sample: int, data: str) -> Call:
    physics, _ = named_task(task)
    return _one_copy([(physics, angle) for angle in angles(count)[_spread(count, sample)]], data)


def grid(task: str, shape: list[int], sample: int, data: str) -> Call:
    states, axes = named_task(task)[0].states, grid_axes(shape)
    points = [
        (
            fp.GlobalTask(states, fp.amplitude_damping(survival=axes["survival"][i])),
            axes["angle"][j],
        )
        for i, j in zip(*np.unravel_index(_spread(shape[0] * shape[1], sample), shape), strict=True)
    ]
    return _one_copy(points, data)


def samples(task: str, copies: int, sample: int, data: str) -> Call:
    """The first channels that `monte_carlo` draws."""
    physics, _ = named_task(task)
    keys = [jax.random.split(jax.random.fold_in(jax.random.key(0), i)) for i in range(sample)]
    pairs = [tuple(map(fp.ChoiChannel.random, sides)) for sides in keys]
    np.savez(data, **_states(physics, pairs))
    return lambda tol: _intervals(
        [fp.solve(physics, "postp", copies=copies, pre=pair, tol=tol) for pair in pairs]
    )


def _one_copy(points: list[tuple[Any, Any]], data: str) -> Call:
    """Each point's performance operator, and its derivative in the angle."""

    def operator(task: Any, angle: float) -> np.ndarray:
        one = task.instance(fp.RotationY(angle), 1)
        return scored(np.asarray(one.noisy).mT, one.targets, one.weights)

    # The operator is linear in the sine and cosine of the angle, so this difference is exact.
    changes = [
        operator(task, at + np.pi / 2) - operator(task, at - np.pi / 2) for task, at in points
    ]
    operators = [operator(*point) for point in points]
    np.savez(data, operators=operators, derivatives=np.array(changes) / 2)

    def call(tol: float) -> dict[str, Any]:
        results = [fp.solve(task, "postp", pre=fp.RotationY(at), tol=tol) for task, at in points]
        pairs = zip((result.post for result in results if result.post), changes, strict=True)
        slopes = [np.vdot(post.choi(), change).real / 2 for post, change in pairs]
        return _intervals(results) | {"slopes": slopes}

    return call


def _spread(count: int, sample: int) -> np.ndarray:
    return np.random.default_rng(0).choice(count, sample, replace=False)


def _intervals(results: list[Any]) -> dict[str, Any]:
    return {"values": [r.fidelity for r in results], "upper": [r.upper for r in results]}


def _states(task: Any, pres: list[Any]) -> dict[str, Any]:
    instances = [task.instance(pre, 1) for pre in pres]
    noisy = [instance.received(task.copies_for() or 1) for instance in instances]
    return {"targets": instances[0].targets, "weights": instances[0].weights, "noisy": noisy}


def _reduced(feasible: FeasibleSet) -> dict[str, Any]:
    """The set as one sparse map: to each cone's entries, and then to independent equalities."""
    cones = sorted(map(_real, feasible.cones), key=lambda cone: cone.size)
    rows = orthonormal_rows(feasible.equalities, feasible.rhs)[2]
    parts = [*(cone.linear.real for cone in cones), feasible.equalities[rows]]
    linear = sparse.csr_array(sparse.vstack(parts))
    offsets = [*(np.real(cone.offset).ravel() for cone in cones), -feasible.rhs[rows]]
    return {
        "sizes": [cone.size for cone in cones],
        "offset": np.concatenate(offsets),
        "entries": linear.data,
        "indices": linear.indices,
        "indptr": linear.indptr,
    }


def _real(cone: Cone) -> Cone:
    """A complex cone H as [[Re H, −Im H], [Im H, Re H]], since the peers take real ones only."""
    if not cone.is_complex or cone.size == 1:
        return cone
    grid = np.arange(cone.size**2).reshape(cone.size, cone.size)
    rows = np.block([[grid, grid + 2 * grid.size], [grid + grid.size, grid]])
    linear = sparse.csr_array(sparse.vstack([cone.linear, -1j * cone.linear, 1j * cone.linear]))
    offset = np.concatenate([cone.offset, -1j * cone.offset, 1j * cone.offset]).ravel()
    return Cone(np.real(offset[rows]), linear[rows.ravel()].real)
