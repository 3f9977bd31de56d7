"""The physical channel or state that is nearest to a measured one, in Frobenius norm."""

import numpy as np

from fapure_sdp.arrays import hermitian_part, inner, spectral, trace, trace_output

# Tomography is off by far less than this share of a matrix's norm. More means a misread matrix.
FARTHEST = 0.2


def nearest_choi(matrix: np.ndarray, dims: tuple[int, int]) -> np.ndarray:
    """The nearest J with J ⪰ 0 and Tr_out J = 1. With one input dimension, the nearest state.

    It is the positive part of `matrix` + Y ⊗ 1, at the Y that minimises the smooth dual.
    """
    from scipy.optimize import minimize

    inputs, outputs = dims
    matrix = hermitian_part(matrix)

    def positive_part(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shift = hermitian_part(flat.view(matrix.dtype).reshape(inputs, inputs))
        return spectral(matrix + np.kron(shift, np.eye(outputs)), lambda v: v.clip(0)), shift

    def dual(flat: np.ndarray) -> tuple[float, np.ndarray]:
        choi, shift = positive_part(flat)
        slope = trace_output(choi, outputs) - np.eye(inputs)
        return inner(choi, choi) / 2 - trace(shift), slope.ravel().view(float)

    start = (np.eye(inputs) - trace_output(matrix, outputs)).ravel().view(float) / outputs
    found = minimize(dual, start, jac=True, method="L-BFGS-B", options={"ftol": 0, "gtol": 1e-12})
    choi = positive_part(found.x)[0]
    # The search stops near 1e-8; this makes the marginal exact and keeps J positive.
    scale = np.kron(spectral(trace_output(choi, outputs), lambda v: v**-0.5), np.eye(outputs))
    return hermitian_part(scale @ choi @ scale)
