"""What defines a convex class, apart from any reduction."""

from typing import NamedTuple


class Definition(NamedTuple):
    """Where a convex class acts, and what its link across the noise may be.

    In a distributed task every class is also PPT between Alice and Bob.

    Attributes:
        before: Whether it acts before the noise.
        after: Whether it acts after it. A class that does both is a superchannel.
        is_ppt: Whether it is PPT between its two halves.
        is_non_signalling: Whether its first half sends nothing to its second.
    """

    before: bool = False
    after: bool = False
    is_ppt: bool = False
    is_non_signalling: bool = False


ENCODER, DECODER = Definition(before=True), Definition(after=True)
PPT = Definition(before=True, after=True, is_ppt=True)
NS = Definition(before=True, after=True, is_non_signalling=True)
PPT_NS = PPT._replace(is_non_signalling=True)
