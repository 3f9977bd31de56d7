"""The errors that fapure raises."""

import difflib
from collections.abc import Iterable


class FapureError(Exception):
    """The base of every error that fapure raises on purpose."""


class InputError(FapureError, ValueError):
    """An argument or a file is not what it must be."""


class LimitError(InputError):
    """The input is valid, but past a documented limit or this machine's memory."""


class SolveError(FapureError, RuntimeError):
    """A solver did not reach a certified answer.

    Attributes:
        lower: A fidelity that the class is proven to attain; `None` if no valid bounds were found.
        upper: One that it cannot exceed; likewise.
        solver_errors: What outside solvers raised or reported, such as a missing licence.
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


class VerificationError(FapureError, ValueError):
    """A saved result is not what its certificate proves."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the closest one suggested."""
    known = list(known)
    closest = difflib.get_close_matches(str(name).strip().lower(), known, n=1)
    hint = f" Did you mean {closest[0]!r}?" if closest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(known)}.")
