"""The differentiable face of every program that scores each case apart.

It is solved on the host, also under jit and vmap. Its derivative is that of the Lagrangian in
`fapure_sdp.families.demands`, with the protocol and the prices held fixed.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from fapure_jax.compiling import compiled
from fapure_jax.protocols.problem import Evaluation, Harm, Statement
from fapure_jax.runtime import is_abstract, is_traced, require
from fapure_jax.solvers.backends import backend
from fapure_jax.solvers.demands.driver import meet
from fapure_jax.solvers.envelope import optimum
from fapure_jax.solvers.host import on_host_or_nan
from fapure_sdp.arrays import Tensor
from fapure_sdp.families.demands import ByCase
from fapure_sdp.families.interface import Points
from fapure_sdp.physics.dual import Prices
from fapure_sdp.physics.instance import Instance
from fapure_sdp.tolerances import FLOOR_TOLERANCE

# Floors that no protocol exceeds by this much leave no interior, as far as a solver can tell.
_LEAST_MARGIN = 1e-7
_NO_INTERIOR = (
    "The floors of no_harm leave no interior: no protocol is strictly above all of them. Their "
    "multipliers are then not determined, so there is no gradient."
)


class _Data(NamedTuple):
    """The arrays of an instance, of its constants and of its success. The rest is static."""

    instance: Instance
    constants: Points
    success: Tensor


class _Solution(NamedTuple):
    upper: Tensor
    harm: Harm
    prices: Prices
    protocol: list[Tensor]


def solve_by_case(statement: Statement, instance: Instance, constants: Points) -> Evaluation:
    """The best protocol under the instance's demands. `constants` are kept with its points."""
    problem, settings = statement.problem, statement.problem.settings
    program: ByCase = statement.program
    arrays, rest = eqx.partition(instance, eqx.is_array)
    data, points = _Data(arrays, constants, problem.success), {}
    is_probabilistic, needs_protocol = problem.success is not None, is_traced(data)

    def concrete(data: _Data) -> tuple[Tensor, _Solution]:
        instance = eqx.combine(data.instance, rest)
        scores = program.case_scores(instance, data.constants, is_probabilistic)
        # Traced, a success of 1 cannot select the deterministic program, and has no interior.
        success = min(float(data.success), 1 - 1e-10) if is_probabilistic else None
        judged, found, prices, margin, weights = meet(
            instance, scores, success, settings.tol, settings.solver
        )
        points.update(found)
        lower = judged.lower if judged.drift <= FLOOR_TOLERANCE else np.nan
        total = prices.weights.sum() or prices.floors.sum()
        return np.float64(lower), _Solution(
            np.float64(judged.upper),
            Harm(np.float64(judged.missed), np.float64(-margin), weights),
            Prices(*(part / total for part in prices)),
            scores.protocol(found, instance.weights, success) if needs_protocol else [],
        )

    def solve(data: _Data) -> tuple[Tensor, _Solution]:
        if not is_abstract(data):
            return concrete(jax.tree.map(np.asarray, data))
        instance = eqx.combine(data.instance, rest)
        shapes = program.case_scores(instance, data.constants, is_probabilistic).shapes()
        number, row = (jax.ShapeDtypeStruct(s, float) for s in ((), instance.weights.shape))
        protocol = [jax.ShapeDtypeStruct(*shape) for shape in shapes]
        solution = _Solution(number, Harm(number, number, row), Prices(row, row, row), protocol)
        return on_host_or_nan(concrete, (number, solution), data)

    def lagrangian(data: _Data, solution: _Solution) -> Tensor:
        value = _lagrangian(data, solution, program, _Static(rest))
        if instance.floors is None or problem.rough:
            return value
        return value * require(np.ones(()), -solution.harm.proven > _LEAST_MARGIN, _NO_INTERIOR)

    value, solution = optimum(solve, lagrangian, data)
    harm = None if instance.floors is None else solution.harm
    solver = backend(settings.solver).name
    found = {} if is_abstract(data) else points | dict(constants)
    return Evaluation(value, solution.upper, found, program, solver, harm=harm)


def solve_on_groups(statement: Statement) -> Evaluation:
    """`solve_by_case` for a program over channels, once it is known to fit."""
    from fapure_jax.solvers.channel.best_channels import solver_bytes

    problem, program = statement.problem, statement.program
    settings, probabilistic = problem.settings, problem.success is not None

    def solving(inputs: list[int], outputs: int, is_complex: bool, has_rows: bool) -> float:
        return solver_bytes(inputs, outputs, is_complex, probabilistic or has_rows, settings.solver)

    program.require_room(problem.question(), solving)
    instance = statement.instance()
    constants = {} if problem.encoder is None else {"encoder": problem.encoder}
    if statement.concrete is not None:
        program, more = program.truncated(instance, probabilistic, settings.tol)
        statement, constants = Statement(problem, program, statement.concrete), constants | more
    return solve_by_case(statement, instance, constants)


class _Static:
    """The part of an instance that is no array, as a static argument of a compiled function."""

    def __init__(self, rest: Instance) -> None:
        leaves, structure = jax.tree.flatten(rest)
        self.rest, self._key = rest, (tuple(leaves), structure)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, _Static) and self._key == other._key


@compiled("program", "static")
def _lagrangian(data: _Data, solution: _Solution, program: ByCase, static: _Static) -> Tensor:
    instance, (weights, floors, successes) = (
        eqx.combine(data.instance, static.rest),
        solution.prices,
    )
    scores = program.case_scores(instance, data.constants, data.success is not None)
    recovered, accepted = scores.attained(solution.protocol)
    if accepted is None:
        accepted = np.ones(recovered.shape)
    else:
        recovered, accepted = recovered / data.success, accepted / data.success
    if not instance.worst:
        # The prices of an average follow the ensemble's weights. They vanish where the floors
        # cannot be met, and the value is then the margin.
        weights, successes = instance.weights * weights.sum(), instance.weights * successes.sum()
    value = weights @ recovered - successes @ (accepted - 1)
    if instance.floors is None:
        return value
    return value + floors @ (recovered - instance.floors * accepted)
