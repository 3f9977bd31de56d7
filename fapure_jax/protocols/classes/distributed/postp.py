"""PPT post-processing: the paper's protocol c, and its Bell protocols b and c."""

from typing import Any

import equinox as eqx
import numpy as np

from fapure_jax.protocols.classes.distributed.dejmps import given_success
from fapure_jax.protocols.classes.distributed.reduced import FORM, running_time, solve_program
from fapure_jax.protocols.problem import Evaluation, Problem, ProtocolClass
from fapure_jax.protocols.stand_in import generic_instance
from fapure_jax.quantum.many_copies import ManyCopyMap
from fapure_jax.runtime import is_traced
from fapure_sdp.arrays import trace
from fapure_sdp.checks import Certificate
from fapure_sdp.errors import LimitError
from fapure_sdp.families.distillation.bell_diagonal import FLOAT_COPIES, MOST_COPIES
from fapure_sdp.families.distillation.choice import from_layout, layout_of, post_processing
from fapure_sdp.families.distillation.program import ConvexProgram, Program
from fapure_sdp.families.distillation.repetition import Repetition
from fapure_sdp.physics.instance import Instance


class PptMap(ManyCopyMap):
    """A PPT map from A1 B1 A2 B2 ... to A B, kept as a point of its reduced program."""

    copies: int = eqx.field(static=True)
    program: Program = eqx.field(static=True)
    instance: Instance
    primal: np.ndarray

    @property
    def copy_dims(self) -> tuple[int, int]:
        return 4, 4

    def _choi(self) -> np.ndarray:
        return self.program.choi(self.instance, self.primal)

    def _on_copies(self, state: np.ndarray) -> np.ndarray:
        return self.program.output(self.instance, self.primal, np.asarray(state))

    __repr__ = ManyCopyMap.__repr__


class PptPostProcessing(ProtocolClass):
    options = frozenset({"success", "ppt_failure"})

    def evaluate(self, problem: Problem) -> Evaluation:
        instance = problem.instance()
        program = _program(problem, instance)
        if isinstance(program, Repetition):
            value, primal = program.solve(instance, problem.success)
            return Evaluation(value, value, {"primal": primal}, FORM, "exact", layout_of(program))
        assert isinstance(program, ConvexProgram)
        found = solve_program(program, problem, instance)
        if not program.is_optimal:
            _require_closed(problem, found)
        return found

    def realise(self, problem: Problem, certificate: Certificate) -> dict[str, Any]:
        program = from_layout(
            certificate.layout, problem.settings.copies, problem.success is not None
        )
        instance, primal = problem.instance(), certificate.points["primal"]
        outputs = np.array([program.output(instance, primal, state) for state in instance.noisy])
        by_state = given_success(instance._replace(noisy=outputs).unpurified(), trace(outputs))
        return {"post": PptMap(program.copies, program, instance, primal), "by_state": by_state}

    def seconds(self, problem: Problem) -> float:
        program = _program(problem, problem.instance())
        return 0.0 if isinstance(program, Repetition) else running_time(program.size())


def _program(problem: Problem, instance: Instance) -> Program:
    settings = problem.settings
    options = problem.success is not None, settings.ppt_failure
    return post_processing(generic_instance(problem, instance), settings.copies, *options)


def _require_closed(problem: Problem, found: Evaluation) -> None:
    """Name the cause where a state is past the exact programs and the bounds stay apart."""
    if is_traced(found) or problem.threshold is not None:
        return
    gap = found.upper - found.value
    if gap > problem.settings.tol:
        raise LimitError(
            f"A Bell-diagonal state is solved exactly up to {MOST_COPIES[2]} copies if three "
            f"weights are equal, {MOST_COPIES[3]} if two are, and {MOST_COPIES[4]} otherwise; "
            f"with success below 1 and without ppt_failure, up to {FLOAT_COPIES}. "
            f"With {problem.settings.copies:,}, this one is only known to reach a fidelity in "
            f"[{found.value:.10f}, {found.upper:.10f}]. A tol above {gap:.1e} accepts that."
        )
