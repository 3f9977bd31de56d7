"""Choose the rigorous check of a result, and compare its enclosure with the saved bounds."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NoReturn

from flint import arb, ctx

from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.families.interface import Bounds, as_chance
from fapure_sdp.families.local.program import FoundProtocol
from fapure_sdp.families.local.stored import from_points
from fapure_sdp.families.local.textbook import NestedRounds
from fapure_sdp.records.fields import Record
from fapure_sdp.records.handover import relaxations
from fapure_sdp.records.handover.pairs import pairs_points
from fapure_sdp.records.rigorous import balls, bell_pairs, full_matrices, qubits
from fapure_sdp.records.rigorous.channels import repaired
from fapure_sdp.records.rigorous.enclosure import Enclosure, Proven, Unproven
from fapure_sdp.records.rigorous.full_matrices import MOST_ROWS
from fapure_sdp.records.rigorous.judging import Sides
from fapure_sdp.records.rigorous.local_protocols import local_fidelity, named_fidelity
from fapure_sdp.records.rigorous.stated import Stated, stated_task
from fapure_sdp.records.rigorous.superchannels import Superchannels
from fapure_sdp.records.solved import Solved
from fapure_sdp.records.unreduced.claim import Expanded
from fapure_sdp.records.unreduced.matrices import reordered
from fapure_sdp.records.unreduced.relaxations import ENCLOSING, Multipliers
from fapure_sdp.tolerances import RECOMPUTED

Step = Callable[[], object]

# A saved bound is listed if the enclosure comes this near to it.
MARGIN = 5e-10
_MOST_COPIES = 10_000
# The products of two balls that a sum over the cases may take, which is a few minutes' worth.
_MOST_PRODUCTS = 1e8
_TOO_LARGE = (
    f"it is beyond the rigorous check, which takes matrices of {MOST_ROWS} rows, "
    f'"postp" on {qubits.MOST_COPIES} qubits, and Bell-diagonal pairs'
)


def prove(record: Record, solved: Solved, bounds: Bounds, step: Step) -> Proven:
    """What a result's certificate proves with every rounding enclosed.

    Raises:
        InputError: The enclosure proves that one of the `bounds` is false.
    """
    # Each side is signed so that more is better.
    claimed, found = {"fidelity": bounds[0], "upper": -bounds[1]}, {"fidelity": 0.0, "upper": -1.0}
    unproven: dict[str, str] = {}
    with ctx.workprec(balls.BITS):
        sides = _sides(record, solved, step)
        for name, side in (("fidelity", sides.lower), ("upper", lambda: -sides.upper())):
            try:
                found[name] = max(found[name], balls.rounded_down(side()))
                reason = f"its certificate falls {claimed[name] - found[name]:.1e} short of it"
            except (Unproven, LimitError) as error:
                reason = str(error).rstrip(".")
            if not found[name] >= claimed[name] - MARGIN:
                unproven[name] = reason
            step()
    enclosure = Enclosure(found["fidelity"], -found["upper"])
    _require_possible(solved, bounds, enclosure)
    return Proven(enclosure, unproven)


def _require_possible(solved: Solved, bounds: Bounds, enclosure: Enclosure) -> None:
    # These protocols meet their floors or their success only to a tolerance, which can buy more.
    wanted = solved.settings.wanted
    is_eased = wanted.no_harm or (
        solved.success < 1 and (wanted.worst or solved.definition == "local")
    )
    if bounds[0] > enclosure.upper + RECOMPUTED and not is_eased:
        raise InputError(f"Its fidelity {bounds[0]:.12g} is false: the optimum is in {enclosure}.")
    if bounds[1] < enclosure.lower - RECOMPUTED:
        raise InputError(
            f"Its upper bound {bounds[1]:.12g} is false: the optimum is in {enclosure}."
        )


def _give_up(reason: str) -> NoReturn:
    raise Unproven(reason)


def _sides(record: Record, solved: Solved, step: Step) -> Sides:
    """A class that is searched takes its upper bound from those that enclose it."""
    own = functools.cache(lambda: _of_program(record, solved, step))
    enclosing = solved.enclosing()

    def of_enclosing() -> arb:
        found, reason = [], "its certificate holds no bound"
        for each in enclosing or ():
            try:
                found.append(_of_program(record, each, step).upper())
            except Unproven as error:
                reason = str(error)
        return balls.least(found) if found else _give_up(reason)

    return Sides(
        lambda: own().lower(), (lambda: own().upper()) if enclosing is None else of_enclosing
    )


def _of_program(record: Record, solved: Solved, step: Step) -> Sides:
    settings, program = solved.settings, solved.program
    # Faults are local, so the PPT maps that enclose a circuit bound it on hardware too.
    if settings.hardware is not None and solved.definition != "decoder":
        raise Unproven("the faults of its hardware are simulated only in floating point")
    if isinstance(program, FoundProtocol):
        return Sides(lambda: _of_local(record, solved, program), lambda: arb(1))
    is_named = isinstance(program, NestedRounds)
    if solved.definition in (None, "local") and not is_named:
        raise Unproven("its program is checked only in floating point")
    if settings.copies > _MOST_COPIES:
        raise Unproven(_TOO_LARGE)
    task = stated_task(record, solved.setup, settings, solved.success)
    if is_named:
        _require_time(task, 0 if task.is_independent else 16 ** (task.copies + 1))
        return _one_protocol(named_fidelity, task)
    if solved.definition == "one copy":
        return _one_protocol(full_matrices.best_unpurified, task)
    if solved.definition == "dejmps":
        return _one_protocol(full_matrices.dejmps_fidelity, task)
    is_decoder = solved.definition == "decoder" and settings.inputs is None
    if is_decoder and (groups := qubits.sector_groups(task, program.layout())):
        nodes = (sum(map(len, groups)) + task.outputs + 1) ** 2 / 2 if task.targets is None else 1
        entries = math.prod((len(group) + 2) ** 3 / 6 for group in groups)
        _require_time(task, nodes * entries * (task.outputs + 1) ** 2)
        return qubits.qubit_sides(task, program.layout(), solved.points, step)
    if is_decoder and task.distributed:
        if program.name == "repetition":
            return bell_pairs.majority_sides(task)
        points = pairs_points(program, solved.instance, solved.points)
        if points is not None and bell_pairs.is_linear(points):
            return bell_pairs.linear_sides(task, points, step)
    return _on_full_matrices(task, solved)


def _of_local(record: Record, solved: Solved, program: FoundProtocol) -> arb:
    if not solved.is_small(MOST_ROWS):
        raise Unproven(_TOO_LARGE)
    task = stated_task(record, solved.setup, solved.settings, program.least_success)
    _require_time(task, 64 ** (task.copies + 1) / 16)
    return local_fidelity(task, from_points(solved.points, program.copies, program.outputs))


def _one_protocol(fidelity: Callable[[Stated, bool], arb], task: Stated) -> Sides:
    return Sides(lambda: fidelity(task, True), lambda: fidelity(task, False))


def _require_time(task: Stated, products: float) -> None:
    """Give up where the cases, at this many products of balls for each, would take too long."""
    is_apart = task.worst or task.floors is not None
    cases = task.weights.size
    if cases * (4 * (products + cases) if is_apart else products) > _MOST_PRODUCTS:
        raise Unproven("it has too many states for a rigorous check of this size")


def _on_full_matrices(task: Stated, solved: Solved) -> Sides:
    if not solved.is_small(MOST_ROWS):
        raise Unproven(_TOO_LARGE)
    _require_time(task, (task.received**task.copies * task.returned) ** 2)
    program, arguments = solved.program, (solved.instance, solved.points, as_chance(solved.success))

    def protocol() -> Expanded:
        parts = solved.protocol
        if parts is None or max(len(part) for part in parts if part is not None) > MOST_ROWS:
            raise Unproven(_TOO_LARGE)
        return parts

    is_coded = solved.definition == "decoder" and solved.settings.inputs is not None
    if is_coded and (encoder := protocol().encoder) is not None:
        given = repaired(balls.exact(encoder), task.sent**task.copies)
        task = dataclasses.replace(task.with_drift(given.drift), encoder=given.choi)

    def upper() -> arb:
        if solved.definition in ("decoder", "encoder"):
            dual = program.dual(*arguments)
            if dual is None:
                raise Unproven("its dual point holds only on the face that its floors leave")
            return full_matrices.upper_bound(task, dual)
        superchannels = Superchannels(task, ENCLOSING.get(task.protocol, task.protocol))
        if math.prod(superchannels.dims) > MOST_ROWS:
            raise Unproven(_TOO_LARGE)
        return superchannels.bound(_multipliers(solved))

    return Sides(lambda: full_matrices.lower_bound(task, protocol()), upper)


def _multipliers(solved: Solved) -> Multipliers:
    """The dual point of a class of superchannels, on its systems A, B, C and D."""
    program, arguments = solved.program, (solved.instance, solved.points)
    if isinstance(program, relaxations.GlobalSuperchannels | relaxations.GateSuperchannels):
        return relaxations.of_superchannels(program, *arguments)
    if not isinstance(program, relaxations.Relaxation) or program.extensions.level > 1:
        raise Unproven("the second level of the hierarchy is checked only in floating point")
    # The first level of a code is "ppt-ns", on the qubits B C of each use and then on A and D.
    dual, last = relaxations.of_extension(program, *arguments), 2 * solved.settings.copies
    order = [last, *range(0, last, 2), *range(1, last, 2), last + 1]
    positive, *cuts = (reordered(m, [2] * len(order), order) for m in (dual.positive, *dual.cuts))
    return Multipliers(positive, cuts)
