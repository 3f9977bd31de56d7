"""Certified, differentiable forward-assisted quantum state purification.

The names in `__all__`, which `__init__.pyi` lists, are the public interface. Each loads on first
use, so that the command's help and `fapure verify` never wait for JAX.
"""

import gc
import os
import sys

import lazy_loader

# Gains of 1e-8 matter, so float64 is on from import unless the user has chosen. JAX reads this
# variable when it is imported; if that has happened already, it must be told.
if "JAX_ENABLE_X64" not in os.environ:
    os.environ["JAX_ENABLE_X64"] = "1"
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)

__version__ = "0.1.0"
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    """Load a name with the garbage collector paused, which would add a fifth to the time."""
    if name not in __all__ or not gc.isenabled():
        return _load(name)
    gc.disable()
    try:
        globals()[name] = _load(name)
    finally:
        # This files the new objects as old ones, without looking at each of them.
        if not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        gc.enable()
    return globals()[name]
