"""Superchannels from (B → C) to (A → D), as Choi matrices J on A B C D.

An encoder takes A to B, the noise takes B to C, and a decoder takes C to D. Every superchannel has

    J ⪰ 0,    Tr_D J = J_AB ⊗ 1_C / d_C,    Tr_BD J = 1_AC.

"ppt" adds J^(T_CD) ⪰ 0, and "ns" adds Tr_B J = 1_A / d_A ⊗ J_CD.
"""

import math
from collections.abc import Sequence

from scipy import sparse

from fapure_sdp.conic.feasible import FeasibleSet
from fapure_sdp.conic.invariant import (
    Condition,
    positive_cones,
    real_equalities,
    to_variables,
)
from fapure_sdp.symmetry.space import OperatorSpace


def superchannel_set(
    space: OperatorSpace,
    embedding: sparse.csr_array,
    systems: Sequence[Sequence[str]],
    protocol: str,
    transposes: Sequence[Sequence[str]] = (),
) -> FeasibleSet:
    """The superchannels of one class whose coordinates in `space` are `embedding @ x`.

    Args:
        systems: The names that make up each of A, B, C and D. A may have none.
        protocol: "ppt", "ns" or "ppt-ns".
        transposes: Further groups of systems whose partial transpose must be positive.
    """
    a, b, c, d = systems
    classes = protocol.split("-")
    cones = positive_cones(space, embedding)
    for names in [*([(*c, *d)] if "ppt" in classes else []), *transposes]:
        flipped, transpose = space.partial_transpose(*names)
        cones += positive_cones(flipped, transpose @ embedding)

    # Each condition leaves out what the earlier ones imply, so that they are orthogonal.
    inputs, total = space.partial_trace(*b, *c, *d)
    normalised = total @ embedding / float(space.dim(*c))
    conditions: list[Condition] = [(inputs, normalised, inputs.identity())]
    for traced, independent in [(d, [c]), *([(b, [a, d])] if "ns" in classes else [])]:
        rest, trace = space.partial_trace(*traced)
        linear = trace @ embedding
        for names in independent:
            linear = linear - rest.randomise(*names) @ linear
        conditions.append((rest, linear, None))

    outputs = float(space.dim(*b, *d))
    interior = to_variables(embedding, space.identity() / outputs)
    # Tr J = d_A d_C and J ⪯ d_B d_D, and their product bounds Tr J².
    radius = math.sqrt(outputs * space.dim(*a, *c))
    return FeasibleSet(cones, *real_equalities(conditions), interior, radius)
