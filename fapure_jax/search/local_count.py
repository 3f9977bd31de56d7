"""How many pairs a local protocol needs to match an assisted one."""

from typing import Any

from fapure_jax.progress import progress_bar
from fapure_jax.protocols.problem import Problem
from fapure_jax.protocols.result import Result
from fapure_jax.search.solve import solve_problem
from fapure_sdp.families.local.program import FoundProtocol
from fapure_sdp.limits import count_copies
from fapure_sdp.tolerances import BOUND_RESOLUTION

# Beyond this, the search only repeats its rounds on further pairs.
DEFAULT_PAIRS = 8


def count_local(problem: Problem, assisted: Result, limit: int, progress: bool) -> dict[str, Any]:
    """The fields of a `Crossover`, from "locc" on 1, 2, ... pairs until one reaches `assisted`."""
    FoundProtocol.require_copies(limit)
    goal = assisted.fidelity if assisted.family_upper is None else assisted.family_upper

    def reaches(result: Result) -> bool:
        return result.fidelity >= goal - BOUND_RESOLUTION

    def falls_short(result: Result) -> bool:
        return result.upper < assisted.fidelity - BOUND_RESOLUTION

    def counted(copies: int) -> Result:
        """Level 2 is slow, so it is solved only where level 1 decides nothing."""
        result = solve_problem(problem.with_settings(copies=copies, level=1))
        if problem.settings.level == 1 or reaches(result) or falls_short(result):
            return result
        return solve_problem(problem.with_settings(copies=copies))

    curve: list[Result] = []
    above = None
    with progress_bar("counting", limit, progress, "solve") as bar:
        while above is None and len(curve) < limit:
            curve.append(counted(len(curve) + 1))
            above = curve[-1] if reaches(curve[-1]) else None
            bar.update()
    short = list(filter(falls_short, curve))
    fewest = 1 + max((result.copies for result in short), default=0)
    note = f"No local protocol that was found reaches it with up to {count_copies(limit)}."
    if above is not None:
        note = f"A local protocol reaches it with {count_copies(above.copies)}."
    note += " This count is only the best found."
    if fewest > 1:
        bound = "PPT bound" if short[-1].settings.level == 1 else "bound of level 2"
        note += f" The {bound} rules out fewer than {fewest:,}."
    return {
        "copies": above and above.copies,
        "copies_range": (fewest, above and above.copies),
        "status": "not reached" if above is None else "best found",
        "assisted": assisted,
        "below": short[-1] if short else None,
        "above": above,
        "curve": tuple(curve),
        "note": note,
    }
