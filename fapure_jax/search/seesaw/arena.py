"""One see-saw problem: a number of inputs, a link, and the search over its protocols."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from fapure_jax.search.seesaw.ascent import Climbs, Encoders, climb, gaussian, polar
from fapure_jax.search.seesaw.candidates import Candidate, with_rank
from fapure_jax.search.seesaw.local_unitaries import LocalUnitaries
from fapure_jax.search.seesaw.objectives import NetworkFidelity, PostSelected, polishing_calls
from fapure_jax.search.seesaw.quasi_newton import Ascent
from fapure_jax.search.seesaw.race import USUAL_STARTS, Effort, begin, seconds_of_a_round
from fapure_sdp.families.assisted.links import Link
from fapure_sdp.families.assisted.network import Network, ensemble_operator
from fapure_sdp.families.assisted.reach import encoder_rank
from fapure_sdp.families.assisted.spin_link import SpinLink
from fapure_sdp.families.options import Settings
from fapure_sdp.families.superchannel.performance import span_basis
from fapure_sdp.physics.setup import Setup
from fapure_sdp.symmetry.orbits import dicke_states, symmetric_power

# A start that has a symmetry, or too few Kraus operators, keeps that unless it is shaken.
_SHAKE = 0.1
_MOST_CONVEX_ROUNDS = 1000
# The modelled seconds of a quasi-Newton climb, and the fewest and most calls that it makes.
_FOLLOWING, _FOLLOWING_CALLS = 0.05, (20, 300)


class Arena:
    """The protocols that read `read` inputs and fill a link of `used` copies.

    Its random numbers depend only on the seed and on those two numbers.
    """

    def __init__(
        self, setup: Setup, effort: Effort, link: Link, used: int, read: int, shared: int = 1
    ) -> None:
        instance = setup.instance(read)
        self.used, self.read, self.dim = used, read, setup.dim
        self.symmetric = isinstance(link, SpinLink)
        self.basis = span_basis(instance.sources, read)
        kets = symmetric_power(instance.sources, read) @ self.basis.conj()
        ensemble = ensemble_operator(kets, instance.targets, instance.weights)
        self.ensemble = ensemble
        # A multiple of the identity rewards all protocols alike, and only shortens each step.
        size = self.dim * self.basis.shape[1]
        spectrum = np.linalg.eigvalsh(ensemble.reshape(size, size)).clip(0)
        floor = spectrum[0]
        # Even real data can need a complex encoder: BB84 does.
        ensemble = ensemble - floor * np.eye(size, dtype=complex).reshape(ensemble.shape)
        self.network = Network(ensemble, link, shared, floor * size / self.dim)
        self.space = Encoders(self.network)
        self.rows, self.levels = self.network.span * shared, self.network.levels
        self.rank = encoder_rank(self.rows, int(self.levels.sum()), self.dim)
        # With longer steps, fewer rounds go as far.
        patience = effort.patience * float(np.sqrt(1 - floor / spectrum[-1]))
        self.effort = dataclasses.replace(effort, patience=patience)
        self.random = np.random.default_rng([effort.seed, used, read])

    def search(self, exact: Sequence[Candidate], near: Sequence[np.ndarray] = ()) -> Candidate:
        """The best from random starts, from protocols, and from beside these encoders."""
        self.rank = max([self.rank, *(found.encoder.shape[-1] for found in exact)])
        seeded = [found.start(self.rank) for found in exact]
        if near:
            points = np.array([with_rank(encoder, self.rank) for encoder in near])
            points = points.reshape(len(near), 1, self.rows, -1) + _SHAKE * self._draw(len(near))
            seeded.append(begin(self.space, self.space.nearest(points), steps=3))
        return self._candidate(self.effort.race(self.space, self._draw_starts, seeded))

    def polished(self, found: Candidate, shaken: bool = False) -> Candidate:
        """The end of a climb from one protocol, or from beside it."""
        start = found.start(found.encoder.shape[-1])
        if shaken:
            shake = _SHAKE / 10 * polar(gaussian(self.random, *start.points.shape))
            start = Climbs.at_rest(self.space.nearest(start.points + shake), start.decoders)
        return self._candidate(self.effort.polished(self.space, start))

    def followed(self, found: Candidate) -> Candidate:
        """The end of a quasi-Newton climb from a protocol, which is never lower."""
        objective = NetworkFidelity(self.network, seconds_of_a_round(self.network, 1))
        encoder, decoder = found.rows()
        ascent = Ascent(objective, encoder[0].T, decoder)
        calls = np.clip(_FOLLOWING * self.effort.patience / objective.seconds, *_FOLLOWING_CALLS)
        ascent.advance(int(calls), self.effort.enough)
        return self._moved(found, ascent.value, ascent.code, ascent.decoder)

    def post_selected(self, found: Candidate, success: float, settings: Settings) -> Candidate:
        """An encoder with its best decoder at this success, after a climb if that is affordable."""
        objective = PostSelected(Network(self.ensemble, self.network.link), success, settings)
        code = found.rows()[0][0].T
        if calls := polishing_calls(objective.seconds, settings.starts / USUAL_STARTS):
            ascent = Ascent(objective, code)
            ascent.advance(calls, settings.tol)
            code = ascent.code
        value, decoder, multiplier = objective.solved(code)
        return self._moved(found, value, code, decoder)._replace(multiplier=multiplier)

    def idle(self) -> Candidate:
        """The encoder that does nothing, with some decoder. `read` must equal `used`."""
        space = self._local_unitaries()
        idle = begin(space, np.eye(self.dim, dtype=complex)[None, None])
        return self._candidate(idle._replace(points=space.lift(idle.points)))

    def best_local(self) -> Candidate:
        """The best unitary found on each copy, with its decoder. `read` must equal `used`."""
        space = self._local_unitaries()
        idle = begin(space, np.eye(self.dim, dtype=complex)[None, None])
        best = self.effort.race(
            space, lambda count: polar(gaussian(self.random, count, 1, self.dim, self.dim)), [idle]
        )
        return self._candidate(best._replace(points=space.lift(best.points)))

    def best_encoder_alone(self) -> Candidate:
        """The optimum of "prep", which is convex, and the climb from there. `used` must be 1."""
        decoder = np.einsum("vd,r->vdr", np.eye(self.dim), np.eye(self.dim, dtype=complex)[0])
        start = Climbs.at_rest(self._draw(1), decoder.reshape(1, 1, self.dim, -1))
        best = climb(
            self.space, start, _MOST_CONVEX_ROUNDS, self.effort.enough, moves_decoder=False
        )
        return self.polished(self._candidate(best))

    def _local_unitaries(self) -> LocalUnitaries:
        if self.symmetric:
            embedding = np.eye(self.levels.size, len(self.basis))
        else:
            embedding = dicke_states(self.dim, self.used)
        return LocalUnitaries(self.network, self.used, self.basis, embedding)

    def _moved(
        self, found: Candidate, value: float, code: np.ndarray, decoder: np.ndarray
    ) -> Candidate:
        encoder = code.T.reshape(found.encoder.shape)
        decoder = decoder.reshape(*decoder.shape[:2], self.dim, -1)
        return found._replace(value=value, encoder=encoder, decoder=decoder)

    def _draw(self, count: int) -> np.ndarray:
        shape = count, 1, self.rows, self.levels.size * self.rank
        return self.space.nearest(gaussian(self.random, *shape))

    def _draw_starts(self, count: int) -> np.ndarray:
        """Every other one has the fewest Kraus operators. Those climb faster, to other peaks."""
        starts = self._draw(count).reshape(count, self.rows, -1, self.rank)
        starts[::2, :, :, -(-self.rows // int(self.levels.sum())) :] = 0
        return self.space.nearest(starts.reshape(count, 1, self.rows, -1))

    def _candidate(self, climbs: Climbs) -> Candidate:
        encoder = climbs.points[0].reshape(self.rows, *self.levels.shape, -1)
        decoder = climbs.decoders[0].reshape(*climbs.decoders.shape[1:3], self.dim, -1)
        layout = self.symmetric, self.used, self.read
        return Candidate(float(climbs.values[0]), *layout, self.basis, encoder, decoder)
