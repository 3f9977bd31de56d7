"""A superchannel that a solver found, kept in a reduced form and expanded only on request."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from jaxtyping import Inexact

from fapure_sdp.errors import LimitError
from fapure_sdp.limits import memory_budget

# Expansion holds a few complex matrices of the full size at once.
_BYTES_PER_ENTRY = 64.0


class Superchannel:
    """A map that turns the noise into a channel from the input to the output.

    In a global task the systems are A (the input copies), B (what enters the noise), C (what
    leaves it) and D (the output). With J_N the Choi matrix of the noise on all copies, an input ρ
    becomes Tr_ABC[J (ρᵀ ⊗ J_Nᵀ ⊗ 1)].

    Attributes:
        systems: The name and the dimension of each system, the most significant first.
    """

    def __init__(self, systems: Mapping[str, int], expand: Callable[[], np.ndarray]) -> None:
        self.systems = dict(systems)
        self._expand = expand

    def choi(self) -> Inexact[np.ndarray, "size size"]:
        """The Choi matrix J on `systems`, in their order."""
        size = math.prod(self.systems.values())
        needed, budget = _BYTES_PER_ENTRY * size**2, memory_budget()
        if needed > budget:
            raise LimitError(
                f"The full Choi matrix has size {size:,} and needs about {needed / 1e9:.3g} GB of "
                f"memory, and the limit is {budget / 1e9:.3g} GB (FAPURE_MEMORY_GB sets it). "
                f"Size {math.isqrt(int(budget / _BYTES_PER_ENTRY)):,} would fit."
            )
        return self._expand()

    def __repr__(self) -> str:
        systems = ", ".join(f"{name}={dim}" for name, dim in self.systems.items())
        return f"Superchannel({systems})"
