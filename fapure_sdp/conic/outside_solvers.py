"""The SDP solvers that cvxpy reaches: how each is asked for an accuracy, and its habits."""

import contextlib
import functools
import math
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fapure_sdp.conic.solver_output import off_standard_output
from fapure_sdp.limits import usable_threads
from fapure_sdp.machine_memory import cpu_quota
from fapure_sdp.watch import current_watch

Settings = dict[str, Any]

_FINEST = 1e-13
_SCS_INTERRUPTED = -5
# The main thread needs this long to see a signal, and to end the thread that solves.
_HANDING_ON_SECONDS = 0.2


@dataclass(frozen=True)
class OutsideSolver:
    """One solver. The defaults suit one of which nothing is known.

    Attributes:
        settings: Its arguments, from an accuracy and the seconds allowed, which may be infinite.
        after_a_stall: More arguments, for another try after one that ended short of its accuracy.
        looser: Factors on the accuracy, tried in turn, if it gives nothing where it falls short.
        magnification: A factor on the objective, if it gives up at a fixed absolute gap.
        is_first_order: If not, it holds a dense matrix on the entries of each cone.
        prints: Whether its C code writes to standard output though told not to.
        prints_in_python: Whether it writes to `sys.stdout` though told not to.
        most_entries: Past this size of a program (see `_dense_entries`), a solve takes so long that
            it gets a process of its own, which Ctrl-C and the time limit can end.
        was_interrupted: Whether its raw result says that it caught Ctrl-C.
    """

    name: str
    settings: Callable[[float, float], Settings] = lambda accuracy, seconds: {}
    after_a_stall: Settings | None = None
    looser: tuple[float, ...] = ()
    magnification: float = 1.0
    is_first_order: bool = False
    prints: bool = False
    prints_in_python: bool = False
    most_entries: float = math.inf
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
        """`problem.solve`, less its warnings: to filter them would change the whole process."""
        data, chain, inverse = problem.get_problem_data(self.name.upper(), solver_opts=settings)
        warm = settings.pop("warm_start", True)
        if current_watch().is_interruptible and _dense_entries(data) > self.most_entries:
            from fapure_sdp.conic.solver_process import in_own_process

            plain = {name: part for name, part in data.items() if name != "param_prob"}
            work = self.name, chain.solver, plain, settings, inverse[-1], time.monotonic()
            solution = in_own_process(functools.partial(_solve_apart, *work))
        else:
            solve = functools.partial(chain.solve_via_data, problem, data, warm, False)
            solution = chain.solver.invert(self._result(solve, settings), inverse[-1])
        for reduction, record in zip(chain.reductions[-2::-1], inverse[-2::-1], strict=True):
            solution = reduction.invert(solution, record)
        if solution.status == "solver_error":
            raise RuntimeError("It failed, and gave no point")
        problem.unpack(solution)

    def _result(self, solve: Callable[[Settings], Any], settings: Settings) -> Any:
        prints = self.prints or self.prints_in_python
        with off_standard_output(self.prints) if prints else contextlib.nullcontext():
            while self.was_interrupted(result := solve(dict(settings))):
                # Hand the signal on. Where it is ignored, as in a worker, the solve must go on.
                signal.raise_signal(signal.SIGINT)
                time.sleep(_HANDING_ON_SECONDS)
        return result


def _dense_entries(data: dict[str, Any]) -> float:
    """About the size of the matrix that an interior-point solver factorises."""
    cones = getattr(data.get("dims"), "psd", ())
    return sum((size**2 / 2) ** 2 for size in cones) + np.size(data.get("c", ())) ** 2


def _solve_apart(
    name: str, interface: Any, data: dict[str, Any], settings: Settings, record: Any, asked: float
) -> Any:
    """The solution, in a process that was asked for it at this reading of `time.monotonic`."""
    for limit in settings.keys() & {"time_limit", "time_limit_secs"}:
        settings[limit] = max(settings[limit] - (time.monotonic() - asked), 1e-3)
    solve = functools.partial(interface.solve_via_data, data, False, False)
    solution = interface.invert(outside_solver(name)._result(solve, settings), record)
    solution.attr = {}  # The solver's own objects do not pickle.
    return solution


def _timed(name: str, seconds: float) -> Settings:
    return {} if seconds == math.inf else {name: seconds}


def _scs(accuracy: float, seconds: float) -> Settings:
    limits = {"max_iters": 50_000} | _timed("time_limit_secs", seconds)
    return {"eps_abs": accuracy, "eps_rel": accuracy} | limits


def _clarabel(accuracy: float, seconds: float) -> Settings:
    names = "tol_gap_abs", "tol_gap_rel", "tol_feas"
    threads = {"max_threads": usable_threads()} if cpu_quota() < math.inf else {}
    return dict.fromkeys(names, accuracy) | _timed("time_limit", seconds) | threads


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
        prints_in_python=True,
        most_entries=1e8,
        was_interrupted=lambda result: result["info"]["status_val"] == _SCS_INTERRUPTED,
    ),
    OutsideSolver("clarabel", _clarabel, after_a_stall=_SHORT_STEPS, most_entries=3e6),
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
