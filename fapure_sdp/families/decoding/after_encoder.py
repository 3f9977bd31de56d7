"""The best recovery after a given encoder: one channel program on all that leaves the noise."""

from dataclasses import dataclass

import numpy as np

from fapure_sdp.arrays import Tensor, dagger, hermitian_part, inner, ket_power, trace_output
from fapure_sdp.channel_sdp.program import ChannelPoints, ChannelProgram, certify
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.families.assisted.links import DenseLink, transfer_matrix
from fapure_sdp.families.assisted.maps import OnFirstCopies
from fapure_sdp.families.assisted.network import Network, ensemble_operator
from fapure_sdp.families.assisted.points import checked_square
from fapure_sdp.families.assisted.reach import MOST_LEVELS, dense_levels
from fapure_sdp.families.interface import Bounds, Points, Program, Question
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.maps import DenseMap, Maps, given_success
from fapure_sdp.families.recovery.dual import expanded_dual
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup
from fapure_sdp.tolerances import NORMALISATION


@dataclass(frozen=True)
class AfterEncoder(Program):
    """Its points are a "factor", a "dual" and a "multiplier", and the Kraus operators of the
    "encoder", from `inputs` clean copies to `copies` uses of the noise."""

    inputs: Fixed[int]

    name = "after-encoder"
    method = "after encoder"

    def instance(self, setup: Setup) -> Instance:
        levels = dense_levels(setup, self.copies)
        if max(levels, float(setup.dim) ** min(self.inputs, 50)) > MOST_LEVELS:
            raise LimitError(
                f"The recovery after a given encoder takes at most {MOST_LEVELS} levels, which is "
                "9 qubits, on each side of the encoder and of the noise."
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
        _, sent, clean = kraus.shape
        dim = instance.targets.shape[-1]

        def by_state() -> np.ndarray:
            network, tensor = self._network(instance), choi.reshape((len(choi) // dim, dim) * 2)
            effects = tensor.transpose(0, 2, 1, 3).reshape(1, len(tensor), len(tensor), -1)
            pulled = network.link.backward(effects)[0]
            whole = np.einsum("rva,vwx,rwb->abx", kraus, pulled, kraus.conj(), optimize=True)
            kets = ket_power(instance.sources, self.inputs)
            images = np.einsum("sa,abx,sb->sx", kets, whole, kets.conj(), optimize=True)
            images = instance._replace(noisy=images.reshape(-1, dim, dim))
            return given_success(images.unpurified(), inner(np.eye(dim), images.noisy))

        def encoder() -> np.ndarray:
            columns = kraus.mT.reshape(len(kraus), -1)
            return columns.T @ columns.conj()

        return Maps(
            by_state,
            encoder=OnFirstCopies(encoder, (clean, 1, 1), (sent, 1, 1), self.copies),
            post=DenseMap(choi, (len(choi) // dim, dim)),
        )

    def seconds(self, question: Question) -> float:
        return 1 + 1e-6 * float(question.setup.received) ** min(3 * self.copies, 50)

    def _network(self, instance: Instance) -> Network:
        kets = ket_power(instance.sources, self.inputs)
        ensemble = ensemble_operator(kets, instance.targets, instance.weights)
        noise = transfer_matrix(instance.channel, instance.sources.shape[-1])
        return Network(ensemble, DenseLink(noise, self.copies, np.ones((1, 1))))

    def _stated(
        self, instance: Instance, points: Points, success: float | None
    ) -> tuple[ChannelProgram, ChannelPoints, int]:
        dim, kraus = instance.sources.shape[-1], np.asarray(points.get("encoder", ()))
        if kraus.shape[1:] != (dim**self.copies, dim**self.inputs):
            raise InputError(f"The certificate's encoder has the wrong shape, {kraus.shape}.")
        if not (abs(kraus) < 2).all() or abs(excess(kraus)).max() > NORMALISATION:
            raise InputError("The certificate's encoder is not a channel.")
        levels = instance.noisy.shape[-1] ** self.copies
        factor = checked_square(points, "factor", levels * (dim + (success is not None)))
        dual, multiplier = checked_square(points, "dual", levels), points.get("multiplier")
        if multiplier is None or multiplier.shape != () or multiplier.dtype.kind != "f":
            raise InputError("The certificate's multiplier must be one real number.")
        program = self.channel_program(instance, kraus, success)
        return program, ChannelPoints([factor], [hermitian_part(dual)], multiplier), dim


def excess(kraus: Tensor) -> Tensor:
    """Σ K†K − 1."""
    stacked = kraus.reshape(-1, kraus.shape[-1])
    return dagger(stacked) @ stacked - np.eye(kraus.shape[-1])


def _rows(kraus: Tensor) -> Tensor:
    """Kraus operators as a `Network` takes an encoder."""
    return kraus.transpose(2, 1, 0).reshape(1, kraus.shape[-1], -1)
