"""One block of `fapure_sdp.channel_sdp.program` that commutes with a cyclic group.

The inputs fall into g classes of one size, and Ξ joins output a of class q + a only with output b
of class q + b, modulo g. So Ξ and J are stacks of g matrices, of which the q-th holds those
entries, and Y is a stack with one matrix for each class. For g = 1 this is the plain program.
"""

import numpy as np

from fapure_sdp.arrays import inner, trace
from fapure_sdp.channel_sdp.program import dual_rounding, least_overlap


def _classes(order: int, outputs: int, sign: int) -> np.ndarray:
    return (np.arange(order)[:, None] + sign * np.arange(outputs)) % order


def by_input(factors: np.ndarray, outputs: int) -> np.ndarray:
    """The factors with one row for each input. These are orthonormal for a channel."""
    order, size, width = factors.shape
    tensor = factors.reshape(order, size // outputs, outputs, width)
    if order > 1:
        tensor = tensor[_classes(order, outputs, -1), :, np.arange(outputs)].swapaxes(1, 2)
    return tensor.reshape(order, size // outputs, -1)


def as_factors(rows: np.ndarray, outputs: int) -> np.ndarray:
    """The inverse of `by_input`."""
    order, inputs, _ = rows.shape
    tensor = rows.reshape(order, inputs, outputs, -1)
    if order > 1:
        tensor = tensor[_classes(order, outputs, 1), :, np.arange(outputs)].swapaxes(1, 2)
    return tensor.reshape(order, inputs * outputs, -1)


def lift(matrices: np.ndarray, outputs: int) -> np.ndarray:
    """M ⊗ 1, from one matrix M for each class."""
    order, inputs, _ = matrices.shape
    lifted = np.zeros((order, inputs * outputs, inputs * outputs), matrices.dtype)
    for level, classes in enumerate(_classes(order, outputs, 1).T):
        lifted[:, level::outputs, level::outputs] = matrices[classes]
    return lifted


def marginals(blocks: np.ndarray, outputs: int) -> np.ndarray:
    """The trace over the output, with one matrix for each class."""
    sources = enumerate(_classes(len(blocks), outputs, -1).T)
    return np.sum([blocks[q, level::outputs, level::outputs] for level, q in sources], axis=0)


def orthonormal(rows: np.ndarray) -> np.ndarray:
    """The nearest orthonormal rows."""
    left, _, right = np.linalg.svd(rows, full_matrices=False)
    return left @ right


def dual_bound(blocks: np.ndarray, duals: np.ndarray) -> float:
    """A bound on Tr[J Ξ] over all channels, from any Hermitian Y."""
    outputs = blocks.shape[-1] // duals.shape[-1]
    slack = np.linalg.eigvalsh(lift(duals, outputs) - blocks)
    least = least_overlap(np.sort(slack, axis=None), outputs)
    return float(trace(duals).sum() - least + dual_rounding(duals, slack).sum())


def attained(blocks: np.ndarray, factors: np.ndarray, outputs: int) -> tuple[float, np.ndarray]:
    """The score of the channel nearest to these factors, and its own factors."""
    factors = as_factors(orthonormal(by_input(factors, outputs)), outputs)
    return float(inner(factors, blocks @ factors).sum()), factors


def _places(labels: np.ndarray, order: int, outputs: int) -> np.ndarray:
    """Where each row of a stack lies in the whole block; past its end for the rows that pad."""
    counts = np.bincount(labels, minlength=order)
    within = np.arange(counts.max())
    inputs = np.where(
        within < counts[:, None], (counts.cumsum() - counts)[:, None] + within, len(labels)
    )
    rows = inputs[..., None] * outputs + np.arange(outputs)
    return as_factors(rows, outputs)[..., 0]


def gather(block: np.ndarray, labels: np.ndarray, order: int) -> np.ndarray:
    """The stack of a whole block whose inputs have these ascending classes, padded with zeros."""
    outputs = len(block) // len(labels)
    places = _places(labels, order, outputs)
    return np.pad(block, (0, outputs))[places[:, :, None], places[:, None, :]]


def scatter(stack: np.ndarray, labels: np.ndarray, outputs: int) -> np.ndarray:
    """The inverse of `gather`."""
    places, size = _places(labels, len(stack), outputs), len(labels) * outputs
    block = np.zeros((size + outputs,) * 2, stack.dtype)
    block[places[:, :, None], places[:, None, :]] = stack
    return block[:size, :size]


def scatter_factors(factors: np.ndarray, labels: np.ndarray, outputs: int) -> np.ndarray:
    """One factor of the whole Choi matrix, from a factor of each matrix of its stack."""
    (order, _, width), size = factors.shape, len(labels) * outputs
    whole = np.zeros((size + outputs, order, width), factors.dtype)
    whole[_places(labels, order, outputs), np.arange(order)[:, None]] = factors
    return whole[:size].reshape(size, -1)
