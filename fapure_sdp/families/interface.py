"""What every family offers.

A *family* states a protocol class as a program. It chooses the smallest `Program` for a task, and
the program turns points into bounds and into maps. Solving, verifying and loading all ask it.
"""

import abc
import dataclasses
import functools
import typing
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias, TypeVar

import numpy as np

from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError, LimitError, unknown_name
from fapure_sdp.families.layouts import Fixed, conforms, hashable, stored_fields
from fapure_sdp.families.maps import Maps
from fapure_sdp.families.options import OPTIONS, Settings
from fapure_sdp.limits import MAX_COPIES, count_copies
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup
from fapure_sdp.tolerances import BOUND_RESOLUTION, FLOOR_TOLERANCE

if TYPE_CHECKING:
    from fapure_sdp.families.enclosing import Enclosure

Points: TypeAlias = Mapping[str, Tensor]
# An attained fidelity, and a bound on it.
Bounds: TypeAlias = tuple[float, float]


@dataclass(frozen=True)
class Certificate:
    """The points from which a result's bounds, and its protocol, can be rebuilt.

    Attributes:
        form: The kind of program, which is its family's `form`.
        layout: The reduction that the points are written in, as JSON values.
        points: The primal and dual points.
    """

    form: str
    layout: dict[str, Any]
    points: dict[str, np.ndarray]

    def __repr__(self) -> str:
        return f"Certificate(form={self.form!r}, {len(self.points)} arrays)"


class Question(NamedTuple):
    """What a program is chosen from. Under tracing, `setup` is a concrete stand-in that has just
    the symmetries that hold at every value of the traced data."""

    setup: Setup
    settings: Settings
    probabilistic: bool

    def with_settings(self, **changes: Any) -> "Question":
        """The same question but for these settings."""
        return self._replace(settings=dataclasses.replace(self.settings, **changes))


@dataclass(frozen=True)
class Program(abc.ABC):
    """A class of protocols in reduced coordinates. Its fields are the layout of a certificate.

    In its methods, `success` is `None` for a protocol that always succeeds.

    Attributes:
        method: The name of the differentiable face that solves it.
        name: What a layout calls it, in a family that has several.
    """

    copies: Fixed[int]
    method: ClassVar[str]
    name: ClassVar[str | None] = None
    description: ClassVar[str] = "This protocol"
    most_copies: ClassVar[int] = MAX_COPIES

    def __post_init__(self) -> None:
        self.require_copies(self.copies)

    @classmethod
    def require_copies(cls, copies: int) -> None:
        if copies > cls.most_copies:
            raise LimitError(
                f"{cls.description} takes at most {count_copies(cls.most_copies)}, got {copies:,}."
            )

    def layout(self) -> dict[str, Any]:
        """The program's name and fields, as JSON values."""
        fields = {key: getattr(self, name) for name, key, _ in stored_fields(type(self)) if key}
        return ({"program": self.name} if self.name else {}) | fields

    def instance(self, setup: Setup) -> Instance:
        """The instance that the other methods take."""
        return setup.instance(self.copies)

    def holds(self, instance: Instance) -> bool:
        """Whether this reduction loses nothing on a concrete instance."""
        return True

    def uncertainty(self, instance: Instance) -> float:
        """How far a probability on a concrete instance may lie from the one that this program
        takes: what the tests in `holds` let pass, or the rounding of a closed form."""
        return 0.0

    @abc.abstractmethod
    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        """The fidelity that the points attain, and their upper bound, found without solving."""

    @abc.abstractmethod
    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        """The protocol that attains that fidelity."""

    def dual(self, instance: Instance, points: Points, success: float | None) -> Dual | None:
        """The dual point on the full copies, if it can give one. Only small programs are asked."""
        return None

    def explains(
        self,
        instance: Instance,
        points: Points,
        success: float | None,
        saved: Bounds,
        found: Bounds,
    ) -> bool:
        """Whether the arithmetic of an earlier release explains saved bounds that are not ours."""
        return False

    def seconds(self, question: Question) -> float:
        """A rough running time on two cores, compilation included, found without building."""
        return 0.0


class Attained(NamedTuple):
    """A fidelity and its points.

    Attributes:
        success: The success probability, where the protocol sets it.
        shortfalls: How far each case is below its floor, where the instance has floors.
    """

    value: Tensor
    points: Points
    success: Tensor = None
    shortfalls: Tensor = None


@dataclass(frozen=True)
class ClosedForm(Program):
    """A class whose best protocol is known, so that both bounds are its fidelity."""

    method = "closed form"

    @abc.abstractmethod
    def solve(self, instance: Instance, success: Tensor) -> Attained:
        """The optimum, on NumPy arrays or differentiably on JAX arrays."""

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        value, _, reached, shortfalls = self.solve(instance, success)
        if shortfalls is not None and not shortfalls.max() <= FLOOR_TOLERANCE:
            raise InputError(f"The protocol harms a state, by {shortfalls.max():.3g}.")
        if reached is not None:
            require_success(reached, success)
        return self.around(instance, value, success)

    def around(self, instance: Instance, value: float, success: float | None) -> Bounds:
        """The bounds around the value of `solve`, which meet unless its `uncertainty` shows."""
        margin = max(2 * self.uncertainty(instance) / (success or 1.0) - BOUND_RESOLUTION, 0.0)
        return value - margin, value + margin


