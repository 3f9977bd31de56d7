"""A code that the search found, and its exact best recovery."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from fapure_jax.protocols.decoding import best_by_syndrome, require_small_syndromes
from fapure_jax.search.seesaw.ascent import polar
from fapure_jax.search.seesaw.candidates import Candidate
from fapure_jax.search.seesaw.codes.spaces import CodeSpace
from fapure_jax.search.seesaw.objectives import newton_seconds
from fapure_sdp.arrays import dagger
from fapure_sdp.channel_sdp.program import factorise
from fapure_sdp.families.assisted.block_recovery import BlockRecovery
from fapure_sdp.families.assisted.links import transfer_matrix
from fapure_sdp.families.assisted.network import ensemble_operator, net_of_success
from fapure_sdp.families.assisted.noise_forms import NoiseForm, on_each
from fapure_sdp.families.assisted.syndromes import Encoded, Syndromes
from fapure_sdp.families.options import Settings
from fapure_sdp.families.superchannel.performance import span_basis
from fapure_sdp.physics.setup import Setup
from fapure_sdp.symmetry.orbits import symmetric_power

# Up to this many levels, a decoder for noise that only resembles its form measures no syndrome.
_UNSPLIT, _UNSPLIT_WITH_FAILURE = 128, 16


@dataclass(frozen=True, eq=False)
class Code:
    """An encoder into `used` uses of the noise, from `read` inputs in the span `basis`.

    Attributes:
        value: Its fidelity. Until it has `points`, that is the search's own figure.
        origin: The start that it came from, in words.
        kraus: Its Kraus operators, into the basis of `form` if it has one.
        form: The noise that it was found for.
        checks: Its stabilisers, if that is Pauli noise.
        points: Those of its `BlockRecovery`.
    """

    value: float
    origin: str
    used: int
    read: int
    basis: np.ndarray
    kraus: np.ndarray
    form: NoiseForm | None = None
    checks: tuple[int, ...] = ()
    points: dict[str, np.ndarray] | None = None


class CodeTask:
    """What the codes that read `read` inputs are for.

    Attributes:
        ensemble: As in `Network`, on the span `basis`.
        noise: The transfer matrix of one use.
    """

    def __init__(
        self, setup: Setup, settings: Settings, read: int, success: float | None = None
    ) -> None:
        instance = setup.instance(read)
        self.setup, self.settings, self.read, self.success = setup, settings, read, success
        self.basis = span_basis(instance.sources, read)
        kets = symmetric_power(instance.sources, read) @ self.basis.conj()
        self.ensemble = ensemble_operator(kets, instance.targets, instance.weights)
        # The quadrature of the Haar ensemble leaves rounding where the blocks need zeros.
        self.ensemble = np.real_if_close(self.ensemble * (abs(self.ensemble) > 1e-15), tol=10)
        self.noise = transfer_matrix(instance.channel, setup.sent)

    def code(self, origin: str, used: int, kraus: np.ndarray, value: float = 0.0) -> Code:
        return Code(value, origin, used, self.read, self.basis, kraus)

    def recovery(self, code: Code) -> BlockRecovery:
        """The problem of a code's decoder."""
        form, used = code.form, code.used
        kraus = code.kraus if form is None else on_each(dagger(form.before), code.kraus, used)
        encoded = Encoded(self.ensemble, kraus, self.noise, used)
        unsplit = _UNSPLIT if self.success is None else _UNSPLIT_WITH_FAILURE
        if form is None or (not form.exact and self.setup.received**used <= unsplit):
            return BlockRecovery(encoded, Syndromes.of(encoded), self.success)
        ideal = Encoded(self.ensemble, code.kraus, form.core, used)
        syndromes = Syndromes.finest(ideal, np.eye(len(form.after)), code.checks)
        syndromes = dataclasses.replace(syndromes, turn=dagger(form.after))
        return BlockRecovery(encoded, syndromes, self.success)

    def recovered(self, code: Code, recovery: BlockRecovery | None = None) -> Code:
        """The code with its best recovery, and the fidelity that this attains."""
        if code.points is not None:
            return code
        recovery = recovery or self.recovery(code)
        require_small_syndromes(recovery, self.settings.solver)
        bounds, points = best_by_syndrome(recovery, self.settings.tol, self.settings.solver)
        return dataclasses.replace(code, value=float(bounds.lower), points=points)

    def discarding(self, code: Code) -> Code:
        """A code that never fails, with its output discarded at random to meet the success."""
        assert code.points is not None
        outputs = len(self.ensemble)
        sizes = Syndromes.stored(code.points, self.setup.received, code.used).sizes
        parts = np.split(code.points["factor"], np.cumsum(np.square(sizes))[:-1] * outputs**2)
        factors = [
            np.pad(part.reshape(size, outputs, -1), [(0, 0), (0, 1), (0, size)]).ravel()
            for part, size in zip(parts, sizes, strict=True)
        ]
        points = {"factor": np.concatenate(factors), "multiplier": np.asarray(code.value)}
        return dataclasses.replace(code, points=code.points | points)

    def as_candidate(self, code: Code) -> Candidate:
        """A code that never fails, as a dense see-saw holds it."""
        recovery = self.recovery(code)
        code = self.recovered(code, recovery)
        assert code.points is not None
        choi = recovery.syndromes.choi(recovery.certified(code.points).chois, code.used)
        levels = len(choi) // recovery.outputs
        # The see-saw has one Kraus operator for each level, which is all that an optimum needs.
        decoder = polar(factorise(choi)[:, -levels:].reshape(levels, -1))
        decoder = decoder.reshape(1, levels, recovery.outputs, -1)
        encoder = recovery.encoded.kraus.T[:, None] + 0j
        layout = False, code.used, code.read, code.basis
        return Candidate(code.value, *layout, encoder, decoder, origin=code.origin)


class PostSelectedFidelity:
    """The exact fidelity, given success, of the codes in a space: an objective for `Ascent`."""

    def __init__(self, task: CodeTask, code: Code, space: CodeSpace) -> None:
        self.task, self.code, self.pattern = task, code, space.pattern
        self.seconds = newton_seconds(task.recovery(code).syndromes.sizes)

    def nearest(self, matrix: np.ndarray) -> np.ndarray:
        return polar(matrix * self.pattern) * self.pattern

    def at(self, code: np.ndarray) -> Code:
        return dataclasses.replace(self.code, kraus=code[None], points=None)

    def __call__(
        self, code: np.ndarray, decoder: np.ndarray | None, steps: int
    ) -> tuple[float, np.ndarray, np.ndarray]:
        task, form = self.task, self.code.form
        recovery = task.recovery(self.at(code))
        bounds, points = best_by_syndrome(recovery, task.settings.tol, task.settings.solver)
        net = recovery.encoded._replace(
            ensemble=net_of_success(task.ensemble, points["multiplier"])
        )
        slope = recovery.syndromes.slopes(net, bounds.chois, in_noise=False).encoder
        assert slope is not None and form is not None and task.success is not None
        slope = on_each(form.before, slope.conj(), self.code.used)[0] * self.pattern
        return float(bounds.lower), slope / (2 * task.success), points["factor"]
