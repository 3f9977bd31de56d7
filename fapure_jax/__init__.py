"""Certified, differentiable forward-assisted quantum state purification.

The names in `__all__` are the public interface. They load on first use, so that the command's
help and `fapure verify` never wait for JAX.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

# Gains of 1e-8 matter, so float64 is on from import unless the user has chosen. JAX reads this
# variable when it is imported; if that has happened already, it must be told.
if "JAX_ENABLE_X64" not in os.environ:
    os.environ["JAX_ENABLE_X64"] = "1"
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)

if TYPE_CHECKING:
    from fapure_jax._public import *  # noqa: F403

__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name == "__all__" or not name.startswith("_"):
        public = importlib.import_module("fapure_jax._public")
        if name == "__all__" or name in public.__all__:
            globals()[name] = getattr(public, name)
            return globals()[name]
    raise AttributeError(f"module 'fapure_jax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__getattr__("__all__"))
