"""Solve a side program with any conic solver, by adding its rows to the feasible set."""

import dataclasses

import numpy as np
from scipy import sparse

from fapure_jax.solvers.backends import backend
from fapure_jax.solvers.conic.bracket import Stop
from fapure_jax.solvers.demands.side_program import SideProgram, SideSolution, inner_scalars
from fapure_sdp.arrays import hermitian_part, trace_output
from fapure_sdp.channel_sdp.case_scores import BlockScores, block_points
from fapure_sdp.channel_sdp.program import factorise, without_last_level
from fapure_sdp.conic.case_scores import ConicScores
from fapure_sdp.conic.certificate import Goal
from fapure_sdp.conic.feasible import Cone, FeasibleSet
from fapure_sdp.conic.invariant import hermitian_variables, real_equalities, to_variables
from fapure_sdp.conic.sparse_blocks import SparseMatrix
from fapure_sdp.conic.stacked import stacked
from fapure_sdp.symmetry.space import OperatorSpace

# Cases whose chances of success are this close to being linearly dependent are taken to be.
_DEPENDENT = 1e-11


def solve_on_set(scores: ConicScores, side: SideProgram, tol: float, solver: str) -> SideSolution:
    """The points "primal" and "dual" of the class, with the multipliers of the side program."""
    feasible, count, extra = scores.feasible, scores.feasible.variables, len(side.gains)
    rows = np.array(
        [scores.objective(*pair) for pair in zip(side.on_recovered, side.on_accepted, strict=True)]
    ).reshape(-1, count)
    objective = side.weights @ scores.recovered
    goal, same = Goal(np.append(objective, side.gains)), np.zeros((0, count))
    if side.success is not None:
        average, *each = side.successes @ scores.accepted
        goal = Goal(goal.objective, np.pad(average, (0, extra)), side.success).with_interior()
        same = _independent(np.array(each) - average, average) if each else same
    scale = side.success or 1.0
    scalars = inner_scalars(side, scale * rows @ feasible.interior + side.offsets) / scale
    linear = np.block([[rows, side.on_scalars], [np.zeros((extra, count)), np.eye(extra)]])
    added = zip(np.pad(side.offsets, (0, extra)), linear, strict=True)
    extended = FeasibleSet(
        cones=(
            *(dataclasses.replace(c, linear=_widened(c.linear, extra)) for c in feasible.cones),
            *(Cone(np.full((1, 1), offset), sparse.csr_array(row[None])) for offset, row in added),
        ),
        equalities=_widened(sparse.vstack([feasible.equalities, sparse.csr_array(same)]), extra),
        rhs=np.pad(feasible.rhs, (0, len(same))),
        interior=np.append(feasible.interior, scalars),
        radius=feasible.radius + 3 * extra,
    )
    _, _, primal, dual = backend(solver).conic(extended, goal, Stop(tol, np.nan), False)
    own, multipliers = np.split(np.asarray(dual), [len(dual) - len(linear)])
    multipliers = multipliers[: len(rows)].clip(0)
    successes = np.zeros(len(side.ensemble))
    if side.success is not None:
        successes = _success_prices(scores, side, objective + multipliers @ rows, own)
    return SideSolution({"primal": np.asarray(primal)[:count], "dual": own}, multipliers, successes)


def _widened(matrix: SparseMatrix, extra: int) -> sparse.csr_array:
    return sparse.csr_array(sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], extra))]))


