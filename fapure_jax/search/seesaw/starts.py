"""The multi-start search behind "ua", "ea", "fca" and "fha".

Each class starts from the best of the class below it, and from seeded random protocols. So the
values found respect the hierarchy: postp, prep ≤ ua ≤ ea, and ua ≤ fca ≤ fha.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np

from fapure_jax.protocols.evaluate import as_result, evaluate
from fapure_jax.protocols.problem import pose
from fapure_jax.protocols.task import GlobalTask
from fapure_jax.quantum.channel import Channel
from fapure_jax.quantum.preprocessing import Unitary
from fapure_jax.search.multistart import best_pre
from fapure_jax.search.seesaw.ascent import Candidate, see_saw
from fapure_jax.solvers.conic.maximise import maximise
from fapure_sdp.arrays import projector
from fapure_sdp.channel_sdp.program import factorise, normalise
from fapure_sdp.families.assisted.network import Network, Wiring, fixed_memory
from fapure_sdp.families.assisted.ppt_memory import ppt_memories
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.instance import Instance

_MEMORY_ROUNDS = 8


class AssistedSearch:
    """The searches on one instance. Each class is searched once, when it is first needed."""

    def __init__(self, instance: Instance, settings: Settings) -> None:
        self.instance, self.settings = instance, settings
        network = Network.of(instance, settings.copies)
        # Even real data can need a complex encoder: BB84 does.
        self.network = jax.tree.map(lambda array: array.astype(complex), network)

    def wiring(self, protocol: str) -> Wiring:
        memory = 1 if protocol == "ua" else self.settings.memory
        return Wiring.of(self.instance, self.settings.copies, memory, protocol == "ea")

    @functools.cached_property
    def ua(self) -> Candidate:
        return self._best("ua", self._convex_starts())

    @functools.cached_property
    def ea(self) -> Candidate:
        return self._best("ea", [self._ignoring_memory(self.wiring("ea"))])

    @functools.cached_property
    def fca(self) -> Candidate:
        return self._best("fca", [self._ignoring_memory(self.wiring("fca"))])

    @functools.cached_property
    def fha(self) -> Candidate:
        return self._best("fha", [self.fca])

    def _best(self, protocol: str, inherited: Iterable[Candidate]) -> Candidate:
        wiring, best, highest = self.wiring(protocol), None, -np.inf
        for start in (*inherited, *self._random_starts(protocol)):
            candidate, value = self._climb(start, wiring)
            for _ in range(_MEMORY_ROUNDS if protocol == "fha" and wiring.memory > 1 else 0):
                moved, reached = self._climb(self._with_best_memory(candidate, wiring), wiring)
                if not reached > value + self.settings.tol:
                    break
                candidate, value = moved, reached
            if best is None or value > highest:
                best, highest = candidate, value
        assert best is not None
        return best

    def _climb(self, start: Candidate, wiring: Wiring) -> tuple[Candidate, float]:
        start = Candidate(*(np.asarray(part, complex) for part in start))
        return jax.device_get(see_saw(self.network, start, self.settings.tol / 100, wiring))

    def _with_best_memory(self, candidate: Candidate, wiring: Wiring) -> Candidate:
        operator = jax.device_get(self.network).operator(candidate.parts(), wiring, "memory")
        memories, objective = ppt_memories(wiring.memory), (operator.real + operator.imag).ravel()
        found = maximise(memories, objective, tol=self.settings.tol, solver=self.settings.solver)
        memory = memories.cones[0].linear @ np.asarray(found.points["primal"])
        return candidate._replace(memory=memory.reshape(operator.shape))

    def _convex_starts(self) -> Iterator[Candidate]:
        """The best "prep" and "postp", and the paper's local unitary followed by "postp"."""
        instance, settings = self.instance, self.settings
        dims = instance.sources.shape[-1], instance.noisy.shape[-1]
        noise = Channel.from_choi(instance.channel, dims)
        task = GlobalTask(instance.sources, noise, weights=instance.weights)
        shared: dict[str, Any] = {"copies": settings.copies, "tol": max(settings.tol, 1e-10)}

        def factors(protocol: str, pre: Any = None) -> list[np.ndarray]:
            """Those of the encoder, where the class has one, and of the decoder."""
            problem = pose(task, protocol, pre=pre, **shared)
            result = as_result(problem, evaluate(problem))
            return [factorise(m.choi()) for m in (result.encoder, result.post) if m is not None]

        memory = np.ones((1, 1))
        if dims[0] == dims[1]:
            encoder, decoder = factors("prep")
            yield Candidate(encoder, memory, decoder)
        local = pose(task, "postp", pre=Unitary(dim=dims[0]), seed=settings.seed, **shared)
        for pre in (None, best_pre(local, evaluate)):
            unitary = np.eye(dims[0]) if pre is None else np.asarray(pre.matrix())
            encoder = projector(functools.reduce(np.kron, [unitary] * settings.copies).T.ravel())
            yield Candidate(factorise(encoder), memory, *factors("postp", pre))

    def _ignoring_memory(self, wiring: Wiring) -> Candidate:
        """The best unassisted protocol, wired to a memory that it does not use."""
        encoder, _, decoder = self.ua.parts()
        if wiring.shared:
            encoder = _discarding(encoder, wiring.sent, wiring.memory)
        else:
            encoder = np.kron(encoder, np.diag(np.arange(wiring.memory) == 0))
        decoder = _discarding(decoder, wiring.received, wiring.memory)
        memory = fixed_memory(wiring.memory, wiring.shared)
        return Candidate(factorise(encoder), memory, factorise(decoder))

    def _random_starts(self, protocol: str) -> Iterator[Candidate]:
        wiring, rng = self.wiring(protocol), np.random.default_rng(self.settings.seed)
        dim = wiring.memory
        memory = fixed_memory(dim, wiring.shared)
        if protocol == "fha":
            # The least noisy depolarising channel that is PPT: it favours no basis.
            memory = (projector(np.eye(dim).ravel()) + np.eye(dim**2)) / (dim + 1)

        def draw(inputs: int, outputs: int) -> np.ndarray:
            real, imag = rng.standard_normal((2, inputs * outputs, inputs * outputs))
            return normalise(real + 1j * imag, outputs)

        for _ in range(self.settings.starts):
            yield Candidate(draw(*wiring.encoder_dims), memory, draw(*wiring.decoder_dims))


def _discarding(choi: np.ndarray, inputs: int, extra: int) -> np.ndarray:
    """The same channel with one more input, after the others, which it discards."""
    tensor = choi.reshape((inputs, len(choi) // inputs) * 2)
    return np.einsum("iajb,ef->ieajfb", tensor, np.eye(extra)).reshape(len(choi) * extra, -1)
