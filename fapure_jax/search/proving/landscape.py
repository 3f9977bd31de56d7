"""The best fidelity on a grid of one or two angles, through a result's own rotation."""

import dataclasses
from typing import NamedTuple

import numpy as np

from fapure_jax.protocols.evaluate import is_certified
from fapure_jax.protocols.problem import Problem
from fapure_jax.protocols.result import Result
from fapure_jax.protocols.task import Pre, Task
from fapure_jax.search.multistart import map_trainable
from fapure_jax.search.proving.members import Members, kinds_of, sides_of
from fapure_sdp.errors import InputError
from fapure_sdp.families.catalogue import find_protocol
from fapure_sdp.families.options import Settings
from fapure_sdp.proofs.response import Response, Symmetry
from fapure_sdp.proofs.scope import require_covered
from fapure_sdp.tolerances import ROUNDING

# The steps of each angle in a full turn, by the number of angles.
_STEPS = {1: 128, 2: 32}
# No picture shows a smaller difference.
_TOL = 1e-7


class Landscape(NamedTuple):
    """A grid of certified fidelities.

    Attributes:
        names: Those of its one or two angles.
        angles: The values that each takes, from −π to π.
        fidelities: One axis for each angle; NaN where none is certified.
        best: The angles of the result.
    """

    names: list[str]
    angles: np.ndarray
    fidelities: np.ndarray
    best: np.ndarray


def require_angles(task: Task, pre: Pre, settings: Settings) -> None:
    """Refuse a family or a class that has no landscape."""
    try:
        require_covered(task.setup(pre), settings, kinds_of(pre))
    except InputError:
        pass
    else:
        if "channel" not in kinds_of(pre):
            return
    raise InputError(
        "A landscape needs a RotationY, a pair of them or one qubit Unitary as pre, and a class "
        "that is not itself searched."
    )


def landscape(result: Result) -> Landscape:
    """For a `Unitary`, the grid is the plane of the two largest angles of the result."""
    require_angles(result.task, result.pre, result.settings)
    family = find_protocol(result.protocol, result.task.distributed).family
    success = None if family.sets_success or result.success >= 1 else np.float64(result.success)
    settings = dataclasses.replace(result.settings, tol=max(result.tol, _TOL))
    pre = map_trainable(lambda module: module.canonical(), result.pre)
    encoder = result.certificate.points.get("encoder")
    problem, kinds = Problem(result.task, pre, success, settings, encoder=encoder), kinds_of(pre)
    searched = [side for kind, side in zip(kinds, sides_of(pre), strict=True) if kind]
    if "unitary" in kinds:
        best, symmetries = np.asarray(searched[0].angles), [Symmetry()] * 2
        varied = np.delete(np.arange(3), abs(best).argmin())
        names = [f"angle about {'XYZ'[k]}" for k in varied]
    else:
        best, symmetries = np.array([side.angle for side in searched]), _symmetries(problem)
        varied, names = np.arange(len(best)), ["angle"]
        if len(kinds) == 2:
            parties = zip(("Alice", "Bob"), kinds, strict=True)
            names = [f"{party}'s angle" for party, kind in parties if kind]

    steps = _STEPS[len(varied)]
    ticks = np.arange(-steps // 2, steps // 2 + 1)
    axes = np.meshgrid(*(_folded(ticks, steps, each) for each in symmetries), indexing="ij")
    distinct, which = np.unique(np.reshape(axes, (len(varied), -1)).T, axis=0, return_inverse=True)
    parameters = np.tile(best, (len(distinct), 1))
    parameters[:, varied] = distinct * (2 * np.pi / steps)
    outcomes = Members(problem).solve(parameters)
    values = np.array([each.value if is_certified(problem, each) else np.nan for each in outcomes])
    fidelities = values[which].reshape(axes[0].shape)
    return Landscape(names, ticks * (2 * np.pi / steps), fidelities, best[varied])


def _symmetries(problem: Problem) -> list[Symmetry]:
    response = Response(problem.setup(), problem.settings)
    chart = response.chart(kinds_of(problem.pre), None)
    if not response.has_states(chart.size):
        return [Symmetry()] * chart.size
    return response.symmetries(response.samples(chart), ROUNDING)


def _folded(ticks: np.ndarray, steps: int, symmetry: Symmetry) -> np.ndarray:
    """For each tick, the one with the same fidelity that is solved in its place."""
    if symmetry.half_turn:
        ticks = (ticks + steps // 4) % (steps // 2) - steps // 4
    return 0 * ticks if symmetry.flat else abs(ticks) if symmetry.mirror else ticks
