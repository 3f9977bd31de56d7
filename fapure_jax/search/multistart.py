"""Multi-start gradient search over the trainable modules in a problem's pre-processing."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from fapure_jax.compiling import compiled
from fapure_jax.progress import progress_bar
from fapure_jax.protocols import evaluate as programs
from fapure_jax.protocols.problem import Evaluation, Problem
from fapure_jax.quantum.preprocessing import Trainable
from fapure_jax.runtime import is_traced
from fapure_jax.search import climb
from fapure_jax.solvers.backends import backend
from fapure_jax.solvers.channel.resume import Trail, following
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError
from fapure_sdp.families.recovery import resumes

# The user's start is shaken this much, since a symmetric point is often stationary.
_SHAKE = 0.05
# Each random start is the best of this many draws.
_DRAWS = 3
# Rounds of evaluation, and the expected gain at which a climb ends, in units of `tol`.
_EXPLORING = 40, 10.0
_POLISHING = 300, 1e-4
# A resumed solve stops at a gap of these multiples of the best infidelity, and of the gain that its
# step expects. Its value is then off by about a tenth of the gap.
_COARSEST, _OF_GAIN = 0.4, 4.0


Evaluate = Callable[[Problem], Evaluation]


def best_pre(problem: Problem, evaluate: Evaluate, progress: bool = False) -> Any:
    """`search` on a concrete problem, with the parameters found put in their usual range."""
    best = search(problem, problem.settings.starts, evaluate, progress)
    return map_trainable(lambda module: module.canonical(), jax.tree.map(np.asarray, best))


def search(problem: Problem, starts: int, evaluate: Evaluate, progress: bool = False) -> Any:
    """The best pre-processing found. It is never worse than `problem.pre`, the first start.

    Works under jit and vmap wherever the protocol class is traceable.
    """
    require_trainable(problem.pre)
    origin, rebuild = flatten(problem.pre)
    climbs = _begin(problem.pre, jax.random.key(problem.settings.seed), starts)
    traceable = problem.family.traceable(problem.settings)
    tol = problem.settings.tol
    trails = [Trail(tol) for _ in range(starts + 1)] if _resumes(problem) else None

    def measure(climbs: climb.Climb) -> tuple[Tensor, Tensor]:
        if traceable and not trails:
            return _measure_batch(problem, climbs.trial, climbs.active)
        return _measure_each(evaluate, problem, jax.device_get(climbs), trails)

    with progress_bar("optimising", None, progress, "round") as bar:

        def run(climbs: climb.Climb, rounds: int, enough: float) -> climb.Climb:
            def advance(state: tuple[climb.Climb, Any]) -> tuple[climb.Climb, Any]:
                climbs, count = state
                return climb.advance(climbs, *measure(climbs), enough * tol), count + 1

            if is_traced((problem, climbs)):
                return jax.lax.while_loop(
                    lambda state: state[0].active.any() & (state[1] < rounds), advance, (climbs, 0)
                )[0]
            state = climbs, 0
            while np.any(np.asarray(state[0].active)) and state[1] < rounds:
                state = advance(state)
                bar.set_postfix(best=f"{np.asarray(state[0].value).max():.9f}", refresh=False)
                bar.update()
            return state[0]

        climbs = run(_keep_best(run(climbs, *_EXPLORING)), *_POLISHING)
    return rebuild(_winner(climbs, origin, tol))


def has_trainable(pre: Any) -> bool:
    """Whether `pre` has anything to search over."""
    return any(map(_is_trainable, jax.tree.leaves(pre, is_leaf=_is_trainable)))


def require_trainable(pre: Any) -> None:
    if not has_trainable(pre):
        raise InputError(
            "There is nothing to optimise: pre must hold a RotationY, a Unitary or a ChoiChannel."
        )


def map_trainable(function: Callable[[Trainable], Any], pre: Any) -> Any:
    """`pre`, with `function` applied to each trainable module."""
    return jax.tree.map(
        lambda node: function(node) if _is_trainable(node) else node, pre, is_leaf=_is_trainable
    )


def _is_trainable(node: Any) -> bool:
    return isinstance(node, Trainable)


def flatten(pre: Any) -> tuple[Array, Callable[[Any], Any]]:
    """The trainable parameters as one vector, and the way back."""
    free, fixed = eqx.partition(pre, _is_trainable, is_leaf=_is_trainable)
    vector, unravel = ravel_pytree(free)
    return vector, lambda vector: eqx.combine(unravel(vector), fixed, is_leaf=_is_trainable)


@compiled("starts", trivial=True)
def _begin(pre: Any, key: Array, starts: int) -> climb.Climb:
    """Climb 0 stays at the user's start, climb 1 begins beside it, and the rest at random."""
    return jax.vmap(climb.begin)(starting_points(pre, key, starts), jnp.arange(starts + 1) > 0)


