"""LAPACK's routines on large lower triangular matrices, called so that other threads can run.

`scipy.linalg` holds the interpreter during each call, which would keep Ctrl-C and the time limit
waiting for up to a minute. These are the same routines, from SciPy's tables for Cython. Matrices
are real, and one that is stored by columns is overwritten with the result.
"""

import ctypes
import functools
import importlib
from collections.abc import Callable

import numpy as np


def cholesky(matrix: np.ndarray) -> tuple[np.ndarray, bool]:
    """L with LLᵀ equal to the matrix, and whether that failed. The upper triangle is untouched."""
    matrix, failure = _by_columns(matrix), np.zeros(1, np.int64)
    _call("dpotrf", b"L", len(matrix), matrix, len(matrix), failure)
    return matrix, bool(failure[0])


def invert(lower: np.ndarray) -> np.ndarray:
    """L⁻¹."""
    lower = _by_columns(lower)
    _call("dtrtri", b"L", b"N", len(lower), lower, len(lower), np.zeros(1, np.int64))
    return lower


def multiply(lower: np.ndarray, matrix: np.ndarray, from_right: bool) -> np.ndarray:
    """LM, or ML."""
    return _apply("dtrmm", b"R" if from_right else b"L", b"N", lower, matrix)


def divide_from_right(lower: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """M L⁻ᵀ."""
    return _apply("dtrsm", b"R", b"T", lower, matrix)


def subtract_square(matrix: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """M − FFᵀ, in the lower triangle."""
    matrix, factor, size = _by_columns(matrix), _by_columns(factor), len(matrix)
    _call("dsyrk", b"L", b"N", size, factor.shape[1], -1.0, factor, size, 1.0, matrix, size)
    return matrix


def _apply(
    name: str, side: bytes, turn: bytes, lower: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    lower, matrix = _by_columns(lower), _by_columns(matrix)
    _call(name, side, b"L", turn, b"N", *matrix.shape, 1.0, lower, len(lower), matrix, len(matrix))
    return matrix


def _by_columns(matrix: np.ndarray) -> np.ndarray:
    return np.require(matrix, np.float64, ["F_CONTIGUOUS", "WRITEABLE", "ALIGNED"])


def _call(name: str, *arguments: bytes | float | np.ndarray) -> None:
    """Fortran takes every argument by its address."""
    # A small count in 64 little-endian bits reads the same in 32, so either kind of build works.
    arrays = [np.array(a, np.int64) if isinstance(a, int) else np.asarray(a) for a in arguments]
    _routine(name)(*(ctypes.c_void_p(array.ctypes.data) for array in arrays))


@functools.cache
def _routine(name: str) -> Callable[..., None]:
    blas, lapack = (importlib.import_module(f"scipy.linalg.cython_{n}") for n in ("blas", "lapack"))
    capsule = (blas.__pyx_capi__ | lapack.__pyx_capi__)[name]
    python, text, pointer = ctypes.pythonapi, ctypes.c_char_p, ctypes.c_void_p
    signature = ctypes.PYFUNCTYPE(text, ctypes.py_object)(("PyCapsule_GetName", python))
    address = ctypes.PYFUNCTYPE(pointer, ctypes.py_object, text)(("PyCapsule_GetPointer", python))
    return ctypes.CFUNCTYPE(None)(address(capsule, signature(capsule)))
