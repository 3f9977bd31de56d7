"""The link product, which composes Choi matrices along the systems that they share."""

import math
from collections.abc import Mapping
from typing import Any

from jaxtyping import Inexact

from fapure_jax.runtime import as_numbers
from fapure_sdp.arguments import as_count
from fapure_sdp.arrays import Tensor, namespace
from fapure_sdp.errors import InputError


def link_product(
    first: Any, first_systems: Mapping[str, int], second: Any, second_systems: Mapping[str, int]
) -> Inexact[Tensor, "size size"]:
    r"""Compose two Choi matrices along the systems S whose names they have in common.

    $$M \star N = \mathrm{Tr}_S [M N^{T_S}]$$

    Each mapping names a matrix's systems in order, with their dimensions. A state is a Choi matrix
    with no input.

    Returns:
        A matrix on the remaining systems of `first`, then those of `second`.

    Examples:
        >>> import fapure_jax as fp
        >>> noise = fp.bit_flip(error=0.25).choi()
        >>> fp.link_product([[1, 0], [0, 0]], {"A": 2}, noise, {"A": 2, "B": 2}).diagonal()
        array([0.75, 0.25])
    """
    dims = {**second_systems, **first_systems}
    names = list(dims)

    def axes(systems: Any) -> list[int]:
        return [2 * names.index(name) + side for side in (0, 1) for name in systems]

    operands = []
    for label, matrix, systems in (
        ("first", first, first_systems),
        ("second", second, second_systems),
    ):
        shape = [as_count(dim, f"The dimension of {name!r}") for name, dim in systems.items()]
        if shape != [dims[name] for name in systems]:
            raise InputError(
                f"A shared system has two dimensions: {dict(first_systems)} and {dict(systems)}."
            )
        matrix = as_numbers(matrix, label)
        if matrix.shape != (math.prod(shape),) * 2:
            raise InputError(
                f"{label} has shape {matrix.shape}, but its systems are {dict(systems)}."
            )
        operands += [matrix.reshape(shape * 2), axes(systems)]
    left = [name for name in first_systems if name not in second_systems]
    left += [name for name in second_systems if name not in first_systems]
    size = math.prod(dims[name] for name in left)
    xp = namespace(operands[0], operands[2])
    return xp.einsum(*operands, axes(left), optimize="greedy").reshape(size, size)