@compiled("starts", trivial=True)
def starting_points(pre: Any, key: Array, starts: int) -> Float[Array, "climbs draws size"]:
    """The draws of each climb."""

    def draw(key: Array) -> Array:
        keys = iter(jax.random.split(key, 2))
        return flatten(map_trainable(lambda module: module.redraw(next(keys)), pre))[0]

    origin = flatten(pre)[0]
    keys = jax.random.split(key, (starts + 1) * _DRAWS)
    draws = jax.vmap(draw)(keys).reshape(starts + 1, _DRAWS, -1)
    spread = draws[1] / jnp.linalg.norm(draws[1], axis=-1, keepdims=True)
    return draws.at[0].set(origin).at[1].set(origin + _SHAKE * spread)


@compiled()
def _keep_best(climbs: climb.Climb) -> climb.Climb:
    best = 1 + jnp.argmax(climbs.value[1:])
    return climbs._replace(active=jnp.arange(len(climbs.value)) == best)


@compiled()
def _winner(climbs: climb.Climb, origin: Array, tol: Array) -> Array:
    """The best point, or the user's start where the gain over it is solver noise."""
    best = jnp.argmax(climbs.value)
    return jnp.where(climbs.value[best] > climbs.value[0] + tol / 10, climbs.point[best], origin)


def _value(vector: Array, problem: Problem, evaluate: Evaluate) -> Array:
    pre = flatten(problem.pre)[1](vector)
    return evaluate(dataclasses.replace(problem, pre=pre, rough=True)).value


@compiled()
def _measure_batch(
    problem: Problem, trials: Float[Array, "starts size"], active: Bool[Array, " starts"]
) -> tuple[Array, Array]:
    """Values and gradients of all starts in one compiled call, which skips finished climbs."""

    def measure(start: tuple[Array, Array]) -> tuple[Array, Array]:
        trial, is_active = start
        return jax.lax.cond(
            is_active,
            lambda: jax.value_and_grad(_value)(trial, problem, programs.evaluate),
            lambda: (jnp.zeros(()), jnp.zeros_like(trial)),
        )

    return jax.lax.map(measure, (trials, active))


def _measure_each(
    evaluate: Evaluate, problem: Problem, climbs: climb.Climb, trails: list[Trail] | None
) -> tuple[np.ndarray, np.ndarray]:
    values, gradients = np.zeros(len(climbs.trial)), np.zeros(climbs.trial.shape)
    for k in np.flatnonzero(climbs.active):
        if trails:
            trails[k].tol = max(_accuracy(climbs, k), problem.settings.tol)
        with following(trails[k] if trails else None):
            values[k], gradients[k] = jax.value_and_grad(_value)(climbs.trial[k], problem, evaluate)
    return values, gradients


def _resumes(problem: Problem) -> bool:
    is_own = backend(problem.settings.solver).compiles
    return is_own and not is_traced(problem) and resumes(problem.family, problem.question())


def _accuracy(climbs: climb.Climb, k: Any) -> float:
    """The gap that a climb's next trial needs. The user's start is measured in full."""
    if not climbs.moves[k]:
        return 0.0
    coarsest = _COARSEST * (1 - max(float(climbs.value.max()), 0.9))
    if climbs.count[k] < _DRAWS:
        return coarsest
    return min(coarsest, _OF_GAIN * float((climbs.trial[k] - climbs.point[k]) @ climbs.gradient[k]))
