"""Loops and factorisations, so that each method is written once and runs on NumPy or compiled.

Concrete programs run on NumPy, at once. Traced programs join the caller's compiled program.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fapure_jax.solvers import lapack
from fapure_sdp.arrays import Tensor
from fapure_sdp.watch import current_watch

State = TypeVar("State")

# From this order on, a factorisation lets other threads run; see `triangular`.
_LONG_FACTORISATION = 500


class Eager:
    """NumPy, in Python's own loops. As in JAX, a factorisation that fails gives NaN."""

    xp: Any = np

    def while_loop(
        self, is_unfinished: Callable[[State], Any], step: Callable[[State], State], state: State
    ) -> State:
        while is_unfinished(state):
            state = step(state)
        return state

    def converge(
        self,
        is_unfinished: Callable[[State], Any],
        step: Callable[[State], State],
        state: State,
        gap: Callable[[State], Any],
    ) -> State:
        """A method's outer `while_loop`, which shows its gap and ends at the time limit."""
        watch = current_watch()
        for _ in watch.steps():
            if not is_unfinished(state):
                break
            state = step(state)
            if watch.display:
                watch.display(gap(state))
        return state

    def fori_loop(self, count: Any, step: Callable[[Any, State], State], state: State) -> State:
        for index in range(count):
            state = step(index, state)
        return state

    def cond(self, holds: Any, then: Callable[[], State], otherwise: Callable[[], State]) -> State:
        return then() if holds else otherwise()

    def either(self, holds: Any, then: State, otherwise: State) -> State:
        """One of two pytrees of the same shape."""
        return then if holds else otherwise

    def put(self, array: Tensor, index: Any, values: Tensor) -> Tensor:
        """`array` with new values at an index. The old array must not be used again."""
        array[index] = values
        return array

    def each(self, function: Callable[..., Tensor], *stacks: Tensor) -> Tensor:
        """`function` on one matrix of each stack at a time."""
        batch = stacks[0].shape[:-2]
        results = self._map(function, [stack.reshape(-1, *stack.shape[-2:]) for stack in stacks])
        return results.reshape(*batch, *results.shape[1:])

    def _map(self, function: Callable[..., Tensor], stacks: list[Tensor]) -> Tensor:
        results = [function(*matrices) for matrices in zip(*stacks, strict=True)]
        return results[0][None] if len(results) == 1 else np.stack(results)

    def eigh(self, matrices: Tensor) -> tuple[Tensor, Tensor]:
        """Ascending eigenvalues, and eigenvectors as columns, from the lower triangles."""
        if matrices.shape[-1] == 1:
            return matrices[..., 0].real, np.ones_like(matrices)
        try:
            return np.linalg.eigh(matrices)
        except np.linalg.LinAlgError:
            return np.nan * matrices[..., 0].real, np.nan * matrices

    def eigvalsh(self, matrices: Tensor) -> Tensor:
        if matrices.shape[-1] == 1:
            return matrices[..., 0].real
        try:
            return np.linalg.eigvalsh(matrices)
        except np.linalg.LinAlgError:
            return np.nan * matrices[..., 0].real

    def cholesky(self, matrices: Tensor) -> Tensor:
        """Lower triangular factors, from the lower triangles."""
        if matrices.shape[-1] == 1:
            return np.sqrt(matrices.real).astype(matrices.dtype)
        try:
            return np.linalg.cholesky(matrices)
        except np.linalg.LinAlgError:
            return np.nan * matrices

    def upper_factor(self, matrix: Tensor) -> Tensor:
        """U with UᵀU equal to one real matrix, which is used up.

        Only the upper triangle is read. On NumPy, what lies below the diagonal of U is arbitrary.
        """
        # LAPACK stores by columns, so these transposes save copies.
        if len(matrix) < _LONG_FACTORISATION:
            factor, failure = _routines().lapack.dpotrf(
                matrix.T, lower=True, clean=False, overwrite_a=True
            )
        else:
            from fapure_jax.solvers import triangular

            factor, failure = triangular.cholesky(matrix.T)
        return np.nan * factor.T if failure else factor.T

    def divide(self, upper: Tensor, vector: Tensor) -> Tensor:
        """(UᵀU)⁻¹ times a real vector."""
        solve, lower = _routines().blas.dtrsv, upper.T
        return solve(lower, solve(lower, vector, lower=True), lower=True, trans=True)

    def lower_inverse(self, factors: Tensor) -> Tensor:
        """The inverses of lower triangular matrices."""
        invert = getattr(_routines().lapack, "ztrtri" if factors.dtype.kind == "c" else "dtrtri")
        return self.each(lambda factor: invert(factor, lower=True)[0], factors)


class Compiled(Eager):
    """The same operations, traced. `lapack` says why no long stack is factorised at once."""

    xp: Any = jnp

    def while_loop(self, is_unfinished: Any, step: Any, state: Any) -> Any:
        return lax.while_loop(is_unfinished, step, state)

    def converge(self, is_unfinished: Any, step: Any, state: Any, gap: Any) -> Any:
        return lax.while_loop(is_unfinished, step, state)

    def fori_loop(self, count: Any, step: Any, state: Any) -> Any:
        return lax.fori_loop(0, count, step, state)

    def cond(self, holds: Any, then: Any, otherwise: Any) -> Any:
        return lax.cond(holds, then, otherwise)

    def either(self, holds: Any, then: Any, otherwise: Any) -> Any:
        return jax.tree.map(functools.partial(jnp.where, holds), then, otherwise)

    def put(self, array: Tensor, index: Any, values: Tensor) -> Tensor:
        return array.at[index].set(values)

    def _map(self, function: Callable[..., Tensor], stacks: list[Tensor]) -> Tensor:
        if len(stacks[0]) == 1:
            return function(*(stack[0] for stack in stacks))[None]
        return lax.map(lambda matrices: function(*matrices), stacks)

    def eigh(self, matrices: Tensor) -> tuple[Tensor, Tensor]:
        return lapack.eigh(matrices)

    def eigvalsh(self, matrices: Tensor) -> Tensor:
        return lapack.eigvalsh(matrices)

    def cholesky(self, matrices: Tensor) -> Tensor:
        return lapack.cholesky(matrices)

    def upper_factor(self, matrix: Tensor) -> Tensor:
        return lax.linalg.cholesky(matrix.T, symmetrize_input=False).T

    def divide(self, upper: Tensor, vector: Tensor) -> Tensor:
        return jax.scipy.linalg.cho_solve((upper.T, True), vector)

    def lower_inverse(self, factors: Tensor) -> Tensor:
        identity = jnp.eye(factors.shape[-1], dtype=factors.dtype)
        solve = functools.partial(lax.linalg.triangular_solve, left_side=True, lower=True)
        return self.each(lambda factor: solve(factor, identity), factors)


# glibc hands each freed array of some size back to the system, and the next step must fault its
# pages in again: a third of a small solve's time. Having once freed a larger one, it keeps them.
np.empty(16_000_000, np.uint8)

NUMPY, JAX = Eager(), Compiled()


def engine(array: Tensor) -> Eager:
    """The engine that suits an array."""
    return NUMPY if isinstance(array, np.ndarray) else JAX


@functools.cache
def _routines() -> Any:
    # Small programs over channels never need SciPy's linear algebra, which is slow to import.
    from scipy import linalg

    return linalg
