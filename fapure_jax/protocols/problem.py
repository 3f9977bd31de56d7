"""The arguments of `solve`, checked, and what solving them finds."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from fapure_jax.protocols.stand_in import stand_in
from fapure_jax.protocols.task import Pre, Task, as_task
from fapure_jax.runtime import Pytree, as_probability, is_traced, require, require_float64
from fapure_jax.solvers.backends import as_solver
from fapure_sdp.arguments import as_count, as_tolerance
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError
from fapure_sdp.families.catalogue import Protocol, find_protocol
from fapure_sdp.families.interface import Family, Points, Program, Question
from fapure_sdp.families.options import Settings, as_options
from fapure_sdp.limits import MAX_COPIES
from fapure_sdp.physics.arrangement import Arrangement, first_part, forms_of
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup

_STATIC = {"static": True}


class Problem(Pytree):
    """Checked arguments, as a pytree that jit and vmap can take.

    Attributes:
        success: The success probability; `None` for a deterministic protocol.
        threshold: If given, a solver may stop once both its bounds lie on one side of this.
        rough: Whether only the value and its gradient are wanted, as in a search. A solver may
            then leave out fall-backs that are slow to compile and seldom move the value.
        encoder: The Kraus operators of a given encoder, or of a search's `start`, before `pre`.
        stated_by: The family to state it, in place of the catalogue's choice.
    """

    task: Task
    pre: Pre
    success: Tensor
    settings: Settings = eqx.field(static=True)
    threshold: Tensor = None
    rough: bool = eqx.field(static=True, default=False)
    encoder: Tensor = None
    stated_by: Family | None = eqx.field(static=True, default=None)

    @property
    def protocol(self) -> Protocol:
        """Its entry in the catalogue."""
        return find_protocol(self.settings.protocol, self.task.distributed)

    @property
    def family(self) -> Family:
        """The family that states it."""
        entry = self.protocol
        return self._family(self.question()) if entry.general else self.stated_by or entry.family

    def _family(self, question: Question) -> Family:
        return self.stated_by or self.protocol.family_for(question)

    @property
    def success_probability(self) -> float:
        """A concrete `success` as a number, which is 1 for a deterministic protocol."""
        return 1.0 if self.success is None else float(self.success)

    def with_settings(self, **changes: Any) -> "Problem":
        """The same problem but for these settings, which are not checked."""
        return replace(self, settings=replace(self.settings, **changes))

    def setup(self) -> Setup:
        return self.task.setup(self.pre, wanted=self.settings.wanted)

    def question(self) -> Question:
        """What its family chooses a program from."""
        return self._question(stand_in(self.task, self.pre, self.settings.wanted)[0])

    def _question(self, setup: Setup) -> Question:
        return Question(setup, self.settings, self.success is not None)

    def state(self) -> "Statement":
        """The problem with its program, which is not built yet."""
        if self.task.copies_for(self.pre) not in (None, self.settings.copies):
            raise _other_copies(self.task, self.pre, self.settings.copies)
        setup, is_own = stand_in(self.task, self.pre, self.settings.wanted)
        question = self._question(setup)
        family = self._family(question)
        program = family.choose(question)
        is_alike = forms_of(self.task.arranged(self.pre)) and not forms_of(setup.arranged)
        problem = self._alike() if is_alike else self
        return Statement(problem, program, setup if is_own else None, family.form)

    def _alike(self) -> "Problem":
        """The problem with each arrangement replaced by its first part, which all parts equal."""
        task, pre = jax.tree.map(
            first_part, (self.task, self.pre), is_leaf=lambda node: isinstance(node, Arrangement)
        )
        return replace(self, task=task, pre=task.check_pre(pre))

    def seconds(self) -> float:
        """A rough running time on two cores, compilation included."""
        question = self.question()
        return self._family(question).choose(question).seconds(question)


@dataclass(frozen=True)
class Statement:
    """A problem and the program that its family chose.

    Attributes:
        concrete: The problem's setup, if none of that is traced.
        form: That of the family.
    """

    problem: Problem
    program: Any
    concrete: Setup | None
    form: str | None = None

    def instance(self) -> Instance:
        """The program's instance: in NumPy where it is concrete, and otherwise differentiable."""
        return self.program.instance(self.concrete or self.problem.setup())


class Harm(NamedTuple):
    """How a protocol, and its whole class, stand to the floors of `no_harm`.

    Attributes:
        missed: The most by which the protocol leaves a case below its floor.
        proven: Every protocol of the class misses the floors by this much, on average under
            `weights`. It is positive only where the floors cannot be met.
        weights: Probabilities of the cases.
    """

    missed: Tensor
    proven: Tensor
    weights: Tensor

    @staticmethod
    def of_one(shortfalls: Tensor) -> "Harm | None":
        """The harm in a class of one protocol with these shortfalls, if there are floors."""
        if shortfalls is None:
            return None
        is_worst = np.arange(len(shortfalls)) == shortfalls.argmax()
        return Harm(shortfalls.max(), shortfalls.max(), 1.0 * is_worst)


