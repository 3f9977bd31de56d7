"""Qiskit and QuTiP objects, in and out. Neither package is imported until it is needed.

Our first subsystem is the most significant, as in QuTiP. Qiskit's qubit 0 is the least
significant, so its order is reversed on the way in and out: qubit 0 is our first subsystem.
"""

import contextlib
import importlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fapure_jax.quantum import representations
from fapure_sdp.errors import FapureError, InputError, LimitError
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
            if str(kind.__module__).startswith(package):  # None for Qiskit's fixed gates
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


@contextlib.contextmanager
def _converting(value: Any, name: str, goal: str) -> Iterator[None]:
    """Turn the other package's failures, which are of many types, into ours."""
    try:
        yield
    except (FapureError, MemoryError):
        raise
    except Exception as cause:
        kind = f"{package_of(value)} {type(value).__name__}"
        raise InputError(f"{name} is a {kind} that cannot become {goal}: {cause}") from None


def plain_array(value: Any, name: str, most: int = MAX_DIMENSION) -> np.ndarray:
    """A foreign state or operator of at most this dimension, as an array in our order."""
    package = package_of(value)
    with _converting(value, name, "a state or an operator"):
        if package == "qutip" and getattr(value, "type", None) in ("ket", "oper"):
            _require_small(value.shape, name, most)
            return value.full().ravel() if value.isket else value.full()
        if package == "qiskit":
            info, gate = optional("qiskit.quantum_info"), optional("qiskit.circuit").Gate
            if isinstance(value, info.Statevector | info.DensityMatrix):
                return value.reverse_qargs().data
            if isinstance(value, info.Operator | info.Pauli | info.SparsePauliOp | gate):
                _require_few_qubits(value, name, most)
                return info.Operator(value).reverse_qargs().data
    kind = getattr(value, "type", type(value).__name__)
    raise InputError(f"{name} must be states or operators, got a {package} {kind}.")


def is_map(value: Any) -> bool:
    """Whether a foreign object stands for a whole channel, and not for one matrix."""
    return package_of(value) == "qiskit" or getattr(value, "issuper", False)


def wraps_choi(value: Any) -> bool:
    """Whether a foreign channel holds a Choi matrix, which may be in any convention."""
    if package_of(value) == "qiskit":
        return isinstance(value, optional("qiskit.quantum_info").Choi)
    return getattr(value, "superrep", None) == "choi"


def foreign_choi(value: Any, name: str) -> tuple[np.ndarray, tuple[int, int]]:
    """The Choi matrix and the dimensions of a channel, operator or circuit."""
    with _converting(value, name, "a channel"):
        if package_of(value) == "qutip":
            return _qutip_choi(value, name)
        info = optional("qiskit.quantum_info")
        if isinstance(value, info.Statevector | info.DensityMatrix | info.StabilizerState):
            raise InputError(f"{name} must be a channel, got a qiskit {type(value).__name__}.")
        if unbound := ", ".join(map(str, getattr(value, "parameters", ()))):
            raise InputError(f"{name} has unbound parameters: {unbound:.60}. Assign them first.")
        _require_few_qubits(value, name)
        choi = info.Choi(value)
        index = _choi_order(choi.input_dims(), choi.output_dims())
        return choi.data[np.ix_(index, index)], (int(choi.dim[0]), int(choi.dim[1]))


def _qutip_choi(value: Any, name: str) -> tuple[np.ndarray, tuple[int, int]]:
    kind, qutip = getattr(value, "type", type(value).__name__), optional("qutip")
    if kind not in ("oper", "super"):
        raise InputError(f"{name} must be a channel, got a qutip {kind}.")
    _require_small([math.isqrt(size) if kind == "super" else size for size in value.shape], name)
    if value.superrep == "choi":
        # `to_choi` lists the input first, and `kraus_to_choi` the output, for the same matrix.
        matrix, (first, second) = value.full(), map(math.prod, value.dims[0])
        swapped = round(matrix.trace().real) == second
        return matrix, (second, first) if swapped else (first, second)
    if value.superrep == "pauli":
        # QuTiP's basis has −Y in place of Y. Asking it keeps this right if that changes.
        y_phase = round(qutip.to_superpauli(qutip.Qobj(np.diag([1, 1j]))).full()[2, 1].real)
        matrix = value.full()
        choi = representations.choi_of_transfer_matrix(matrix, y_phase)
    else:
        matrix = qutip.to_super(value).full()
        choi = representations.choi_of_superoperator(matrix)
    outputs, inputs = map(math.isqrt, matrix.shape)
    return choi, (inputs, outputs)


def qiskit_choi(choi: np.ndarray, inputs: Systems, outputs: Systems) -> np.ndarray:
    """Our Choi matrix in Qiskit's order."""
    index = np.argsort(_choi_order(inputs, outputs))
    return choi[np.ix_(index, index)].astype(complex)


def _choi_order(inputs: Sequence[int], outputs: Sequence[int]) -> np.ndarray:
    return (reversed_order(inputs)[:, None] * math.prod(outputs) + reversed_order(outputs)).ravel()


def _require_few_qubits(value: Any, name: str, most: int = MAX_DIMENSION) -> None:
    _require_small([2 ** (getattr(value, "num_qubits", None) or 1)], name, most)


def _require_small(dims: Sequence[int], name: str, most: int = MAX_DIMENSION) -> None:
    if max(dims) > most:
        raise LimitError(f"{name} has dimension {max(dims):,}, past the limit of {most}.")
