"""Keep compiled programs between runs of the command."""

import os
import sys
import warnings

import platformdirs


def enable_compilation_cache() -> None:
    """Point JAX at the user's cache directory, unless the user has chosen or it is unwritable."""
    # A damaged or unwritable entry only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    chosen = "JAX_COMPILATION_CACHE_DIR" in os.environ or os.environ.get("FAPURE_NO_CACHE")
    if chosen or "jax" in sys.modules:
        return
    try:
        directory = platformdirs.user_cache_path("fapure", appauthor=False) / "jax"
        # JAX runs what it finds here, so nobody else may write to it.
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return
    if os.access(directory, os.W_OK):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(directory)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
