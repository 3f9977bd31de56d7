"""Many members of one family of pre-processing, solved in batches."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np

from fapure_jax.compiling import compiled
from fapure_jax.protocols import evaluate as programs
from fapure_jax.protocols.problem import Evaluation, Problem
from fapure_jax.quantum.preprocessing import ChoiChannel, RotationY, Trainable, Unitary
from fapure_jax.search.multistart import map_trainable
from fapure_jax.search.solve import evaluate
from fapure_jax.solvers.backends import backend
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.families.interface import ClosedForm
from fapure_sdp.proofs.scope import Kinds

_KINDS: dict[type, str] = {RotationY: "ry", Unitary: "unitary", ChoiChannel: "channel"}
# A round of a proof seldom has more new corners, and the rest of a batch is wasted.
_WIDEST = 8
_WIDEST_CLOSED_FORM = 64
_LARGEST_BLOCK = 64


def sides_of(pre: Any) -> tuple[Any, ...]:
    """The one side of a global task's pre-processing, or Alice's and Bob's."""
    return pre if isinstance(pre, tuple) else (pre,)


def kinds_of(pre: Any) -> Kinds:
    """What is searched on each side. A family of the user's own goes by the name of its class."""
    return tuple(
        _KINDS.get(type(side), f"{type(side).__name__} module")
        if isinstance(side, Trainable)
        else None
        for side in sides_of(pre)
    )


def member(pre: Any, parameters: Tensor) -> Any:
    """`pre` with these angles in its rotations: one for each `RotationY`, or a `Unitary`'s."""
    each = iter(range(len(parameters)))

    def fill(module: Any) -> Any:
        if isinstance(module, Unitary):
            return eqx.tree_at(lambda unitary: unitary.angles, module, parameters)
        return eqx.tree_at(lambda rotation: rotation.angle, module, parameters[next(each), ...])

    return map_trainable(fill, pre)


class Members:
    """Solves a problem after other members of its family, under one vmap where the class allows."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.width = problem, _width(problem)

    def solve(self, parameters: np.ndarray) -> Iterator[Evaluation]:
        """The outcome for each row. Its bounds are valid, but may be wider than `tol`."""
        start = 0
        while start < len(parameters):
            rows = parameters[start : start + max(self.width, 1)]
            start += len(rows)
            for row, found in zip(rows, self._together(rows), strict=True):
                if found is None or not programs.is_certified(self.problem, found):
                    found = self._alone(row)
                yield found

    def _alone(self, row: np.ndarray) -> Evaluation:
        problem = dataclasses.replace(self.problem, pre=member(self.problem.pre, row))
        try:
            return evaluate(problem)
        except InputError:
            if not problem.family.sets_success:
                raise
            # A fixed circuit that never succeeds after this member has no fidelity there.
            return Evaluation(np.nan, 1.0, {}, problem.state().program, "exact")

    def _together(self, rows: np.ndarray) -> list[Evaluation] | list[None]:
        try:
            if self.width:
                padded = np.resize(rows, (self.width, rows.shape[1]))
                batch = jax.device_get(_solve_batch(self.problem, padded))
                if batch.points or isinstance(batch.program, ClosedForm):
                    leaves, tree = jax.tree.flatten(batch)
                    return [tree.unflatten([x[k] for x in leaves]) for k in range(len(rows))]
        except LimitError:  # A limit may be lower under jit.
            pass
        self.width = 0
        return [None] * len(rows)


def _width(problem: Problem) -> int:
    """The members under one vmap; 0 to solve each on its concrete values."""
    settings, family = problem.settings, problem.family
    if not backend(settings.solver).compiles or not family.traceable(settings):
        return 0
    question = problem.question()
    if isinstance(family.choose(question), ClosedForm):
        return _WIDEST_CLOSED_FORM
    batch = family.batch(question)
    return min(batch.width, _WIDEST) if batch.block <= _LARGEST_BLOCK else 0


@compiled()
def _solve_batch(problem: Problem, parameters: Tensor) -> Evaluation:
    # A call back to another solver would keep the batch out of the compilation cache.
    problem = problem.with_settings(solver="jax")

    def solve(row: Tensor) -> Evaluation:
        return programs.evaluate(dataclasses.replace(problem, pre=member(problem.pre, row)))

    return jax.vmap(solve)(parameters)
