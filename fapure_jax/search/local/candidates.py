"""Rounds that a search may use, with the worth of each outcome."""

import functools

import numpy as np
from scipy.linalg import hadamard

from fapure_jax.search.local.rule import best_actions, yields
from fapure_jax.search.local.supply import Places, Supply
from fapure_sdp.arrays import PAULIS
from fapure_sdp.families.local import heisenberg
from fapure_sdp.families.local.instruments import BilocalClifford, Instruments, Isometries
from fapure_sdp.families.local.pairs import measure
from fapure_sdp.families.local.protocol import Attempt, LocalProtocol, Round
from fapure_sdp.families.local.qubits import correlations
from fapure_sdp.families.local.textbook import turn_of

# So that the simpler circuit wins a tie, fidelities are lowered by this much: for each CNOT, and
# for a circuit that is not Clifford.
_CNOT_COST, _GENERAL_COST = 5e-13, 1e-10
# Whether two Pauli operators commute.
_COMMUTE = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])


class Candidate:
    """An attempt whose threshold is still open.

    Attributes:
        cnots: Those of both parties together.
        price: The multiplier of the success probability to which it was tuned, if it was.
    """

    price: float | None = None

    def __init__(self, supply: Supply, places: Places, cnots: int) -> None:
        self.places, self.pairs, self.cnots = places, len(places), cnots
        self._own = None if supply.are_alike else places
        self._stock = sum(1 << place for place in places)

    def _rank(self, recovered: np.ndarray, chances: np.ndarray, cost: float = 0.0) -> None:
        """Order the outcomes, given their probabilities with the target and without."""
        chances, cost = chances.clip(0), cost + _CNOT_COST * self.cnots
        fidelities = np.clip(recovered / np.where(chances > 1e-15, chances, np.inf), 0, 1) - cost
        self.order = np.argsort(-fidelities, kind="stable")
        self._rising = -fidelities[self.order]
        self.success = np.r_[0, chances[self.order].cumsum()]
        self.recovered = np.r_[0, (fidelities * chances)[self.order].cumsum()]

    def leaves(self, stock: int) -> int | None:
        """What it leaves of a set of copies, given as the bits of a number, if it fits."""
        if stock & self._stock != self._stock:
            return None
        return stock >> self.pairs if self._own is None else stock ^ self._stock

    def count(self, threshold: float) -> int:
        """How many outcomes are above a threshold."""
        return int(self._rising.searchsorted(-threshold - 1e-14))

    def worth(self, threshold: float) -> float:
        count = self.count(threshold)
        return self.recovered[count] - threshold * self.success[count]

    def fidelity(self, success: float) -> float:
        """What it attains alone at this success."""
        return float(np.interp(success, self.success, self.recovered)) / success

    def attempt(self, count: int) -> Attempt:
        """The attempt that accepts this many of the best outcomes."""
        raise NotImplementedError


class Given(Candidate):
    """An attempt with its own rule, on the first copies."""

    def __init__(self, attempt: Attempt, supply: Supply) -> None:
        protocol = LocalProtocol(supply.copies, ((attempt,),))
        super().__init__(supply, tuple(range(attempt.pairs)), protocol.cnots)
        self._rank(*np.array(protocol.averages(supply.instance))[:, None], cost=2 * _CNOT_COST)
        self._attempt = Attempt(attempt.round, attempt.depth, self._own)

    def attempt(self, count: int) -> Attempt:
        return self._attempt


class Measured(Candidate):
    """Instruments with one output, and the best action on each outcome."""

    def __init__(self, instruments: Instruments, supply: Supply, places: Places) -> None:
        super().__init__(supply, places, instruments.cnots)
        self.instruments, pairs, cost = instruments, supply.pairs.at(places), _GENERAL_COST
        if isinstance(instruments, BilocalClifford):
            found, cost = heisenberg.clifford_correlations(instruments, pairs), 0.0
        elif isinstance(instruments, Isometries):
            alice, bob = map(heisenberg.effect_coefficients, instruments.kraus)
            found = heisenberg.joint_moments(alice, bob, heisenberg.all_correlations(pairs))
            found = found.reshape(len(found), -1, 4, instruments.shape[1], 4).swapaxes(2, 3)
        else:
            found = correlations(
                measure(instruments, np.argwhere(np.ones(instruments.shape)), pairs)
            )
        found = found.reshape(len(found), -1, 16)
        self._actions = best_actions(found, supply.scores, squarings=16)
        chances, kept, replaced = yields(found, supply.scores, self._actions)
        self._resets = replaced > kept + 1e-13 * chances
        self._rank(np.maximum(kept, replaced), chances, cost)

    def attempt(self, count: int) -> Attempt:
        rows = np.sort(self.order[:count])
        outcomes = np.stack(np.unravel_index(rows, self.instruments.shape), axis=1)
        corrections = self._actions.corrections(rows, self._resets[rows])
        return Attempt(
            Round(self.instruments, outcomes, self._resets[rows], corrections), 1, self._own
        )


class Decoded(Candidate):
    """A code with several outputs, and the likeliest Pauli error for each syndrome."""

    def __init__(self, circuits: BilocalClifford, supply: Supply, places: Places) -> None:
        super().__init__(supply, places, circuits.cnots)
        self.instruments, self._turn, outputs = circuits, turn_of(supply.instance), circuits.outputs
        strings, _ = heisenberg.measured_strings(circuits.gates, circuits.pairs, outputs)
        moments = supply.table(places)[strings @ 4 ** np.arange(self.pairs)[::-1]]
        signs, syndromes = functools.reduce(np.kron, [_COMMUTE] * outputs), circuits.shape[0]
        errors = signs @ moments.reshape(-1, syndromes) @ hadamard(syndromes) / len(moments)
        chances, kept = errors.sum(axis=0), errors.max(axis=0)
        self._errors = np.stack(np.unravel_index(errors.round(14).argmax(axis=0), [4] * outputs), 1)
        self._resets = chances / 2**outputs > kept + 1e-13 * chances
        self._rank(np.maximum(kept, chances / 2**outputs), chances)

    def attempt(self, count: int) -> Attempt:
        hers, his = np.indices(self.instruments.shape)
        outcomes = np.argwhere(np.isin(hers ^ his, self.order[:count]))
        syndromes = outcomes[:, 0] ^ outcomes[:, 1]
        resets = self._resets[syndromes]
        alice = self._turn @ PAULIS[self._errors[syndromes] * ~resets[:, None]]
        corrections = np.stack([alice, np.broadcast_to(np.eye(2), alice.shape)], axis=2)
        step = Round(self.instruments, outcomes, resets, corrections.reshape(len(alice), -1, 2, 2))
        return Attempt(step, 1, self._own)
