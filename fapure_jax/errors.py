"""The errors, which both packages raise, under the public one's name."""

from fapure_sdp.errors import FapureError, InputError, LimitError, SolveError, VerificationError

__all__ = ["FapureError", "InputError", "LimitError", "SolveError", "VerificationError"]