def require_success(reached: float, claimed: float | None) -> None:
    """Refuse a saved success probability that the protocol does not have."""
    claimed = claimed or 1.0
    if not abs(reached - claimed) <= 1e-9 * reached:
        raise InputError(
            f"The protocol succeeds with probability {reached:.10g}, not {claimed:.10g}."
        )


def as_chance(success: float) -> float | None:
    """A result's success probability as a program takes it."""
    return success if success < 1 else None


class Batch(NamedTuple):
    """How problems of one structure may be solved under one vmap.

    Attributes:
        block: The size of their largest matrix.
        width: The most that pay to be solved together; 0 for no batches.
        needs_models: Whether the noise must keep its symmetry under tracing.
    """

    block: int = 1
    width: int = 0
    needs_models: bool = False


class Family(abc.ABC):
    """One way to state a class. Its module is light, and imports its programs when they are used.

    What a class can do is read from these traits, and never from its name or its type.

    Attributes:
        form: Its name in a certificate.
        definition: What its protocols are: "one copy", "encoder", "decoder", "encoder and
            decoder", "superchannel", "local" or "dejmps". Proofs over a family, and the unreduced
            check, go by it. Without one, a class gets neither.
        options: The options that apply to it, and "success" and "encoder" if it takes them.
        forms: The `FORMS` of a problem that it states, beside the paper's own.
        enclosures: For a class that is searched, the convex classes that may give its `upper`.
        convex: Whether the gap closes. If not, the fidelity is the best that a search found.
        copies: The number of copies that it needs, where it takes only one.
        fewest_copies: The number of copies that the default of 1 stands for.
        sets_success: Whether the protocol itself decides how often it succeeds.
        is_local: Whether each party can run its protocols as a circuit.
        trains_pre: Whether its own search also trains `pre`, for `optimize`.
    """

    form: str
    definition: str | None = None
    options: frozenset[str] = frozenset()
    forms: frozenset[str] = frozenset()
    enclosures: tuple["Enclosure", ...] = ()
    convex: bool = True
    copies: int | None = None
    fewest_copies: int = 1
    sets_success: bool = False
    is_local: bool = False
    trains_pre: bool = False

    @property
    def may_exceed_success(self) -> bool:
        """Whether the `success` that is asked for is only a floor."""
        return self.sets_success and "success" in self.options

    def covers(self, question: Question) -> bool:
        """Whether it states this problem. If not, the next family of the class is asked."""
        routed = {name for name in question.settings.asked() if OPTIONS[name].routes}
        return question.setup.forms <= self.forms and routed <= self.options

    @abc.abstractmethod
    def programs(self) -> Iterable[type[Program]]:
        """Every kind of program that it may choose."""

    def fixed(self, question: Question) -> dict[str, Any]:
        """The fields of its programs that the question fixes. Refuses one that it cannot take."""
        return {"copies": question.settings.copies}

    def caution(self, targets: str | np.ndarray) -> str | None:
        """A warning, if the class is not meant for these targets."""
        return None

    def choose(self, question: Question) -> Program:
        """The smallest program that answers the question. It is not built yet."""
        [kind] = self.programs()
        return kind(**self.fixed(question))

    def restore(self, question: Question, layout: Mapping[str, Any]) -> Program:
        """The program with this layout, which must be one that answers the question."""
        kinds, name = {kind.name: kind for kind in self.programs()}, layout.get("program")
        if not isinstance(name, str | None) or name not in kinds:
            raise unknown_name(f"program of this {self.form} class", name, filter(None, kinds))
        fixed, values = self.fixed(question), {}
        for field, key, annotation in stored_fields(kinds[name]):
            value = values[field] = fixed[field] if key is None else hashable(layout.get(key))
            if key is not None and not conforms(value, annotation):
                raise InputError(f"The certificate's layout has no valid {key!r}: {value!r:.60}.")
            if value != fixed.get(field, value):
                raise mismatch(question.settings)
        return shared(kinds[name](**values))

    def traceable(self, settings: Settings) -> bool:
        """Whether it runs well under jit and vmap, as opposed to `jax.grad` alone."""
        return self.convex

    def batch(self, question: Question) -> Batch:
        return Batch()


def mismatch(settings: Settings) -> InputError:
    """The error for a certificate of another class, or of other options."""
    return InputError(f"Its certificate is not for {settings.protocol!r:.60} with these settings.")


AnyProgram = TypeVar("AnyProgram", bound=Program)


def shared(program: AnyProgram) -> AnyProgram:
    """The first of the recent programs that equal this one, with whatever it has built."""
    return typing.cast(AnyProgram, _first(program))


@functools.lru_cache(maxsize=32)
def _first(program: Program) -> Program:
    return program
