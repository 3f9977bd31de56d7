"""What a benchmark is made of."""

from dataclasses import dataclass, field, replace
from typing import Any

MEMORY_LIMIT = 16e9
# The name, as a contender and as a peer, of the earlier fapure that `peers.py` installs.
RELEASE = "release"


@dataclass(frozen=True)
class Contender:
    """One way to solve a case.

    Attributes:
        function: "module:function" in the package `contenders`. The modules whose names start with
            "fapure" call fapure.
        settings: The accuracies to ask for, loosest first, until the value is within the target.
        peer: The environment that it is installed in; `None` for our own.
        margin: A baseline runs until it is known to be this many times slower than fapure.
        seconds: The least time that a baseline gets for one call.
        cores: How many cores it is pinned to; `None` for the machine's defaults.
        repeat: Whether to call it again for a warm time.
    """

    name: str
    function: str
    arguments: dict[str, Any]
    settings: tuple[float | None, ...]
    peer: str | None = None
    margin: float = 1.5
    seconds: float = 6.0
    cores: int | None = None
    repeat: bool = True

    @property
    def is_fapure(self) -> bool:
        """Whether it is some version of fapure, which certifies its own answer."""
        return self.function.startswith("fapure")

    @property
    def is_ours(self) -> bool:
        return self.is_fapure and self.peer is None


@dataclass(frozen=True)
class Case:
    """One problem at one accuracy. Its first contender is fapure, which the others are set against.

    Attributes:
        seconds: The time limit of one call of fapure.
        reference: What writes the baselines' data, and certifies the intervals that judge them.
        instances: How many programs the case holds.
        sample: How many of them the baselines solve. Their times are scaled to all.
    """

    name: str
    title: str
    tol: float
    contenders: list[Contender]
    seconds: float = 60.0
    reference: Contender | None = None
    instances: int = 1
    sample: int = 1

    def scale(self, contender: Contender) -> float:
        return 1 if contender.is_fapure else self.instances / self.sample

    def with_release(self, seconds: float = 300, **changes: Any) -> "Case":
        """This case, with the same calls made to the release too, which gets `seconds` for each."""
        release = replace(
            self.contenders[0], name=RELEASE, peer=RELEASE, seconds=seconds, **changes
        )
        return replace(self, contenders=[*self.contenders, release])


@dataclass
class Measurement:
    """What one contender did, in seconds and bytes.

    Attributes:
        status: "ok", "inaccurate", "time limit", "memory limit", "failed" or "missing".
        limit: The time that one call was allowed.
        cold: From the launch of the process to the first answer.
        first: The set-up and the first call, after the imports.
        warm: The median of the repeated calls, or the first call where there were no `repeats`.
        at_least: The longest call that did not reach the accuracy; the limit, if no setting did.
        error: fapure's certified gap, or a baseline's distance from the certified interval.
        slope_error: A baseline's distance from fapure's derivative.
        answer: A reference's intervals.
        counts: The work that it counted, by kind, with one entry for each instance.
    """

    status: str
    limit: float = 0.0
    note: str = ""
    setting: float | None = None
    cold: float | None = None
    first: float | None = None
    warm: float | None = None
    repeats: int = 0
    at_least: float | None = None
    memory: float | None = None
    error: float | None = None
    slope_error: float | None = None
    answer: dict[str, Any] = field(default_factory=dict)
    counts: dict[str, list[int]] = field(default_factory=dict)


# For each case that has run, each contender's measurement.
Results = dict[str, dict[str, Measurement]]
