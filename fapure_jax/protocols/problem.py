"""The interface between the public functions and the protocol classes."""

import abc
from dataclasses import dataclass
from typing import Any, ClassVar

import equinox as eqx
import jax
import numpy as np

from fapure_jax.protocols.task import Task
from fapure_jax.runtime import Pytree, is_traced
from fapure_sdp.arrays import Tensor
from fapure_sdp.checks import Certificate
from fapure_sdp.physics.instance import Instance


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve` that fix the shape of a program. See `solve` for their meaning."""

    protocol: str
    copies: int = 1
    tol: float = 1e-8
    solver: str = "auto"
    ppt_failure: bool = False
    as_written: bool = False
    memory: int = 2
    starts: int = 8
    seed: int = 0


class Problem(Pytree):
    """Checked arguments, as a pytree that jit and vmap can take.

    Attributes:
        success: The success probability; `None` for a deterministic protocol.
        threshold: If given, a solver may stop once both its bounds lie on one side of this.
        rough: Whether only the value and its gradient are wanted, as in a search. A solver may
            then leave out fall-backs that are slow to compile and seldom move the value.
    """

    task: Task
    pre: Any
    success: Tensor
    settings: Settings = eqx.field(static=True)
    threshold: Tensor = None
    rough: bool = eqx.field(static=True, default=False)

    def instance(self) -> Instance:
        """One copy of the problem; in NumPy where the problem is concrete."""
        instance = self.task.instance(self.pre, self.settings.copies)
        return instance if is_traced(instance) else jax.tree.map(np.asarray, instance)


class Evaluation(Pytree):
    """What a protocol class found. The bounds hold whether or not its solver converged.

    Attributes:
        value: The fidelity that the primal point attains. It alone carries derivatives.
        upper: A bound on every protocol of the class.
        points: With `form` and `layout`, the makings of a `Certificate`.
        layout: Pairs of a name and a JSON value, hashable so as to pass through jit.
        solver: The solver that ran.
        success: The success probability, where the protocol sets it and the caller does not.
    """

    value: Tensor
    upper: Tensor
    points: dict[str, Tensor]
    form: str = eqx.field(static=True)
    solver: str = eqx.field(static=True)
    layout: tuple[tuple[str, Any], ...] = eqx.field(static=True, default=())
    success: Tensor = None


class ProtocolClass(abc.ABC):
    """One class of protocols for one kind of task.

    Attributes:
        convex: Whether the gap closes. If not, `value` is the best that a search found.
        options: The arguments of `solve` that apply, among "success", "ppt_failure",
            "as_written" and "memory". Any other is refused.
        copies: The number of copies that the class needs, where it takes only one.
    """

    convex: ClassVar[bool] = True
    options: ClassVar[frozenset[str]] = frozenset()
    copies: ClassVar[int | None] = None

    @abc.abstractmethod
    def evaluate(self, problem: Problem) -> Evaluation:
        """Solve, on concrete values or under any JAX transformation.

        Refuses a program that cannot fit before building it. Does not raise on a wide gap.
        """

    @abc.abstractmethod
    def realise(self, problem: Problem, certificate: Certificate) -> dict[str, Any]:
        """The protocol in a certificate, as fields of `Result`: "post", "encoder", "memory",
        "superchannel" and "by_state". Large matrices are expanded only when asked for.
        """

    def traceable(self, problem: Problem) -> bool:
        """Whether `evaluate` runs well under jit and vmap, as opposed to `jax.grad` alone."""
        return True

    def seconds(self, problem: Problem) -> float:
        """A rough running time on two cores, compilation included, found without building."""
        return 1.0
