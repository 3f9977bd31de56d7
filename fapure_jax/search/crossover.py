"""`crossover`: how many copies post-processing alone needs to match an assisted protocol."""

import dataclasses
from typing import Any

from fapure_jax.progress import progress_bar
from fapure_jax.protocols.problem import pose
from fapure_jax.protocols.task import GlobalTask, Task, as_task
from fapure_jax.search.bracket import Bracket, Crossover
from fapure_jax.search.local_count import DEFAULT_PAIRS, count_local
from fapure_jax.search.multistart import has_trainable
from fapure_jax.search.optimize import optimize
from fapure_jax.search.proving.prove import as_request
from fapure_jax.search.solve import solve
from fapure_sdp.arguments import as_count
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.families.catalogue import find_protocol
from fapure_sdp.limits import MAX_COPIES

_DEFAULT_LIMITS = {"postp": 100_000, "locc": DEFAULT_PAIRS}


def crossover(
    task: Task,
    *,
    pre: Any = None,
    copies: int = 1,
    max_copies: int | None = None,
    starts: int = 8,
    seed: int = 0,
    tol: float = 1e-8,
    solver: str = "auto",
    progress: bool = False,
    prove: float | None = None,
    max_solves: int | None = None,
    protocol: str | None = None,
    inputs: int | None = None,
    encoder: Any = None,
    against: str = "postp",
    level: int = 1,
    objective: str = "average",
    no_harm: bool = False,
) -> Crossover:
    """The fewest copies at which "postp" alone reaches `copies` pre-processed ones.

    The assisted protocol is "postp" after `pre`, which is optimised if it is trainable. For one
    copy of a distributed task it is `pre` alone, the paper's protocol d.

    Args:
        max_copies: Where to give up; by default at 100,000, or where memory runs out.
        prove: Bound the whole family of `pre` to this gap, and compare with that bound.
        protocol: Another class to match, such as "ua" for the best joint encoder found. With
            that, or with a given `encoder`, `pre` may be left out. `inputs` is as in `solve`.
        against: "locc" counts against local protocols, on both sides and by default up to 8
            pairs. That count is only the best found, and so is its status.
        level: With 2, the second level of the extension hierarchy is tried on each count of pairs
            that the PPT bound leaves open against "locc". That narrows `copies_range`.
        objective: "worst" judges both sides by their least fidelity over the states.
        no_harm: Whether, on both sides, no state may end below its unpurified copy.

    The other arguments are those of `optimize`.

    Returns:
        A `Crossover`, with the results on either side.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
        >>> found = fp.crossover(task, pre=fp.RotationY())
        >>> found.copies, found.status
        (6, 'certified')
    """
    if not isinstance(against, str) or against not in _DEFAULT_LIMITS:
        raise unknown_name("class to count against", against, _DEFAULT_LIMITS)
    limit = _DEFAULT_LIMITS[against] if max_copies is None else max_copies
    limit = as_count(limit, "max_copies", most=MAX_COPIES)
    if as_task(task).copies_for(task.check_pre(pre)) is not None:
        raise InputError("crossover counts copies, so it does not take per_copy or jointly.")
    if pre is protocol is encoder is None:
        raise InputError(
            'crossover needs a pre-processing to compare with: say, RotationY() or protocol="ua".'
        )
    shared: dict[str, Any] = {"tol": tol, "solver": solver, "starts": starts, "seed": seed}
    shared |= {"objective": objective, "no_harm": no_harm}
    pre = pose(task, against, copies=copies, pre=pre, level=level, **shared).pre
    if protocol is None:
        protocol = against if isinstance(task, GlobalTask) or copies > 1 else "none"
    own: dict[str, Any] = {"pre": pre, "copies": copies, "inputs": inputs, "encoder": encoder}
    if as_request(prove, max_solves) or has_trainable(pre):
        search: dict[str, Any] = {"progress": progress, "prove": prove, "max_solves": max_solves}
        assisted = optimize(task, protocol, **own, **search, **shared)
    else:
        assisted = solve(task, protocol, **own, **shared)

    if not find_protocol(against, task.distributed).family.convex:
        counted = pose(task, against, level=level, **shared)
        return Crossover(**count_local(counted, assisted, limit, progress))
    with progress_bar("bracketing", None, progress, "solve") as bar:

        def announce(count: int) -> None:
            bar.set_postfix(copies=count, refresh=False)
            bar.update()

        # A see-saw's `upper` is of its whole class. What is matched is the protocol that it found.
        is_convex = find_protocol(protocol, task.distributed).family.convex
        goal = assisted if is_convex else dataclasses.replace(assisted, upper=assisted.fidelity)
        bracket = Bracket(pose(task, "postp", **shared), goal, announce)
        return dataclasses.replace(bracket.close(limit), assisted=assisted)
