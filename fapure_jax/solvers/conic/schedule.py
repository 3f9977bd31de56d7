"""Run our two methods on a feasible set, in the order that their costs suggest."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap

from fapure_jax.compiling import compiled
from fapure_jax.runtime import is_traced
from fapure_jax.solvers.conic import interior_point, newton, splitting
from fapure_jax.solvers.conic.bracket import Bracket, Stop
from fapure_jax.solvers.conic.device import device_form, to_device
from fapure_jax.solvers.engine import engine
from fapure_jax.solvers.threads import blas_threads
from fapure_sdp.arrays import Tensor
from fapure_sdp.conic.certificate import Goal
from fapure_sdp.conic.feasible import FeasibleSet
from fapure_sdp.conic.stacked import Stacked, stacked
from fapure_sdp.limits import memory_budget
from fapure_sdp.watch import current_watch

# Bytes for each entry of the Newton matrix. Large cones are first summed in a wider matrix.
_NEWTON_BYTES = 24
_NEWTON_BYTES_OF_LARGE_CONES = 80
# Past this, the interior-point method is used only where the other one has no chance.
_MOST_NEWTON_VARIABLES = 12_000
_TYPICAL_NEWTON_STEPS = 15
# The first-order method seldom needs fewer steps than this, and is not tried with fewer.
_FEWEST_STEPS = 200
# It is also slow on cones whose multiplicities differ by more than this factor.
_MULTIPLICITY_SPREAD = 100
# Where it is the only method, it gives up after about this time, or this many steps.
_MOST_SECONDS = 900
_MOST_STEPS = 100_000
# On programs this small, the calls to NumPy take a third of the time. After this many solves they
# have cost about as much as compiling does.
_TINY_VARIABLES = 100
REPEATS_BEFORE_COMPILING = 600


class Plan(NamedTuple):
    """The steps allowed to the first-order method, and whether the other may follow it."""

    first_order_steps: int
    interior_point: bool


def plan(feasible: FeasibleSet) -> Plan:
    """Give the first-order method about half the time that the interior-point one would take.

    The times are a model fitted to one core. Only their ratio matters, and no clock is read, so
    that a result never depends on the machine's load.
    """
    form = stacked(feasible)
    is_complex = form.stacks[0].padding.dtype.kind == "c"
    shapes = [stack.padding.shape for stack in form.stacks]
    spectra = sum(count * (2e-6 + 2.6e-8 * size**2.3) for count, size, _ in shapes)
    spectra *= 1.7 if is_complex else 1
    step = 4e-5 + 1.3 * spectra + 5e-9 * form.linear.nnz + 3e-8 * form.offset.size

    size = feasible.variables - form.normals.shape[0]
    has_large_cones = max(side for _, side, _ in shapes) ** 2 > size / 10
    newton_bytes = size**2 * (_NEWTON_BYTES_OF_LARGE_CONES if has_large_cones else _NEWTON_BYTES)
    is_uneven = form.multiplicities.max() > _MULTIPLICITY_SPREAD * form.multiplicities.min()
    if newton_bytes > memory_budget() or (size > _MOST_NEWTON_VARIABLES and not is_uneven):
        return Plan(min(_MOST_STEPS, int(_MOST_SECONDS / step)), interior_point=False)
    newton_step = 6 * spectra + (6e-8 if is_complex else 4e-8) * size**2 + 5e-12 * size**3
    steps = min(_MOST_STEPS, int(0.5 * _TYPICAL_NEWTON_STEPS * newton_step / step))
    return Plan(0 if is_uneven or steps < _FEWEST_STEPS else steps, interior_point=True)


def solve(feasible: FeasibleSet, goal: Goal, stop: Stop, chosen: Plan | None = None) -> Bracket:
    """The bounds that the methods reach, with the dual point as it is stored."""
    chosen, traced = chosen or plan(feasible), is_traced((goal, stop))
    xp, steps = jnp if traced else np, np.int64(chosen.first_order_steps)
    goal, stop = jax.tree.map(lambda leaf: xp.asarray(leaf, float)[()], (goal, stop))
    compiles = traced or _repays_compiling(feasible, chosen)
    metric = _metric(feasible, compiles) if chosen.first_order_steps else None
    if compiles:
        tables = _tables(feasible, True) if chosen.interior_point else None
        found = _compiled(device_form(feasible), metric, tables, goal, stop, steps)
        return found if traced else Bracket(*(np.asarray(part)[()] for part in found))
    # The interior-point method is prepared only if it is needed.
    tables = functools.partial(_tables, feasible, False) if chosen.interior_point else None
    with np.errstate(all="ignore"), blas_threads(feasible.variables * chosen.interior_point):
        return _in_turn(stacked(feasible), metric, tables, goal, stop, steps)


def _repays_compiling(feasible: FeasibleSet, chosen: Plan) -> bool:
    """Count one more concrete solve. A compiled one could not end at a time limit."""
    is_tiny = feasible.variables <= _TINY_VARIABLES and not chosen.first_order_steps
    is_repeated = is_tiny and next(_solves(feasible)) >= REPEATS_BEFORE_COMPILING
    return is_repeated and current_watch().deadline == math.inf


@functools.lru_cache(maxsize=32)
def _solves(_: FeasibleSet) -> Iterator[int]:
    return itertools.count()


def _in_turn(
    form: Stacked,
    metric: splitting.Metric | None,
    tables: Callable[[], newton.Tables] | None,
    goal: Goal,
    stop: Stop,
    steps: Tensor,
) -> Bracket:
    def second() -> Bracket:
        assert tables is not None
        return interior_point.solve(form, tables(), goal, stop)

    if metric is None:
        found = second()
    else:
        # Its matrices are small, however large the Newton system that may follow.
        with blas_threads(0):
            found = first = splitting.solve(form, metric, goal, stop, steps)
        if tables is not None:
            run = engine(form.offset)
            found = run.cond(first.meets(stop), lambda: first, lambda: first.tightened(second()))
    return found._replace(dual=found.dual[form.stored])


# Under vmap the instances run one after another, so that none waits for the slowest.
@compiled()
@sequential_vmap
def _compiled(form: Stacked, metric: Any, tables: Any, *rest: Any) -> Bracket:
    return _in_turn(form, metric, None if tables is None else lambda: tables, *rest)


@functools.lru_cache(maxsize=32)
def _metric(feasible: FeasibleSet, traced: bool) -> splitting.Metric:
    metric = splitting.prepare(stacked(feasible, traced))
    return to_device(metric) if traced else metric


@functools.lru_cache(maxsize=32)
def _tables(feasible: FeasibleSet, traced: bool) -> newton.Tables:
    tables = newton.prepare(feasible, stacked(feasible, traced), traced)
    return to_device(tables) if traced else tables
