"""The best recovery after a given encoder: one channel program on all that leaves the noise."""

from dataclasses import dataclass

import numpy as np

from fapure_sdp.arrays import Tensor, dagger, hermitian_part, ket_power, trace_output
from fapure_sdp.channel_sdp.program import ChannelPoints, ChannelProgram, certify
from fapure_sdp.errors import LimitError
from fapure_sdp.families.assisted.links import DenseLink, transfer_matrix
from fapure_sdp.families.assisted.maps import OnFirstCopies
from fapure_sdp.families.assisted.network import Network, ensemble_operator, maps_of
from fapure_sdp.families.assisted.points import checked_encoder, checked_multiplier, checked_square
from fapure_sdp.families.assisted.reach import MOST_LEVELS
from fapure_sdp.families.interface import Bounds, Points, Program, Question
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.maps import DenseMap, Maps
from fapure_sdp.families.recovery.dual import expanded_dual
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup


@dataclass(frozen=True)
class AfterEncoder(Program):
    """Its points are a "factor", a "dual" and a "multiplier", and the Kraus operators of the
    "encoder", from `inputs` clean copies to `copies` uses of the noise."""

    inputs: Fixed[int]

    name = "after-encoder"
    method = "after encoder"

    def instance(self, setup: Setup) -> Instance:
        if float(setup.dim) ** min(self.inputs, 50) > MOST_LEVELS:
            raise LimitError(
                f"The recovery after a given encoder takes at most {MOST_LEVELS} levels into the "
                "encoder, which is 9 qubits."
            )
        return setup.instance(self.inputs)

    def channel_program(self, instance: Instance, kraus: Tensor, success: Tensor) -> ChannelProgram:
        """The program, on NumPy arrays or differentiably on JAX arrays."""
        network, encoder = self._network(instance), _rows(kraus)[None]
        entries = np.prod(kraus.shape, dtype=float) * network.outputs**2
        require_memory("This encoder", self.copies, lambda _: 64 * entries)
        amplitudes = network.kraus(encoder)
        operator = network.decoding(network.sent(amplitudes, network.weighted(amplitudes)))[0, 0]
        if success is None:
            return ChannelProgram([operator])
        return ChannelProgram([operator], [trace_output(operator, network.outputs)], success)

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        return certify(*self._stated(instance, points, success))[:2]

    def dual(self, instance: Instance, points: Points, success: float | None) -> Dual:
        stated = self._stated(instance, points, success)
        return expanded_dual(*stated, [np.eye(len(points["dual"]))[None]])

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        [choi], kraus = certify(*self._stated(instance, points, success)).chois, points["encoder"]
        dim = instance.targets.shape[-1]

        def whole() -> np.ndarray:
            network, tensor = self._network(instance), choi.reshape((len(choi) // dim, dim) * 2)
            effects = tensor.transpose(0, 2, 1, 3).reshape(1, len(tensor), len(tensor), -1)
            pulled = network.link.backward(effects).reshape(*[kraus.shape[1]] * 2, dim, dim)
            return np.einsum("rva,vwde,rwb->daeb", kraus, pulled, kraus.conj(), optimize=True)

        return maps_of(whole, ket_power(instance.sources, self.inputs), instance.targets)._replace(
            encoder=given_encoder(kraus, self.copies), post=DenseMap(choi, (len(choi) // dim, dim))
        )

    def seconds(self, question: Question) -> float:
        return 1 + 1e-6 * float(question.setup.received) ** min(3 * self.copies, 50)

    def _network(self, instance: Instance) -> Network:
        kets = ket_power(instance.sources, self.inputs)
        ensemble = ensemble_operator(kets, instance.targets, instance.weights)
        noise = transfer_matrix(instance.channel, instance.sent)
        return Network(ensemble, DenseLink(noise, self.copies))

    def _stated(
        self, instance: Instance, points: Points, success: float | None
    ) -> tuple[ChannelProgram, ChannelPoints, int]:
        dim, sent = instance.sources.shape[-1], instance.sent
        kraus = checked_encoder(points, sent**self.copies, dim**self.inputs)
        levels = (len(instance.channel) // sent) ** self.copies
        factor = checked_square(points, "factor", levels * (dim + (success is not None)))
        dual, multiplier = checked_square(points, "dual", levels), checked_multiplier(points)
        program = self.channel_program(instance, kraus, success)
        return program, ChannelPoints([factor], [hermitian_part(dual)], multiplier), dim


def given_encoder(kraus: np.ndarray, copies: int) -> OnFirstCopies:
    """The map with these Kraus operators."""
    columns, (_, sent, clean) = kraus.mT.reshape(len(kraus), -1), kraus.shape
    return OnFirstCopies(lambda: columns.T @ columns.conj(), (clean, 1, 1), (sent, 1, 1), copies)


def excess(kraus: Tensor) -> Tensor:
    """Σ K†K − 1."""
    stacked = kraus.reshape(-1, kraus.shape[-1])
    return dagger(stacked) @ stacked - np.eye(kraus.shape[-1])


def _rows(kraus: Tensor) -> Tensor:
    """Kraus operators as a `Network` takes an encoder."""
    return kraus.transpose(2, 1, 0).reshape(1, kraus.shape[-1], -1)
