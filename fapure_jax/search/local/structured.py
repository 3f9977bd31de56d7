"""Candidates that need no ascent: the named protocols, stabiliser codes, and filters."""

from collections.abc import Iterator

import numpy as np

from fapure_jax.search.local import codes
from fapure_jax.search.local.candidates import Candidate, Decoded, Given, Measured
from fapure_jax.search.local.decoding import decoder
from fapure_jax.search.local.filters import after_filters, witness_filters
from fapure_jax.search.local.frames import diagonal_frames
from fapure_jax.search.local.supply import IDLE, Places, Supply
from fapure_sdp.arrays import kron
from fapure_sdp.families.local.instruments import BilocalClifford
from fapure_sdp.families.local.protocol import Attempt
from fapure_sdp.families.local.textbook import ROUNDS, named_round, turn_of


def unpurified(supply: Supply, outputs: int) -> list[Candidate]:
    """The pairs as they are."""
    if outputs == 1:
        return [Measured(BilocalClifford(1, IDLE, ()), supply, at) for at in supply.subsets(1)]
    return [_coded(supply, np.zeros(0, int), places) for places in supply.subsets(outputs)]


def named_circuits(supply: Supply) -> list[BilocalClifford]:
    """The circuits of the named rounds that have no twirl."""
    if not supply.has_bell_target:
        return []
    rounds = (named_round(name, turn_of(supply.instance)).instruments for name in ROUNDS)
    return [each for each in rounds if isinstance(each, BilocalClifford) and not each.twirled]


def named(supply: Supply) -> Iterator[Candidate]:
    """The textbook protocols with their own rule, and their circuits with the best one."""
    for name in ROUNDS if supply.has_bell_target else ():
        step = named_round(name, turn_of(supply.instance))
        for depth in range(1, supply.copies.bit_length()):
            # On a few Bell-diagonal pairs some code is as good, though maybe longer.
            if name == "recurrence" or not supply.are_diagonal or 2**depth > codes.LISTED_PAIRS:
                yield Given(Attempt(step, depth), supply)
    # On Bell-diagonal pairs the codes are judged exactly, and these are among them.
    if supply.copies > 1 and not supply.are_diagonal:
        # The paper's "dejmps" is not turned to the target.
        for circuits in [*named_circuits(supply), named_round("recurrence", np.eye(2)).instruments]:
            for places in dict.fromkeys([(0, 1), *supply.subsets(2)]):
                yield Measured(circuits, supply, places)


def best_codes(
    supply: Supply,
    places: Places,
    outputs: int,
    success: float,
    effort: float,
    rng: np.random.Generator,
) -> list[Candidate]:
    """Stabiliser codes on these copies. For several targets, only the repetition codes."""
    found = []
    if outputs == 1 and (not supply.are_diagonal or len(places) > codes.LISTED_PAIRS):
        found += codes.repetition_codes(len(places))
    if supply.has_one_target:
        # The first pair is the lowest digit of a code's strings.
        table = supply.table(places[::-1])
        found += codes.best_codes(table, outputs, supply.are_alike, success, effort, rng)
    return [_coded(supply, stabilisers, places) for stabilisers in found]


def _coded(supply: Supply, stabilisers: np.ndarray, places: Places) -> Candidate:
    (gates, order), outputs = decoder(stabilisers, len(places)), len(places) - len(stabilisers)
    if not supply.are_alike:
        places = tuple(places[k] for k in order)
    circuits = BilocalClifford(len(places), supply.frames_at(places), gates, outputs=outputs)
    return (Measured if outputs == 1 else Decoded)(circuits, supply, places)


def filtered(supply: Supply, places: Places) -> Iterator[Measured]:
    """A filter on each pair, and then a comparison of them all along one axis."""
    states = np.array([supply.mean(place) for place in places])
    for filters in np.array([witness_filters(state) for state in states]).swapaxes(0, 1):
        both = kron(filters[:, 0], filters[:, 1])
        frames = np.stack([diagonal_frames(each, IDLE)[0] for each in both @ states @ both], axis=1)
        for stabilisers in codes.repetition_codes(len(places)):
            circuits = BilocalClifford(len(places), frames, decoder(stabilisers, len(places))[0])
            yield Measured(after_filters(filters, circuits), supply, places)
