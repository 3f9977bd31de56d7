"""The programs that the peers solve, each modelled once, before the solver is timed."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any
from unittest import mock

import cvxpy as cp
import numpy as np
from scipy import sparse

from experiments.baselines import distributed, postp, superchannel
from experiments.benchmarks.contenders import Call
from experiments.benchmarks.contenders.solvers import bind
from experiments.benchmarks.model import MEMORY_LIMIT


def brute_force(data: str, solver: str, copies: int) -> Call:
    """Post-processing as one Choi matrix on all the copies."""
    (noisy,), targets, weights = load(data, "noisy", "targets", "weights")
    if (needed := 8 * 4 ** (copies + 1)) > MEMORY_LIMIT:
        raise MemoryError(f"The Choi matrix alone takes {needed / 1e9:.3g} GB.")
    powers = np.array([functools.reduce(np.kron, [state.T] * copies) for state in noisy])
    return channels([postp.scored(powers, targets, weights)], solver)


def characters(data: str, solver: str, copies: int) -> Call:
    """Post-processing in the blocks of the paper's character formula."""
    # The peers' environments have no fapure, and never run this.
    from experiments.baselines.characters import character_blocks
    from fapure_sdp.symmetry.young import multiplicity

    (noisy,), targets, weights = load(data, "noisy", "targets", "weights")
    sectors = character_blocks(noisy.mT, copies).items()
    blocks = [postp.scored(block, targets, multiplicity(key) * weights) for key, block in sectors]
    return channels(blocks, solver)


def clebsch_gordan(data: str, solver: str, copies: int) -> Call:
    """Post-processing in full spin blocks: the paper's method."""
    (noisy,), targets, weights = load(data, "noisy", "targets", "weights")
    return channels(postp.clebsch_gordan_blocks(noisy, targets, weights, copies), solver)


def dense_superchannel(data: str, solver: str, copies: int) -> Call:
    arrays = load(data, "targets", "weights", "kraus")
    return _each([_stated(superchannel.superchannel_fidelity, *arrays, copies, "ppt-ns")], solver)


def dense_distillation(data: str, solver: str, copies: int) -> Call:
    (noisy,) = load(data, "noisy")
    return _each([_stated(distributed.rains_fidelity, noisy[0, 0], copies)], solver)


def dense_bell(data: str, solver: str, copies: int) -> Call:
    targets, weights, noisy = load(data, "targets", "weights", "noisy")
    program = functools.partial(_stated, distributed.ppt_channel_fidelity, targets, weights)
    return _each([program(states, copies) for states in noisy], solver)


def reduced(data: str, solver: str) -> Call:
    """The very program that fapure's general solver receives."""
    objective, sizes, offset = load(data, "objective", "sizes", "offset")
    shape = len(offset), len(objective)
    linear = sparse.csr_array(tuple(load(data, "entries", "indices", "indptr")), shape=shape)
    x = cp.Variable(len(objective))

    def rows(start: int, stop: int) -> Any:
        return linear[start:stop] @ x + offset[start:stop]

    done = int(np.sum(sizes == 1))
    constraints: list[Any] = [rows(0, done) >= 0] if done else []
    for size in sizes[done:].tolist():
        constraints.append(cp.reshape(rows(done, done + size**2), (size, size), order="C") >> 0)
        done += size**2
    if done < len(offset):
        constraints.append(rows(done, len(offset)) == 0)
    return _each([cp.Problem(cp.Maximize(objective @ x), constraints)], solver)


def loop(data: str, solver: str) -> Call:
    """One parametrised problem. The slope comes from the maximiser, at no further solve."""
    operators, derivatives = load(data, "operators", "derivatives")

    @functools.cache
    def compiled(accuracy: float) -> Any:
        return postp.parametrised_channel(4, 2, solver=solver, accuracy=accuracy)

    def call(accuracy: float) -> dict[str, Any]:
        values, chois = zip(*map(compiled(accuracy), operators), strict=True)
        return {"values": values, "slopes": np.sum(np.array(chois) * derivatives, axis=(1, 2))}

    return call


def channels(blocks: list[np.ndarray], solver: str) -> Call:
    """The sum of the blocks' optima. Each gets an equal share of the accuracy."""
    weights = [float(np.trace(block)) for block in blocks]
    solves = [
        bind(_channel(block / weight, solver), solver)
        for block, weight in zip(blocks, weights, strict=True)
    ]
    return lambda accuracy: {
        "values": sum(
            weight * solve(min(accuracy / len(blocks) / weight, 1e-3))
            for weight, solve in zip(weights, solves, strict=True)
        )
    }


def _channel(operator: np.ndarray, solver: str) -> cp.Problem:
    if solver in ("scs", "clarabel"):
        return _stated(postp.best_channel, operator, 2, solver, 1.0)
    # SDPA and QICS factorise a matrix over the variables, of which the dual has a quarter.
    bound = cp.Variable((len(operator) // 2,) * 2, symmetric=True)
    return cp.Problem(cp.Minimize(cp.trace(bound)), [cp.kron(bound, np.eye(2)) >> operator])


def _each(problems: list[cp.Problem], solver: str) -> Call:
    solves = [bind(problem, solver) for problem in problems]
    return lambda accuracy: {"values": [solve(accuracy) for solve in solves]}


def _stated(baseline: Callable[..., Any], *arguments: Any) -> cp.Problem:
    """The problem that a baseline states, taken before it is solved, to give to any solver."""
    stop = mock.patch.object(cp.Problem, "solve", autospec=True, side_effect=InterruptedError)
    with stop as solve, contextlib.suppress(InterruptedError):
        baseline(*arguments)
    return solve.call_args.args[0]


def load(data: str, *names: str) -> list[np.ndarray]:
    with np.load(data) as arrays:
        return [np.real_if_close(arrays[name]) for name in names]
