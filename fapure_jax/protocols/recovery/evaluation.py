"""The two protocol classes, and the choice between full and truncated blocks."""

import abc
import functools
from typing import Any, ClassVar

import numpy as np

from fapure_jax.compiling import compiled
from fapure_jax.protocols.classes.none import KeepFirst
from fapure_jax.protocols.problem import Evaluation, Problem, ProtocolClass
from fapure_jax.protocols.recovery.full import full_bytes, solve_full
from fapure_jax.protocols.recovery.truncated import solve_truncated
from fapure_jax.quantum.sector_maps import IntoFirstCopy, SchurMap, SectorMap, SpinMap
from fapure_jax.runtime import is_abstract, is_traced
from fapure_jax.solvers.backends import COMPILED
from fapure_sdp.arrays import inner, trace
from fapure_sdp.checks import Certificate
from fapure_sdp.families.recovery.blocks import Recovery, after_noise, before_noise
from fapure_sdp.families.recovery.certificate import prove
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.instance import Instance
from fapure_sdp.symmetry.young import symmetric_dimension

# Past this many qubit copies, truncating each problem beats compiling a batch of full ones.
_MOST_BATCHED = 20


class _RecoveryClass(ProtocolClass):
    form: ClassVar[str]

    @abc.abstractmethod
    def recovery(self, instance: Instance) -> Recovery: ...

    def evaluate(self, problem: Problem) -> Evaluation:
        settings, success = problem.settings, problem.success
        copies, tol, solver = settings.copies, settings.tol, settings.solver
        is_live = is_traced((problem.task, problem.pre))
        recovery = (_compiled_recovery if is_live else _recovery)(problem, self)
        if _truncates(recovery, problem):
            reduction = "spin"
            value, upper, points, used = solve_truncated(recovery, success, copies, tol, solver)
        else:
            estimate = functools.partial(full_bytes, recovery, success is not None, solver)
            where = " under jit or vmap" if is_abstract(recovery) else ""
            require_memory(f"{self.form!r}{where}", copies, estimate)
            reduction, used = "full", copies
            value, upper, points = solve_full(recovery, success, copies, tol, solver, problem.rough)
        layout = ("reduction", reduction), ("used", used)
        ran = "jax" if solver in COMPILED else solver
        return Evaluation(value, upper, points, self.form, ran, layout)

    def best_map(
        self, problem: Problem, certificate: Certificate
    ) -> tuple[SectorMap, np.ndarray | None]:
        """The map in a certificate, and the fidelity that it gives each state of the task."""
        recovery, copies = self.recovery(problem.instance()), problem.settings.copies
        success = 1.0 if problem.success is None else float(problem.success)
        proof = prove(recovery, certificate.layout, certificate.points, copies, success)
        shape = recovery.states.shape[-1], recovery.outputs
        common = copies, tuple(proof.chois), proof.used, shape, success == 1
        found = SchurMap(*common) if proof.subspaces is None else SpinMap(*common, proof.subspaces)
        if getattr(problem.task, "states", None) is None:
            return found, None
        images = found.images(recovery.states)
        return found, inner(recovery.rewards, images) / np.maximum(trace(images), 1e-300)

    def traceable(self, problem: Problem) -> bool:
        return problem.settings.copies <= _MOST_BATCHED

    def seconds(self, problem: Problem) -> float:
        dim, copies = getattr(problem.task, "dim", 2), problem.settings.copies
        if dim == 2:
            return 1.0 + 5e-4 * copies
        return 2.0 + 2e-4 * min(symmetric_dimension(dim * dim, copies), 10**12)


class PostProcessing(_RecoveryClass):
    form = "postp"
    options = frozenset({"success"})

    def recovery(self, instance: Instance) -> Recovery:
        return after_noise(instance)

    def realise(self, problem: Problem, certificate: Certificate) -> dict[str, Any]:
        post, by_state = self.best_map(problem, certificate)
        return {"post": post, "by_state": by_state}


class PreProcessing(_RecoveryClass):
    form = "prep"

    def recovery(self, instance: Instance) -> Recovery:
        return before_noise(instance)

    def realise(self, problem: Problem, certificate: Certificate) -> dict[str, Any]:
        first, by_state = self.best_map(problem, certificate)
        post = KeepFirst(first.copy_dims[1], first.copies)
        return {"encoder": IntoFirstCopy(first), "post": post, "by_state": by_state}


def _recovery(problem: Problem, implementation: _RecoveryClass) -> Recovery:
    return implementation.recovery(problem.instance())


# Under `jax.grad` alone, each small operation would otherwise be compiled apart.
_compiled_recovery = compiled("implementation")(_recovery)


def _truncates(recovery: Recovery, problem: Problem) -> bool:
    """Whether to truncate: that needs qubits, and their values or else a solver on the host."""
    count, copies = len(recovery.weights), problem.settings.copies
    compiled = problem.settings.solver in COMPILED
    if recovery.states.shape[-1] != 2 or (compiled and is_abstract((recovery, problem.success))):
        return False
    # A large ensemble fills its blocks anyway, and the recursion builds them faster.
    is_haar = getattr(problem.task, "states", None) is None
    return not is_haar and (count <= 100 or copies > 100)
