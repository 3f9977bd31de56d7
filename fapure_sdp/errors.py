"""The errors that fapure raises."""

import difflib
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np


class FapureError(Exception):
    """The base of every error that fapure raises on purpose.

    Examples:
        >>> import fapure_jax as fp
        >>> try:
        ...     fp.read_channel("missing.csv")
        ... except fp.FapureError as error:
        ...     print(type(error).__name__)
        InputError
    """


class InputError(FapureError, ValueError):
    """An argument or a file is not what it must be.

    Examples:
        >>> import fapure_jax as fp
        >>> try:
        ...     fp.bit_flip(error=2)
        ... except fp.InputError as error:
        ...     print(error)
        error must lie in [0, 1], got 2.
    """


class LimitError(InputError):
    """The input is valid, but past a documented limit or this machine's memory.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.bb84(), fp.depolarizing(survival=0.6))
        >>> try:
        ...     fp.solve(task, "ppt", copies=1000)
        ... except fp.LimitError as error:
        ...     print("would fit" in str(error))
        True
    """


class SolveError(FapureError, RuntimeError):
    """A solver did not reach a certified answer.

    Attributes:
        lower: A fidelity that the class is proven to attain; `None` if no valid bounds were found.
        upper: One that it cannot exceed; likewise.
        solver_errors: What outside solvers raised or reported, such as a missing licence.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
        >>> try:
        ...     fp.solve(task, "postp", copies=3, tol=1e-17)
        ... except fp.SolveError as error:
        ...     print("did not certify" in str(error))
        True
    """

    def __init__(
        self,
        *message: object,
        lower: float | None = None,
        upper: float | None = None,
        solver_errors: Iterable[str] = (),
    ) -> None:
        super().__init__(*message)
        self.lower, self.upper, self.solver_errors = lower, upper, tuple(solver_errors)


class InfeasibleError(SolveError):
    """No protocol of the class meets the floors of `no_harm`, and this is the proof.

    Attributes:
        weights: Probabilities of the states, shaped like `Result.by_state`.
        shortfall: Under those weights, every protocol of the class is on average at least this
            far below the floors. For a protocol that may fail, each state also counts with its
            chance of success over `success`.
        points: The dual point that proves it, where the class has a program.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.bb84(), fp.depolarizing(error=0.1))
        >>> try:
        ...     fp.solve(task, "postp", pre=fp.depolarizing(error=0.5), no_harm=True)
        ... except fp.InfeasibleError as error:
        ...     print(round(error.shortfall, 6))
        0.225
    """

    def __init__(
        self,
        *message: object,
        weights: "np.ndarray | None" = None,
        shortfall: float | None = None,
        points: "Mapping[str, np.ndarray] | None" = None,
    ) -> None:
        super().__init__(*message)
        self.weights, self.shortfall, self.points = weights, shortfall, dict(points or {})


class VerificationError(FapureError, ValueError):
    """A saved result is not what its certificate proves.

    Examples:
        >>> from pathlib import Path
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.bb84(), fp.depolarizing(survival=0.6))
        >>> path = Path("result.json")
        >>> fp.save_result(fp.solve(task, "none"), path)
        >>> _ = path.write_text(path.read_text().replace("0.6", "0.7"))
        >>> try:
        ...     fp.verify("result.json")
        ... except fp.VerificationError as error:
        ...     print(error)
        result.json is not verified. ...
    """


def shown(value: object) -> str:
    """The start of a value's `repr`, for a message. Python refuses that of a very long integer."""
    if isinstance(value, int) and abs(value) >= 10**60:
        return f"about {'-' if value < 0 else ''}1e{math.log10(abs(value)):.0f}"
    try:
        return f"{value!r:.60}"
    except ValueError:
        return f"a {type(value).__name__} with too many digits"


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the closest one suggested."""
    known = list(known)
    given = repr(name) if isinstance(name, str) else shown(name)
    closest = difflib.get_close_matches(given.strip("'").strip().lower(), known, n=1)
    hint = f" Did you mean {closest[0]!r}?" if closest else ""
    return InputError(f"Unknown {kind} {given}.{hint} Choose from: {', '.join(known)}.")