# A plain dataclass, since making a module takes a twentieth of a small solve's time.
@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Evaluation:
    """What solving found. The bounds hold whether or not the solver converged.

    Attributes:
        value: The fidelity that the primal point attains. It alone carries derivatives.
        upper: A bound on every protocol of the class.
        points: With the layout of `program`, the makings of a `Certificate`.
        solver: The solver that ran.
        success: The success probability, where the protocol sets it and the caller does not.
        solver_errors: What outside solvers raised or reported.
        harm: Where there are floors, what is known of the protocol's harm.
        form: That of the family that stated the problem, where `evaluate` has noted it.
    """

    value: Tensor
    upper: Tensor
    points: Points
    program: Program = field(metadata=_STATIC)
    solver: str = field(metadata=_STATIC)
    success: Tensor = None
    solver_errors: tuple[str, ...] = field(default=(), metadata=_STATIC)
    harm: Harm | None = None
    form: str | None = field(default=None, metadata=_STATIC)


def pose(
    task: Task,
    protocol: str,
    *,
    copies: int = 1,
    pre: Any = None,
    success: Any = 1.0,
    tol: float = 1e-8,
    solver: str = "auto",
    encoder: Any = None,
    start: Any = None,
    **options: Any,
) -> Problem:
    """Check the arguments of `solve`."""
    require_float64()
    entry = find_protocol(protocol, as_task(task).distributed)
    copies, only = as_count(copies, "copies", most=MAX_COPIES), entry.family.copies
    pre = task.check_pre(pre)
    if (arranged := task.copies_for(pre)) is not None:
        if copies not in (1, arranged):
            raise _other_copies(task, pre, copies)
        if arranged < (only or entry.family.fewest_copies):
            raise InputError(f"{protocol!r} needs more copies than the {arranged} of this task.")
        copies = arranged
    if only is not None and copies not in (1, only):
        raise InputError(f"{protocol!r} takes {only} copies, got {copies}.")
    copies = entry.family.fewest_copies if copies == 1 else copies
    settings = Settings(
        protocol, only or copies, as_tolerance(tol), as_solver(solver), **as_options(options)
    )
    if encoder is not None or entry.takes("encoder"):
        encoder, settings = _with_encoder(encoder, task, entry, settings)
    if start is not None:
        encoder, settings = _with_start(start, task, entry, settings)
    if task.sent != task.dim and entry.takes("inputs"):
        settings = replace(settings, inputs=settings.inputs or 1)
    success = as_success(success)
    entry.require_applies(settings, success is not None)
    if not is_traced(task.targets) and (caution := entry.family.caution(task.targets)):
        warnings.warn(caution, stacklevel=1)
    return Problem(task, pre, success, settings, encoder=encoder)


def _other_copies(task: Task, pre: Pre, copies: int) -> InputError:
    setter = " and ".join(sorted(forms_of(task.arranged(pre)) - {"any_of"}))
    return InputError(f"{setter} sets copies to {task.copies_for(pre)}, so it cannot be {copies}.")


def _with_encoder(
    encoder: Any, task: Task, entry: Protocol, settings: Settings
) -> tuple[Tensor, Settings]:
    """The Kraus operators of a given encoder, if any, and the copies that it takes and gives."""
    if encoder is None:
        if settings.inputs is not None:
            raise InputError(f"inputs does not apply to {entry.name!r} without an encoder.")
        return None, settings
    if not entry.takes("encoder"):
        raise InputError("A given encoder applies only to 'postp' in a GlobalTask.")
    from fapure_jax.protocols.encoder import as_encoder, copies_of

    kraus = as_encoder(encoder)
    copies, inputs = copies_of(kraus, task, settings.copies, settings.inputs)
    return kraus, replace(settings, copies=copies, inputs=inputs)


def _with_start(
    start: Any, task: Task, entry: Protocol, settings: Settings
) -> tuple[Tensor, Settings]:
    """The Kraus operators of the code that a search starts from, which may leave uses idle."""
    if not entry.takes("start"):
        raise InputError(f"start applies to the search for a code, and not to {entry.name!r}.")
    from fapure_jax.protocols.encoder import as_encoder, copies_of

    kraus = as_encoder(start)
    used, inputs = copies_of(kraus, task, 1, settings.inputs)
    if 1 < settings.copies < used:
        raise InputError(f"start fills {used} uses of the noise, but copies is {settings.copies}.")
    return kraus, replace(settings, copies=max(settings.copies, used), inputs=inputs)


def as_success(success: Any) -> Tensor:
    """A success probability, or `None` for a certain one."""
    success = as_probability(success, "success")
    success = require(success, success > 0, "success must be above 0.")
    if is_traced(success):
        return _varied_success(success)
    return None if success == 1 else success


@jax.custom_jvp
def _varied_success(success: Array) -> Array:
    return success


@_varied_success.defjvp
def _refuse_near_certainty(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The slope in `success` is its multiplier, which the program does not determine at 1."""
    message = "The derivative in success needs a success of at most 1 − 1e-6."
    return primals[0], tangents[0] * require(np.ones(()), primals[0] <= 1 - 1e-6, message)
