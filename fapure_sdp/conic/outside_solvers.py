"""The SDP solvers that cvxpy reaches: how each is asked for an accuracy, and its habits."""

import contextlib
import ctypes
import math
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fapure_sdp.watch import current_watch

Settings = dict[str, Any]

_FINEST = 1e-13
_SCS_INTERRUPTED = -5


@dataclass(frozen=True)
class OutsideSolver:
    """One solver. The defaults suit one of which nothing is known.

    Attributes:
        settings: Its arguments, from an accuracy and the seconds allowed, which may be infinite.
        after_a_stall: More arguments, for another try after one that ended short of its accuracy.
        looser: Factors on the accuracy, tried in turn, if it gives nothing where it falls short.
        magnification: A factor on the objective, if it gives up at a fixed absolute gap.
        is_first_order: If not, it holds a dense matrix on the entries of each cone.
        prints: Whether it writes to standard output though told not to.
        was_interrupted: Whether its raw result says that it caught Ctrl-C.
    """

    name: str
    settings: Callable[[float, float], Settings] = lambda accuracy, seconds: {}
    after_a_stall: Settings | None = None
    looser: tuple[float, ...] = ()
    magnification: float = 1.0
    is_first_order: bool = False
    prints: bool = False
    was_interrupted: Callable[[Any], bool] = lambda result: False

    def run(self, problem: Any, accuracy: float, **options: Any) -> bool:
        """Solve a cvxpy problem in place, and say whether it now has primal and dual values.

        They may be inaccurate: the caller's certificate judges them. Errors go to the watch.
        """
        watch = current_watch()
        for factor in (1, *self.looser):
            if not (seconds := watch.seconds_left()):
                break
            settings = self.settings(max(accuracy, _FINEST) * factor, seconds) | options
            try:
                self._solve(problem, settings)
            except (KeyboardInterrupt, SystemExit):
                raise
            except BaseException as error:  # A panic in Clarabel's Rust code is not an Exception.
                text = " ".join(str(error).split())
                watch.errors.append(f"{self.name!r} raised {type(error).__name__}: {text:.300}")
                continue
            values: list[Any] = [variable.value for variable in problem.variables()]
            values += [constraint.dual_value for constraint in problem.constraints]
            if all(value is not None and np.isfinite(value).all() for value in values):
                return True
            watch.errors.append(f"{self.name!r} ended with the status {problem.status!r}")
        return False

    def _solve(self, problem: Any, settings: Settings) -> None:
        with warnings.catch_warnings(), _off_standard_output(self.prints):
            warnings.simplefilter("ignore")
            data, chain, inverse = problem.get_problem_data(self.name.upper(), solver_opts=settings)
            warm = settings.pop("warm_start", True)
            while self.was_interrupted(
                result := chain.solve_via_data(problem, data, warm, False, dict(settings))
            ):
                # Hand the signal on. Where it is ignored, as in a worker, the solve must go on.
                signal.raise_signal(signal.SIGINT)
            problem.unpack_results(result, chain, inverse)


@contextlib.contextmanager
def _off_standard_output(is_needed: bool) -> Iterator[None]:
    """Send what Python and C code write to standard output to standard error."""
    with contextlib.ExitStack() as stack:
        if is_needed:
            stack.enter_context(contextlib.redirect_stdout(sys.stderr))
            # A process may have no such descriptors, and then nothing to protect.
            with contextlib.suppress(OSError):
                _flush_c_streams()
                kept = os.dup(1)
                stack.callback(os.close, kept)
                stack.callback(os.dup2, kept, 1)
                stack.callback(_flush_c_streams)
                os.dup2(2, 1)
        yield


def _flush_c_streams() -> None:
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)


def _timed(name: str, seconds: float) -> Settings:
    return {} if seconds == math.inf else {name: seconds}


def _scs(accuracy: float, seconds: float) -> Settings:
    limits = {"max_iters": 50_000} | _timed("time_limit_secs", seconds)
    return {"eps_abs": accuracy, "eps_rel": accuracy} | limits


def _clarabel(accuracy: float, seconds: float) -> Settings:
    names = "tol_gap_abs", "tol_gap_rel", "tol_feas"
    return dict.fromkeys(names, accuracy) | _timed("time_limit", seconds)


def _cvxopt(accuracy: float, seconds: float) -> Settings:
    return dict.fromkeys(("abstol", "reltol", "feastol"), accuracy)


def _mosek(accuracy: float, seconds: float) -> Settings:
    # cvxpy's `eps` also sets the simplex method's tolerances, which MOSEK refuses below 1e-9.
    names = (f"MSK_DPAR_INTPNT_CO_TOL_{name}" for name in ("PFEAS", "DFEAS", "REL_GAP"))
    limit = _timed("MSK_DPAR_OPTIMIZER_MAX_TIME", seconds)
    return {"mosek_params": dict.fromkeys(names, accuracy) | limit, "accept_unknown": True}


def _sdpa(accuracy: float, seconds: float) -> Settings:
    return {"epsilonStar": accuracy, "epsilonDash": accuracy}


# Clarabel's long steps often stall near a gap of 1e-8 on the real form of a complex program.
_SHORT_STEPS = {
    "max_step_fraction": 0.7,
    "static_regularization_constant": 1e-6,
    "warm_start": False,
}
_KNOWN = (
    OutsideSolver(
        "scs",
        _scs,
        is_first_order=True,
        prints=True,
        was_interrupted=lambda result: result["info"]["status_val"] == _SCS_INTERRUPTED,
    ),
    OutsideSolver("clarabel", _clarabel, after_a_stall=_SHORT_STEPS),
    OutsideSolver("cvxopt", _cvxopt, looser=(10, 100, 1e3, 1e4)),
    OutsideSolver("mosek", _mosek),
    OutsideSolver("sdpa", _sdpa, magnification=1000, prints=True),
)
# These are installed with fapure.
BUNDLED = ("scs", "clarabel")
# Our own methods, with and without a fall-back.
AUTO, OWN = "auto", "jax"


def is_outside(name: str) -> bool:
    """Whether a value of `solver` names one of cvxpy's."""
    return name not in (AUTO, OWN)


def outside_solver(name: str) -> OutsideSolver:
    """The solver with this lower-case name in cvxpy."""
    return next((solver for solver in _KNOWN if solver.name == name), OutsideSolver(name))


def installed() -> list[str]:
    """The names of the solvers that cvxpy finds, and that take matrix inequalities."""
    from cvxpy.reductions.solvers.defines import INSTALLED_CONIC_SOLVERS, SOLVER_MAP_CONIC

    return [
        name.lower()
        for name in INSTALLED_CONIC_SOLVERS
        if {"PSD", "SvecPSD"} & {c.__name__ for c in SOLVER_MAP_CONIC[name].SUPPORTED_CONSTRAINTS}
    ]
