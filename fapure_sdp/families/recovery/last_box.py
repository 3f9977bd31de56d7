"""The channel that splits V_λ into V_λ′ ⊗ C^d, with a box off one row, and keeps the box."""

import numpy as np

from fapure_sdp.symmetry.schur import clebsch_gordan
from fapure_sdp.symmetry.spectrum import hooks, log_multinomial, log_multiplicity_share
from fapure_sdp.symmetry.young import Partition

# The entries of the determinants that are held at once.
_ENTRIES = 2**18


def last_box_choi(diagram: Partition, row: int) -> np.ndarray:
    """Its Choi matrix. A full column is added first, so that the last row has a box to lose."""
    child = tuple(length + 1 for length in diagram)
    parent = tuple(length - (index == row) for index, length in enumerate(child))
    split = clebsch_gordan(tuple(map(int, parent)), child).toarray()
    dim, size = len(diagram), split.shape[1]
    kraus = split.reshape(-1, dim, size).mT.reshape(-1, size * dim)
    return kraus.T @ kraus


def last_box_populations(
    spectrum: np.ndarray, diagrams: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """For copies of a diagonal state, the chance of each diagram together with each output level.

    Level j has the weight Σ s_μ(the other eigenvalues) pⱼ^(n − |μ|) Π (mₜ − y) / Π (lₖ − y), over
    the diagrams μ that interlace λ. Here l and m are their hooks, and y = lᵢ − 1 for the row i. As
    s_μ is a determinant whose row t depends on mₜ alone, so is the sum.
    """
    nodes, ordered = hooks(diagrams), np.sort(spectrum)[::-1]
    pivots = np.take_along_axis(nodes, rows[:, None], 1) - 1
    common = log_multinomial(diagrams, ordered) + log_multiplicity_share(diagrams)
    common -= np.log(abs(nodes - pivots)).sum(axis=1)
    populations, chunk = np.zeros(diagrams.shape), _ENTRIES // len(spectrum) ** 2
    for level, own in enumerate(spectrum):
        others = np.sort(np.delete(spectrum, level))[::-1]
        sums = _running_sums(others / own, int(nodes.max()))
        scales = common + diagrams @ np.log(own / ordered)
        for k in range(0, len(nodes), chunk):
            part = slice(k, k + chunk)
            logarithms = _log_determinants(_log_entries(sums, nodes[part], pivots[part]))
            populations[part, level] = np.exp(scales[part] + logarithms)
    return populations


def _running_sums(ratios: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """log Σ m^w H[m, k] over the m below each index, and over the rest; for w = 0 and 1.

    Column k of the flagged Jacobi-Trudi matrix is H[m, k], the complete symmetric polynomial of
    degree m − (d − 2 − k) in the ratios from the k-th on. The results have axes (w, index, k).
    """
    counts, logs = np.arange(size), np.log(ratios)
    table, scaled = np.full((size, len(ratios)), -np.inf), np.ones(size)
    for lag, k in enumerate(reversed(range(len(ratios)))):
        if lag:
            scaled = np.cumsum(scaled * np.exp(counts * (logs[k + 1] - logs[k])))
        table[lag:, k] = (np.log(scaled) + counts * logs[k])[: size - lag]
    terms = np.stack([table, table + np.log(np.maximum(counts, 1e-300))[:, None]])
    terms = np.pad(terms, [(0, 0), (1, 1), (0, 0)], constant_values=-np.inf)
    below = np.logaddexp.accumulate(terms, axis=1)[:, :-1]
    return below, np.logaddexp.accumulate(terms[:, ::-1], axis=1)[:, ::-1][:, 1:]


def _log_entries(
    sums: tuple[np.ndarray, np.ndarray], nodes: np.ndarray, pivots: np.ndarray
) -> np.ndarray:
    """log Σ |m − y| H[m, k] over the m between each two hooks, with axes (diagram, t, k)."""
    (below, onward), start, stop = sums, nodes[:, 1:], nodes[:, :-1]
    stop = stop - (stop == pivots + 1)
    # Of the two differences that give a sum, that of the smaller numbers keeps more digits.
    from_below = below[0, stop] <= onward[0, start]
    whole = np.where(from_below, below[:, stop], onward[:, start])
    unwanted = np.where(from_below, below[:, start], onward[:, stop])
    with np.errstate(divide="ignore", invalid="ignore"):
        plain, weighted = whole + np.log(-np.expm1(unwanted - whole))
        mean = np.clip(np.exp(weighted - plain), start[..., None], stop[..., None] - 1)
        distance = abs(mean - pivots[..., None])
        return np.where(np.isfinite(plain), plain + np.log(distance), -np.inf)


def _log_determinants(logs: np.ndarray) -> np.ndarray:
    """Of totally positive matrices, from the logarithms of their entries.

    With the diagonal and the entries just above it scaled to 1, no entry is larger.
    """
    diagonal = logs.diagonal(axis1=1, axis2=2)
    steps = logs.diagonal(1, axis1=1, axis2=2) - diagonal[:, :-1]
    columns = np.pad(np.cumsum(steps, axis=1), [(0, 0), (1, 0)])
    scaled = np.exp(logs - columns[:, None, :] - (diagonal - columns)[:, :, None])
    return diagonal.sum(axis=1) + np.linalg.slogdet(scaled)[1]
