"""Search a family, and go on until none of its members can do much better."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from fapure_jax.progress import progress_bar
from fapure_jax.protocols.evaluate import as_certificate, as_result, failure, is_certified
from fapure_jax.protocols.problem import Problem
from fapure_jax.protocols.result import Result
from fapure_jax.search.multistart import best_pre, map_trainable
from fapure_jax.search.proving.branching import Branching
from fapure_jax.search.proving.members import kinds_of
from fapure_jax.search.solve import evaluate, evaluate_jointly
from fapure_sdp.arguments import as_count
from fapure_sdp.errors import InputError, LimitError, SolveError
from fapure_sdp.families.interface import Certificate
from fapure_sdp.limits import DEFAULT_PROOF_SOLVES, MAX_PROOF_SOLVES
from fapure_sdp.proofs.proof import FamilyProof, as_gap
from fapure_sdp.proofs.scope import Enclosure, enclosure, require_covered
from fapure_sdp.tolerances import BOUND_EXCESS

# The solver's gap may take this share of the proof's, at the result and again at a corner.
_SOLVER_SHARE = 1 / 4
# A corner is solved within these gaps: a rougher one has a noisy multiplier.
_TIGHTEST, _ROUGHEST = 1e-12, 1e-6
# The corners of the first box, for three angles.
_FEWEST_SOLVES = 8


class Request(NamedTuple):
    """The arguments `prove` and `max_solves`, checked."""

    gap: float
    max_solves: int


class Proven(NamedTuple):
    """A result with its proof, and what to say if that fell short of the gap."""

    result: Result
    shortfall: str


def as_request(prove: Any, max_solves: Any) -> Request | None:
    """What a search is asked to prove, if anything."""
    if prove is None:
        if max_solves is not None:
            raise InputError("max_solves limits a proof, so it needs prove.")
        return None
    limit = DEFAULT_PROOF_SOLVES if max_solves is None else max_solves
    limit = as_count(limit, "max_solves", least=_FEWEST_SOLVES, most=MAX_PROOF_SOLVES)
    return Request(as_gap(prove), limit)


def require_provable(problem: Problem) -> None:
    """Refuse a family or a class that no proof covers."""
    require_covered(problem.setup(), problem.settings, kinds_of(problem.pre))
    if problem.family.may_exceed_success and problem.success is not None:
        raise InputError(
            f"prove does not cover {problem.settings.protocol!r} with a success floor."
        )


def prove_best(problem: Problem, request: Request, progress: bool = False) -> Proven:
    """The best member of the family of a concrete problem, and a bound on them all."""
    require_provable(problem)
    kinds, success = kinds_of(problem.pre), problem.success_probability
    tol = float(np.clip(_SOLVER_SHARE * request.gap, _TIGHTEST, _ROUGHEST))
    outer = enclosure(problem.setup(), problem.settings, kinds, success)
    if outer is None:
        result, tree, reason = _branch(problem, request, tol, progress)
        upper, certificates, cover = tree.upper, tree.certificates, tree.cover()
    else:
        # First, so that a class that does not fit is refused before the search.
        with progress_bar("bounding", None, progress):
            bound, certificate = _enclose(problem, outer, min(tol, problem.settings.tol))
        result = _searched(problem, tol, progress)
        upper, certificates, cover = outer.family_upper(bound, success), [certificate], None
        reason = f"its bound is that of the class {outer.settings.protocol!r}, which encloses it"
    if not upper >= result.fidelity - BOUND_EXCESS:
        raise SolveError(f"The bound on the family, {upper}, is below a fidelity that it attains.")
    proof = FamilyProof(kinds, request.gap, max(upper, result.upper), certificates, cover)
    result = dataclasses.replace(result, status=proof.status(result.fidelity), proof=proof)
    shortfall = (
        f"The family is proven to a gap of {proof.upper - result.fidelity:.2g}, and not "
        f"{request.gap:g}: {reason}. family_upper still holds."
    )
    return Proven(result, "" if result.status == "proven" else shortfall)


def _branch(
    problem: Problem, request: Request, tol: float, progress: bool
) -> tuple[Result, Branching, str | None]:
    result, reason = _searched(problem, tol, progress), None
    with progress_bar("proving", None, progress, "solve") as bar:
        start = dataclasses.replace(problem, pre=result.pre).with_settings(tol=tol)
        tree = Branching(start, result.fidelity, *request)
        climbed = result.fidelity
        while reason is None:
            if tree.best_value > climbed + tol:
                better = _searched(dataclasses.replace(problem, pre=tree.best_pre()), tol, False)
                result = max(result, better, key=lambda each: each.fidelity)
                climbed = max(tree.best_value, result.fidelity)
            bar.set_postfix(gap=f"{tree.upper - result.fidelity:.1e}", refresh=False)
            bar.update(len(tree.certificates) - bar.n)
            if tree.upper - result.fidelity <= request.gap:
                break
            reason = tree.refine(result.fidelity)
    return result, tree, reason or "the solver's own gap is too wide at the best point"


def _searched(problem: Problem, tol: float, progress: bool) -> Result:
    """The best point that a search finds, solved to `tol` too where the solver can."""
    if trained := evaluate_jointly(problem, progress):
        problem = trained[0]
    else:
        problem = dataclasses.replace(problem, pre=best_pre(problem, evaluate, progress))
    found = evaluate(problem.with_settings(tol=min(tol, problem.settings.tol)))
    return as_result(problem, found if is_certified(problem, found) else evaluate(problem))


def _enclose(problem: Problem, outer: Enclosure, tol: float) -> tuple[float, Certificate]:
    pre = problem.task.check_pre(map_trainable(lambda _: None, problem.pre))
    success = None if outer.success == 1 else problem.success
    bare = Problem(problem.task, pre, success, outer.settings).with_settings(tol=tol)
    try:
        found = evaluate(bare)
    except LimitError as error:
        name = outer.settings.protocol
        raise LimitError(f"This proof needs the enclosing class {name!r}. {error}") from None
    if not np.isfinite(found.upper):
        raise failure(bare, found)
    return float(found.upper), as_certificate(bare, found)
