"""The best way to combine candidates into plans, and plans into a mixture.

Put a price μ on success. A plan is then worth P (F − μ), an attempt accepts the outcomes whose
fidelity is above a threshold, and the best plan for some pairs follows from those for fewer. The
best protocol at a given success is a mixture of two plans that are both best at one price.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_jax.search.local.candidates import Candidate
from fapure_sdp.families.local.protocol import LocalProtocol

# At this price every outcome is accepted.
FREE = -1.0


class Draft(NamedTuple):
    """A plan, as each attempt's candidate and the number of outcomes that it accepts."""

    attempts: tuple[tuple[Candidate, int], ...] = ()
    recovered: float = 0.0
    success: float = 0.0

    def worth(self, price: float) -> float:
        return self.recovered - price * self.success


@dataclass(frozen=True)
class Mixture:
    """One draft or two, with the price at which success trades against fidelity."""

    drafts: tuple[Draft, ...]
    weights: tuple[float, ...]
    price: float

    @property
    def fidelity(self) -> float:
        recovered, success = np.array(self.weights) @ [draft[1:] for draft in self.drafts]
        return recovered / success

    @property
    def cnots(self) -> int:
        return max(sum(each.cnots for each, _ in draft.attempts) for draft in self.drafts)

    def protocol(self, copies: int) -> LocalProtocol:
        build = functools.cache(lambda candidate, count: candidate.attempt(count))
        plans = tuple(tuple(build(*each) for each in draft.attempts) for draft in self.drafts)
        return LocalProtocol(copies, plans, self.weights)


class Planner(NamedTuple):
    """What plans are made of, and what limits them.

    A *stock* is a set of copies, as the bits of a number.

    Attributes:
        retries: Whether a plan may have more than one attempt.
        most_cnots: The most CNOTs of a plan, for both parties together.
    """

    candidates: Sequence[Candidate]
    copies: int
    retries: bool
    most_cnots: float = math.inf

    def best(self, price: float, without: Candidate | None = None) -> Draft:
        """The best plan at a price: on all pairs, or on those that a candidate leaves."""

        @functools.cache
        def best_on(stock: int, cnots: float) -> tuple[Draft, float]:
            best, record = Draft(), 0.0
            for candidate in self.candidates:
                if candidate.cnots > cnots or (left := candidate.leaves(stock)) is None:
                    continue
                rest, worth = best_on(left if self.retries else 0, cnots - candidate.cnots)
                if worth > record + 1e-13 * rest.success:
                    best, record = rest, worth
                count = candidate.count(price + worth)
                recovered, success = candidate.recovered.item(count), candidate.success.item(count)
                if success > 1 - 1e-13:
                    rest = Draft()
                recovered += (1 - success) * rest.recovered
                success += (1 - success) * rest.success
                if count and (worth := recovered - price * success) > record + 1e-13 * success:
                    best = Draft(((candidate, count), *rest.attempts), recovered, success)
                    record = worth
            return best, record

        stock = 2**self.copies - 1
        if without is not None:
            stock = (without.leaves(stock) or 0) if self.retries else 0
        return best_on(stock, self.most_cnots)[0]


def shortest_mixture(planner: Planner, best: Mixture, success: float, fidelity: float) -> Mixture:
    """Of the mixtures that reach a fidelity, one with the fewest CNOTs. It may be `best`."""
    too_few, cnots = -1, best.cnots - 1
    while cnots > too_few:
        mixture = best_mixture(planner._replace(most_cnots=cnots), success)
        if mixture.fidelity >= fidelity:
            best = mixture
        else:
            too_few = cnots
        cnots = (too_few + best.cnots) // 2
    return best


def best_mixture(planner: Planner, success: float) -> Mixture:
    """The highest fidelity at a success of at least `success`, by cutting chords off the curve."""
    rare, often = Draft(), planner.best(FREE)
    if success == 1:
        return Mixture((often,), (1.0,), FREE)
    while True:
        price = (often.recovered - rare.recovered) / (often.success - rare.success)
        draft = planner.best(price)
        is_between = rare.success < draft.success < often.success
        if not is_between or draft.worth(price) <= often.worth(price) + 1e-12 * draft.success:
            break
        rare, often = (rare, draft) if draft.success >= success * (1 - 1e-13) else (draft, often)
    share = (often.success - success) / (often.success - rare.success)
    both = Mixture((often, rare), (1 - share, share), price)
    if share > 0 and rare.attempts and both.fidelity > often.recovered / often.success + 1e-9:
        return both
    tuned = often.attempts[0][0].price if len(often.attempts) == 1 else None
    is_tuned = tuned is not None and math.isclose(often.success, success, rel_tol=1e-6)
    return Mixture((often,), (1.0,), tuned if is_tuned and tuned is not None else price)
