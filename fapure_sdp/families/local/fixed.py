"""A class of one local protocol, which decides for itself how often it succeeds."""

import abc
from dataclasses import dataclass

import numpy as np

from fapure_sdp.arrays import Tensor, namespace
from fapure_sdp.errors import InputError
from fapure_sdp.families.interface import Attained, ClosedForm, Points
from fapure_sdp.families.local.branches import local_maps
from fapure_sdp.families.local.protocol import Heralds, LocalProtocol, by_case
from fapure_sdp.families.maps import Maps
from fapure_sdp.physics.instance import Instance

# Below this, a product of probabilities has lost digits to underflow.
_UNDERFLOW = 1e-290
# A result says so if its protocol succeeds less often than this.
VANISHING = 1e-4


@dataclass(frozen=True)
class FixedProtocol(ClosedForm):
    """The `success` that it is asked for is a floor."""

    @property
    @abc.abstractmethod
    def label(self) -> str:
        """Its name in a message."""

    @abc.abstractmethod
    def local(self, instance: Instance) -> Heralds:
        """The protocol for the targets of an instance."""

    def applies(self, instance: Instance) -> Tensor:
        """Whether it takes these targets. On concrete ones, it raises if not."""
        return True

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        protocol = self.local(instance)
        assert isinstance(protocol, LocalProtocol)
        return local_maps(protocol, instance)

    def uncertainty(self, instance: Instance) -> float:
        return self.local(instance).rounding(instance)

    def solve(self, instance: Instance, success: Tensor) -> Attained:
        applies = self.applies(instance)
        recovered, accepted = self.local(instance).heralded(instance)
        xp = namespace(accepted, success)
        reached = accepted.min() if instance.worst else instance.weights @ accepted
        is_enough = reached >= (0.0 if success is None else success) * (1 - 1e-9)
        if xp is np and not reached > _UNDERFLOW:
            raise InputError(
                f"{self.label} never succeeds on these states, to rounding, so it has no fidelity."
            )
        if xp is np and not is_enough:
            raise InputError(
                f"{self.label} succeeds with probability {reached:.10g} here, which is below the "
                f'success of {success:.10g}. It is a fixed protocol: "locc" can adapt to a success.'
            )
        # Under tracing, NaN is not certified.
        factor = xp.where(applies & (reached > _UNDERFLOW) & is_enough, 1.0, np.nan)
        fidelities = by_case(recovered, accepted)
        value = instance.score(recovered, accepted)[0] * factor
        return Attained(
            value, {}, xp.where(reached > 1 - 1e-14, 1.0, reached), instance.shortfalls(fidelities)
        )
