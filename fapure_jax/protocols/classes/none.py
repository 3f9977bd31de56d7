"""No purification: keep the first copy."""

from typing import Any

import equinox as eqx
import numpy as np

from fapure_jax.protocols.problem import Evaluation, Problem, ProtocolClass
from fapure_jax.quantum.many_copies import ManyCopyMap
from fapure_sdp.arrays import Tensor, projector
from fapure_sdp.checks import Certificate
from fapure_sdp.errors import InputError


class KeepFirst(ManyCopyMap):
    """Discard every copy but the first."""

    dim: int = eqx.field(static=True)
    copies: int = eqx.field(static=True)

    @property
    def copy_dims(self) -> tuple[int, int]:
        return self.dim, self.dim

    def _choi(self) -> np.ndarray:
        kept = projector(np.eye(self.dim).ravel()).reshape((self.dim,) * 4)
        choi = np.einsum("iajb,kl->ikajlb", kept, np.eye(self.dim ** (self.copies - 1)))
        return choi.reshape(self.dim ** (self.copies + 1), -1)

    def _on_copies(self, state: Tensor) -> Tensor:
        return state


class NoPurification(ProtocolClass):
    def evaluate(self, problem: Problem) -> Evaluation:
        instance = problem.task.instance(problem.pre, 1)
        received, wanted = instance.noisy.shape[-1], instance.targets.shape[-1]
        if received != wanted:
            raise InputError(
                f'"none" compares the noisy states with the targets, but their dimensions are '
                f"{received} and {wanted}."
            )
        value = instance.weights @ instance.unpurified()
        return Evaluation(value, value, {}, form="none", solver="exact")

    def realise(self, problem: Problem, certificate: Certificate) -> dict[str, Any]:
        instance = problem.task.instance(problem.pre, 1)
        post = KeepFirst(instance.targets.shape[-1], problem.settings.copies)
        return {"post": post, "by_state": instance.unpurified()}

    def seconds(self, problem: Problem) -> float:
        return 0.0