def _independent(rows: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Orthonormal rows with the same span, leaving out what is negligible beside `typical`."""
    _, values, basis = np.linalg.svd(rows, full_matrices=False)
    return basis[values > _DEPENDENT * np.linalg.norm(typical)]


def _success_prices(
    scores: ConicScores, side: SideProgram, objective: np.ndarray, dual: np.ndarray
) -> np.ndarray:
    """The multipliers that leave the least residual in the dual equalities."""
    form = stacked(scores.feasible)
    packed = np.zeros(form.offset.size)
    packed[form.stored] = dual
    normals = np.array([form.tangent(row) for row in side.successes @ scores.accepted])
    slope = form.tangent(objective + form.adjoint @ packed)
    return np.linalg.lstsq(normals.T, slope, rcond=_DEPENDENT)[0] @ side.successes


def solve_blocks_on_set(
    scores: BlockScores, side: SideProgram, tol: float, solver: str
) -> SideSolution:
    """`solve_on_set` for channels on blocks, which is how an outside solver gets them."""
    outputs, is_real = scores.outputs, scores.dtype.kind != "c"
    spaces = [OperatorSpace.of({}, {"in": q.shape[-1], "out": outputs}, 1) for q in scores.states]
    embeddings = [hermitian_variables(space, real=is_real) for space in spaces]
    whole: SparseMatrix = sparse.csr_array(sparse.block_diag(embeddings))
    ends = np.cumsum([0, *(space.size for space in spaces)])
    cones, conditions = [], []
    for space, start, end in zip(spaces, ends[:-1], ends[1:], strict=True):
        (inputs, tracing), linear = space.partial_trace("out"), whole[start:end]
        cones.append(Cone(np.zeros((space.basis.dim,) * 2), linear))
        if scores.probabilistic:
            cones.append(Cone(np.eye(inputs.basis.dim), sparse.csr_array(-tracing @ linear)))
        conditions.append((inputs, tracing @ linear, inputs.identity()))
    equalities = sparse.csr_array((0, whole.shape[1])), np.zeros(0)
    interior = to_variables(whole, np.concatenate([space.identity() for space in spaces]) / outputs)
    radius = (outputs * sum(block.shape[-1] for block in scores.states)) ** 0.5
    equalities = equalities if scores.probabilistic else real_equalities(conditions)

    def on_success(on_recovered: np.ndarray, on_accepted: np.ndarray) -> list[np.ndarray]:
        operators = scores.operators(on_recovered, on_accepted)
        return (
            [without_last_level(o, outputs) for o in operators]
            if scores.probabilistic
            else operators
        )

    def functions(on_recovered: np.ndarray, on_accepted: np.ndarray) -> np.ndarray:
        cases = (on_success(*pair) for pair in zip(on_recovered, on_accepted, strict=True))
        return np.array([to_variables(whole, np.concatenate(case, axis=None)) for case in cases])

    units = np.eye(len(side.ensemble))
    accepted = functions(0 * units, units) if scores.probabilistic else None
    feasible = FeasibleSet(tuple(cones), *equalities, interior, radius)
    conic = ConicScores(feasible, functions(units, 0 * units), accepted)
    found = solve_on_set(conic, side, tol, solver)
    squares = np.split(found.points["dual"], np.cumsum([cone.size**2 for cone in cones])[:-1])
    slacks = [
        hermitian_part((1 + 1j) * square.reshape(cone.size, -1))
        for square, cone in zip(squares, cones, strict=True)
    ]
    slacks = [np.real(slack) if is_real else slack for slack in slacks]
    entries = np.split(whole @ found.points["primal"], ends[1:-1])
    chois = [part.reshape(s.basis.dim, -1) for part, s in zip(entries, spaces, strict=True)]
    if scores.probabilistic:
        chois, duals = [_with_failure(choi, outputs) for choi in chois], slacks[1::2]
    else:
        operators = on_success(side.weights + found.rows @ side.on_recovered, 0 * side.weights)
        duals = [
            trace_output(z + o, outputs) / outputs for z, o in zip(slacks, operators, strict=True)
        ]
    return found._replace(points=block_points([factorise(choi) for choi in chois], duals))


def _with_failure(choi: np.ndarray, outputs: int) -> np.ndarray:
    """The channel with one more output level that a map of success leaves."""
    inputs = len(choi) // outputs
    whole = np.zeros((inputs, outputs + 1) * 2, choi.dtype)
    whole[:, :outputs, :, :outputs] = choi.reshape((inputs, outputs) * 2)
    whole[:, outputs, :, outputs] = np.eye(inputs) - trace_output(choi, outputs)
    return whole.reshape(inputs * (outputs + 1), -1)
