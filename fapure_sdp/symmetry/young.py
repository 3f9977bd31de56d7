"""Young diagrams, and the sizes in (C^d)^⊗n = ⊕ V_λ ⊗ W_λ.

A partition λ is the tuple of its row lengths, padded with zeros to exactly d rows.
"""

import itertools
import math
from collections.abc import Iterator
from typing import TypeAlias

Partition: TypeAlias = tuple[int, ...]


def partitions(dim: int, copies: int) -> Iterator[Partition]:
    """The diagrams of `copies` boxes in `dim` rows, in falling order: the symmetric one first.

    >>> list(partitions(3, 3))
    [(3, 0, 0), (2, 1, 0), (1, 1, 1)]
    """

    def below(rows: int, boxes: int, widest: int) -> Iterator[Partition]:
        if boxes == 0:
            yield (0,) * rows
            return
        for first in range(min(boxes, widest), (boxes - 1) // rows, -1):
            for rest in below(rows - 1, boxes - first, first):
                yield (first, *rest)

    return below(dim, copies, copies)


def dimension(partition: Partition) -> int:
    """The size of the block, dim V_λ, by Weyl's formula."""
    height = _height(partition)
    pairs = [(i, j) for i in range(height) for j in range(i + 1, len(partition))]
    spread = math.prod(partition[i] - partition[j] + j - i for i, j in pairs)
    return spread // math.prod(j - i for i, j in pairs)


def multiplicity(partition: Partition) -> int:
    """How often the block occurs, dim W_λ, by Frobenius' form of the hook-length formula."""
    height = _height(partition)
    hooks = [partition[row] + height - 1 - row for row in range(height)]
    spread = math.prod(upper - lower for upper, lower in itertools.combinations(hooks, 2))
    return math.factorial(sum(partition)) * spread // math.prod(map(math.factorial, hooks))


def symmetric_dimension(dim: int, copies: int) -> int:
    """dim Sym^n(C^d).

    The blocks of n copies hold `symmetric_dimension(d * d, n)` entries in all, so this bounds
    their memory without listing the diagrams.

    Raises:
        OverflowError: The result is far past any float, and would take minutes to write out.
    """
    if min(dim - 1, copies) > 2000:
        raise OverflowError(f"Sym^{copies}(C^{dim}) has a dimension above 2^2000.")
    return math.comb(dim + copies - 1, copies)


def parents(partition: Partition) -> list[Partition]:
    """The diagrams with one box fewer, removing it from the top row first."""
    padded = (*partition, 0)
    rows = [row for row in range(len(partition)) if padded[row] > padded[row + 1]]
    return [(*partition[:row], partition[row] - 1, *partition[row + 1 :]) for row in rows]


def _height(partition: Partition) -> int:
    return len(partition) - partition.count(0)
