"""Horodecki channels: those whose Choi matrix stays positive under the partial transpose."""

import functools

import numpy as np
from scipy import sparse

from fapure_sdp.conic.feasible import Cone, FeasibleSet


@functools.lru_cache(maxsize=4)
def ppt_memories(dim: int) -> FeasibleSet:
    """The set on `dim` levels. Its variables are the entries of Re J + Im J."""
    entries = np.arange(dim**4).reshape((dim,) * 4)
    unit = sparse.csr_array(sparse.eye(dim**4))
    mirrored = unit[entries.transpose(2, 3, 0, 1).ravel()]
    choi = sparse.csr_array((1 + 1j) / 2 * unit + (1 - 1j) / 2 * mirrored)
    transposed = sparse.csr_array(choi[entries.transpose(0, 3, 2, 1).ravel()])
    marginal = sparse.csr_array(sum(unit[entries[:, k, :, k].ravel()] for k in range(dim)))
    zero = np.zeros((dim**2, dim**2), complex)
    return FeasibleSet(
        cones=(Cone(zero, choi), Cone(zero, transposed)),
        equalities=marginal,
        rhs=np.eye(dim).ravel(),
        interior=np.eye(dim**2).ravel() / dim,
        radius=float(dim),
    )
