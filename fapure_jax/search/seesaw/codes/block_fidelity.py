"""The fidelity of the codes of one space, computed block by block.

The blocks of the matrix A of `terms` are the connected parts of its pattern, which is the same for
all codes of the space. So they are found once, whatever symmetry they come from.
"""

import numpy as np
from scipy import sparse

from fapure_jax.search.seesaw.ascent import polar
from fapure_jax.search.seesaw.codes.spaces import CodeSpace
from fapure_jax.search.seesaw.codes.terms import Factors, components, numbered, terms_of
from fapure_sdp.arrays import dagger


class BlockFidelity:
    """The score of a space's codes, with a decoder that follows them by power steps.

    A code is given by its rows `filled`, which are the basis states that the space uses.

    Attributes:
        largest: The most levels that the noise connects, within one momentum.
        seconds: The modelled time of one call.
    """

    def __init__(self, factors: Factors, space: CodeSpace, uses: int) -> None:
        self.filled = space.pattern.any(axis=1)
        self.offset, self.pattern = factors.offset, space.pattern[self.filled]
        self.dtype = float if factors.is_real else complex
        self.parameter, (rows, levels, outputs, parameters, amplitudes) = terms_of(
            factors, space, uses
        )
        width = factors.ends.shape[1]
        keys, columns = np.unique(levels * width + outputs, return_inverse=True)
        row_block, column_block = components(rows, columns)
        heights, widths = np.bincount(row_block), np.bincount(column_block)
        ranks = np.minimum(heights, widths)
        self.blocks = _Stacks(heights, widths, np.maximum(heights, widths))
        self.decoders = _Stacks(widths, ranks, np.maximum(heights, widths))
        row_place, column_place = _places(row_block), _places(column_block)
        places = self.blocks.index(row_block[rows], row_place[rows], column_place[columns])
        size = self.blocks.size, self.parameter.max() + 1
        self.to_blocks = sparse.csc_array((amplitudes, (places, parameters)), shape=size)
        self.from_blocks, self.orbits = self.to_blocks.conj().T, np.bincount(self.parameter)

        # The rows of R must be orthonormal. Levels that share an output and a block form a sector.
        level = keys // width
        slots, slot = np.unique(column_block * width + keys % width, return_inverse=True)
        level_sector, slot_sector = components(level, slot)
        slot_ranks = ranks[slots // width]
        sizes = np.bincount(level_sector), np.bincount(slot_sector, slot_ranks).astype(int)
        self.sectors = _Stacks(*sizes, sizes[0])
        column = np.repeat(np.arange(len(keys)), ranks[column_block])
        kraus, level, slot = _places(column), level[column], slot[column]
        self.in_decoders = self.decoders.index(column_block[column], column_place[column], kraus)
        self.in_sectors = self.sectors.index(
            level_sector[level],
            _places(level_sector)[level],
            _places(slot_sector, slot_ranks)[slot] + kraus,
        )
        self.largest = int(np.bincount(components(column_block, keys // width)[1]).max())
        self.seconds = self._modelled_seconds()

    def nearest(self, matrix: np.ndarray) -> np.ndarray:
        """The code of this space that is nearest to a matrix."""
        matrix = np.real(matrix) if self.dtype is float else matrix
        return polar(self._spread(self._summed(matrix) / self.orbits))

    def __call__(
        self, code: np.ndarray, decoder: np.ndarray | None, steps: int
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """After some power steps from `decoder`: the fidelity, half its slope, and the decoder."""
        blocks = self.blocks.split(self.to_blocks @ self._summed(code))
        if decoder is None:
            decoder = np.random.default_rng(0).standard_normal(self.decoders.size)
        for _ in range(steps):
            pairs = zip(blocks, self.decoders.split(decoder), strict=True)
            decoder = self._normalised(_flat([dagger(a) @ (a @ r) for a, r in pairs]))
        parts = self.decoders.split(decoder)
        overlaps = [a @ r for a, r in zip(blocks, parts, strict=True)]
        score = sum(float(np.vdot(c, c).real) for c in overlaps)
        slope = self.from_blocks @ _flat(
            [c @ dagger(r) for c, r in zip(overlaps, parts, strict=True)]
        )
        slope = self._spread(slope.real if self.dtype is float else slope)
        return score + self.offset, slope, decoder

    def _summed(self, code: np.ndarray) -> np.ndarray:
        parameters = np.zeros(len(self.orbits), code.dtype)
        np.add.at(parameters, self.parameter, code[self.pattern])
        return parameters

    def _spread(self, parameters: np.ndarray) -> np.ndarray:
        code = np.zeros(self.pattern.shape, parameters.dtype)
        code[self.pattern] = parameters[self.parameter]
        return code

    def _normalised(self, decoder: np.ndarray) -> np.ndarray:
        sectors = np.zeros(self.sectors.size, decoder.dtype)
        sectors[self.in_sectors] = decoder[self.in_decoders]
        sectors = _flat([polar(stack) for stack in self.sectors.split(sectors)])
        normalised = np.zeros_like(decoder)
        normalised[self.in_decoders] = sectors[self.in_sectors]
        return normalised

    def _modelled_seconds(self) -> float:
        """Fitted to one core, for one power step."""
        products = sum(n * h * w * min(h, w) for n, h, w in self.blocks.shapes)
        polars = sum(
            n * (6e-6 + 6e-8 * h * w + 5e-10 * h * h * w) for n, h, w in self.sectors.shapes
        )
        work = 3e-10 * products + polars + 5e-9 * self.to_blocks.nnz
        return 2.5e-4 + work * (2 if np.iscomplexobj(self.to_blocks) else 1)


class _Stacks:
    """Matrices in one flat array, where those of about one size are padded to form a stack."""

    def __init__(self, heights: np.ndarray, widths: np.ndarray, sizes: np.ndarray) -> None:
        classes = numbered(np.log(sizes + 4) // np.log(1.6))
        members = [classes == k for k in range(classes.max() + 1)]
        shapes = np.array([(m.sum(), heights[m].max(), widths[m].max()) for m in members])
        self.shapes: list[list[int]] = shapes.tolist()
        self.ends = np.r_[0, shapes.prod(axis=1).cumsum()]
        self.size = int(self.ends[-1])
        self._widths = shapes[classes, 2]
        self._starts = self.ends[classes] + _places(classes) * shapes[classes, 1] * self._widths

    def index(self, matrix: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return self._starts[matrix] + row * self._widths[matrix] + column

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        return [flat[self.ends[k] : self.ends[k + 1]].reshape(s) for k, s in enumerate(self.shapes)]


def _places(labels: np.ndarray, sizes: np.ndarray | None = None) -> np.ndarray:
    """Where each item begins among those with its label, if they are laid end to end."""
    order = np.argsort(labels, kind="stable")
    sizes = np.ones(len(labels), int) if sizes is None else sizes[order]
    begins, places = sizes.cumsum() - sizes, np.empty(len(labels), int)
    places[order] = begins - begins[np.searchsorted(labels[order], labels[order])]
    return places


def _flat(stacks: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([stack.ravel() for stack in stacks])
