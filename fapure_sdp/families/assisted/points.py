"""The points of a see-saw's certificate, each read with a check that it is what it claims."""

import numpy as np

from fapure_sdp.arrays import dagger, trace_output
from fapure_sdp.errors import InputError
from fapure_sdp.families.interface import Points


def checked_channel(points: Points, name: str, sizes: tuple[int, ...], outputs: int) -> np.ndarray:
    """A stack whose blocks have orthonormal rows, as many as `sizes`, and zeros below them."""
    point = np.asarray(points.get(name, ()))
    if point.shape[:-1] != (len(sizes), sizes[0]) or point.shape[-1] % outputs:
        raise InputError(f"The certificate's {name} has the wrong shape, {point.shape}.")
    identities = np.eye(sizes[0]) * (np.arange(sizes[0]) < np.array(sizes)[:, None, None])
    if not (abs(point) < 2).all() or abs(point @ dagger(point) - identities).max() > 1e-12:
        raise InputError(f"The certificate's {name} is not a channel.")
    return point


def checked_square(points: Points, name: str, size: int) -> np.ndarray:
    point = points.get(name)
    if point is None or point.shape != (size, size):
        raise InputError(f"The certificate's {name} must be a matrix of size {size}.")
    return point


def checked_horodecki(choi: np.ndarray, dim: int) -> np.ndarray:
    transposed = choi.reshape((dim,) * 4).swapaxes(1, 3).reshape(choi.shape)
    violation = max(
        abs(choi - dagger(choi)).max(),
        abs(trace_output(choi, dim) - np.eye(dim)).max(),
        -np.linalg.eigvalsh(np.stack([choi, transposed])).min(),
    )
    if not violation < 1e-11:
        raise InputError(f"The certificate's memory is not a PPT channel, by {violation:.3g}.")
    return choi
