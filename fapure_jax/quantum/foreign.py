"""Qiskit and QuTiP objects, in and out. Neither package is imported until it is needed.

Our first subsystem is the most significant, as in QuTiP. Qiskit's qubit 0 is the least
significant, so its order is reversed on the way in and out: qubit 0 is our first subsystem.
"""

import importlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.limits import MAX_DIMENSION

Systems = tuple[int, ...]


def optional(module: str) -> Any:
    """Import part of Qiskit or QuTiP, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(f"This needs {package}. Install it: pip install {package}") from None


def package_of(value: Any) -> str | None:
    """Which of "qiskit" and "qutip" an object comes from, if either."""
    for kind in type(value).__mro__:
        for package in ("qiskit", "qutip"):
            if kind.__module__.startswith(package):
                return package
    return None


def is_foreign(value: Any) -> bool:
    """Whether this is an object of Qiskit or QuTiP, or a list that holds one."""
    if isinstance(value, list | tuple):
        return any(map(package_of, value))
    return package_of(value) is not None


def reversed_order(systems: Sequence[int]) -> np.ndarray:
    """For each of our basis states of these subsystems, its index in Qiskit."""
    return np.arange(math.prod(systems)).reshape(tuple(systems)[::-1]).T.ravel()


def plain_arrays(value: Any, name: str) -> Any:
    """States or operators with each foreign one as an array, in our order of subsystems."""
    if isinstance(value, list | tuple) and is_foreign(value):
        return [_plain_array(item, name) for item in value]
    return _plain_array(value, name)


def _plain_array(value: Any, name: str) -> Any:
    package = package_of(value)
    if package == "qutip" and getattr(value, "type", None) in ("ket", "oper"):
        _require_small(value.shape, name)
        return value.full().ravel() if value.isket else value.full()
    if package == "qiskit":
        info = optional("qiskit.quantum_info")
        if isinstance(value, info.Statevector | info.DensityMatrix):
            return value.reverse_qargs().data
        if isinstance(value, info.Operator | info.Pauli | info.SparsePauliOp):
            _require_small(value.dim, name)
            return info.Operator(value).reverse_qargs().data
    if package:
        kind = getattr(value, "type", type(value).__name__)
        raise InputError(f"{name} must be states or operators, got a {package} {kind}.")
    return value


def foreign_choi(value: Any, name: str) -> tuple[np.ndarray, tuple[int, int]]:
    """The Choi matrix and the dimensions of a channel, operator or circuit."""
    if package_of(value) == "qutip":
        return _qutip_choi(value, name)
    info, failure = optional("qiskit.quantum_info"), optional("qiskit").QiskitError
    if isinstance(value, info.Statevector | info.DensityMatrix):
        raise InputError(f"{name} must be a channel, got a qiskit {type(value).__name__}.")
    _require_small([2 ** (getattr(value, "num_qubits", None) or 1)], name)
    try:
        choi = info.Choi(value)
    except failure as cause:
        raise InputError(f"Qiskit cannot turn {name} into a channel: {cause}") from None
    index = _choi_order(choi.input_dims(), choi.output_dims())
    return choi.data[np.ix_(index, index)], (int(choi.dim[0]), int(choi.dim[1]))


def _qutip_choi(value: Any, name: str) -> tuple[np.ndarray, tuple[int, int]]:
    kind = getattr(value, "type", type(value).__name__)
    if kind not in ("oper", "super"):
        raise InputError(f"{name} must be a channel, got a qutip {kind}.")
    _require_small([math.isqrt(size) if kind == "super" else size for size in value.shape], name)
    if value.superrep == "choi":
        inputs, outputs = map(math.prod, value.dims[0])
        return value.full(), (inputs, outputs)
    matrix = optional("qutip").to_super(value).full()
    outputs, inputs = map(math.isqrt, matrix.shape)
    choi = matrix.reshape(outputs, outputs, inputs, inputs).transpose(3, 1, 2, 0)
    return choi.reshape(inputs * outputs, -1), (inputs, outputs)


def qiskit_choi(choi: np.ndarray, inputs: Systems, outputs: Systems) -> np.ndarray:
    """Our Choi matrix in Qiskit's order."""
    index = np.argsort(_choi_order(inputs, outputs))
    return choi[np.ix_(index, index)].astype(complex)


def superoperator(choi: np.ndarray, dims: tuple[int, int]) -> np.ndarray:
    """The matrix that acts on density matrices stacked by column, as QuTiP's does."""
    return choi.reshape(*dims, *dims).transpose(3, 1, 2, 0).reshape(dims[1] ** 2, -1)


def _choi_order(inputs: Sequence[int], outputs: Sequence[int]) -> np.ndarray:
    return (reversed_order(inputs)[:, None] * math.prod(outputs) + reversed_order(outputs)).ravel()


def _require_small(dims: Sequence[int], name: str) -> None:
    if max(dims) > MAX_DIMENSION:
        raise LimitError(f"{name} has dimension {max(dims):,}, past the limit of {MAX_DIMENSION}.")
