"""Superchannels from (B → C) to (A → D), as Choi matrices J on A B C D.

An encoder takes A to B, the noise takes B to C, and a decoder takes C to D. Every superchannel has

    J ⪰ 0,    Tr_D J = J_AB ⊗ 1_C / d_C,    Tr_BD J = 1_AC.

"ppt" adds J^(T_CD) ⪰ 0, and "ns" adds Tr_B J = 1_A / d_A ⊗ J_CD.
"""

import math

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
    space: OperatorSpace, embedding: sparse.csr_array, protocol: str
) -> FeasibleSet:
    """The class "ppt", "ns" or "ppt-ns", whose coordinates in `space` are `embedding @ x`."""
    classes = protocol.split("-")
    cones = positive_cones(space, embedding)
    if "ppt" in classes:
        flipped, transpose = space.partial_transpose("C", "D")
        cones += positive_cones(flipped, transpose @ embedding)

    # Each condition leaves out what the earlier ones imply, so that they are orthogonal.
    inputs, total = space.partial_trace("B", "C", "D")
    normalised = total @ embedding / float(space.dim("C"))
    conditions: list[Condition] = [(inputs, normalised, inputs.identity())]
    for traced, independent in [("D", ["C"]), *([("B", ["A", "D"])] if "ns" in classes else [])]:
        rest, trace = space.partial_trace(traced)
        linear = trace @ embedding
        for name in independent:
            linear = linear - rest.randomise(name) @ linear
        conditions.append((rest, linear, None))

    outputs = float(space.dim("B", "D"))
    interior = to_variables(embedding, space.identity() / outputs)
    # Tr J = d_A d_C and J ⪯ d_B d_D, and their product bounds Tr J².
    radius = math.sqrt(outputs * space.dim("A", "C"))
    return FeasibleSet(cones, *real_equalities(conditions), interior, radius)
