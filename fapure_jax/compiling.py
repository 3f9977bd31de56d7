"""`jax.jit` with a short compile time, which is most of what a first traced solve costs."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.core

from fapure_jax.runtime import is_traced

_LEVEL = "xla_backend_optimization_level"
# Our programs are many small operations around LAPACK calls. On a CPU these options more than
# halve their compile time, and do not slow them.
_QUICK = {"xla_cpu_use_fusion_emitters": False, _LEVEL: 1}


def compiled(
    *static: str, trivial: bool = False
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator like `jax.jit`, with the arguments named in `static` held static.

    A call on concrete values runs at once, even inside a caller's jit. A call on traced values
    joins the caller's program. The function must not close over traced values. One whose
    arithmetic is `trivial` is not optimised at all, which halves its compile time again.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        nested = jax.jit(function, static_argnames=static)

        @functools.cache
        def alone() -> Callable[..., Any]:
            options = {k: 0 if trivial and k == _LEVEL else v for k, v in _options().items()}
            return jax.jit(function, static_argnames=static, compiler_options=options)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            if is_traced((args, kwargs)):
                return nested(*args, **kwargs)
            with jax.core.eval_context():
                return alone()(*args, **kwargs)

        return call

    return decorate


@functools.cache
def _options() -> dict[str, Any]:
    """The quick options, less any that this release of XLA has dropped."""
    if _is_accepted(_QUICK):
        return _QUICK
    return {name: value for name, value in _QUICK.items() if _is_accepted({name: value})}


def _is_accepted(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return False
    return True
