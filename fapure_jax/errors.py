"""The errors, which both packages raise, under the public one's name."""

from fapure_sdp.errors import (
    FapureError,
    InfeasibleError,
    InputError,
    LimitError,
    SolveError,
    VerificationError,
)

__all__ = [
    "FapureError",
    "InfeasibleError",
    "InputError",
    "LimitError",
    "SolveError",
    "VerificationError",
]
