"""The fidelity of the encoders of a network, with a decoder that keeps up or that may fail."""

import numpy as np

from fapure_jax.search.seesaw.ascent import Encoders, nearest_decoders
from fapure_jax.solvers.channel.best_channels import best_channels
from fapure_sdp.arrays import trace_output
from fapure_sdp.channel_sdp.program import ChannelProgram, factorise
from fapure_sdp.families.assisted.network import Network, net_of_success
from fapure_sdp.families.options import Settings

# A decoder that may fail is solved by Newton steps, and so in blocks of at most this many levels.
MOST_POST_SELECTED = 32
# The modelled seconds of a climb with such decoders, and the fewest and most calls that it makes.
_POLISHING, _FEWEST_CALLS, _MOST_CALLS = 1.0, 8, 40


class NetworkFidelity:
    """The fidelity of a network's encoders, as isometries: an objective for `Ascent`."""

    def __init__(self, network: Network, seconds: float) -> None:
        self.network, self.seconds = network, seconds

    def nearest(self, matrix: np.ndarray) -> np.ndarray:
        return Encoders(self.network).nearest(matrix.T).T

    def __call__(
        self, code: np.ndarray, decoder: np.ndarray | None, steps: int
    ) -> tuple[float, np.ndarray, np.ndarray]:
        operators = self._operators(code)
        assert decoder is not None
        moved = decoder
        for _ in range(steps):
            factors = moved.reshape(*operators.shape[:3], -1)
            moved = nearest_decoders(self.network, operators @ factors)[0]
        return *_value_and_slope(self.network, code, moved), moved

    def _operators(self, code: np.ndarray) -> np.ndarray:
        kraus = self.network.kraus(code.T[None, None])
        return self.network.decoding(self.network.sent(kraus, self.network.weighted(kraus)))


class PostSelected(NetworkFidelity):
    """The same given success, with the best decoder at that probability. Nothing may have been
    taken out of the network's ensemble."""

    def __init__(self, network: Network, success: float, settings: Settings) -> None:
        super().__init__(network, newton_seconds(list(network.link.received)))
        self.success, self.settings = success, settings

    def __call__(
        self, code: np.ndarray, decoder: np.ndarray | None, steps: int
    ) -> tuple[float, np.ndarray, np.ndarray]:
        value, decoder, multiplier = self.solved(code)
        net = Network(net_of_success(self.network.ensemble, multiplier), self.network.link)
        return value, _value_and_slope(net, code, decoder)[1] / self.success, decoder

    def solved(self, code: np.ndarray) -> tuple[float, np.ndarray, float]:
        """The fidelity, the decoder's branch that succeeds, and the multiplier of the success."""
        outputs, sizes = self.network.outputs, self.network.link.received
        stack = zip(self._operators(code)[0], sizes, strict=True)
        blocks = [block[: size * outputs, : size * outputs] for block, size in stack]
        states = [trace_output(block, outputs) for block in blocks]
        program = ChannelProgram(blocks, states, np.float64(self.success))
        bounds, points = best_channels(program, outputs, self.settings.tol, self.settings.solver)
        factors = [
            np.pad(factorise(np.asarray(choi)), (0, sizes[0] * outputs - len(choi)))
            for choi in bounds.chois
        ]
        decoder = np.reshape(factors, (len(sizes), sizes[0], -1))
        return float(bounds.lower), decoder, float(points.multiplier)


def newton_seconds(sizes: list[int]) -> float:
    """The modelled time of a decoder that may fail, with blocks of these numbers of levels."""
    return 0.02 + sum(5e-4 + 1e-6 * size**3 + 1e-9 * size**6 for size in sizes)


def polishing_calls(seconds: float, effort: float) -> int:
    """How many calls of this duration a climb makes; 0 if too few are affordable to be of use."""
    calls = int(min(_POLISHING / seconds, _MOST_CALLS) * max(effort, 1))
    return calls if calls >= _FEWEST_CALLS else 0


def _value_and_slope(
    network: Network, code: np.ndarray, decoder: np.ndarray
) -> tuple[float, np.ndarray]:
    weighted = network.weighted(network.kraus(code.T[None, None]))
    slope = network.encoder_slope(weighted, network.rewards(decoder[None]))[0, 0].T
    return float(np.vdot(code, slope).real) + network.offset, slope
