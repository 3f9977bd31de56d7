"""The first two levels of the extension hierarchy, as feasible sets.

At level 2 the variable X acts on Alice, Bob and a double of Bob. Each holds one qubit of every
copy, and one of every output. X is positive, and stays so when Alice is transposed, or Bob's double
(Doherty, Parrilo and Spedalieri, "A complete family of separability criteria"). Level 1 has no
double. The target is the singlet, so an output's qubits may be twirled like a Werner pair's.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fapure_sdp.conic.feasible import Cone, FeasibleSet, Size
from fapure_sdp.conic.sparse_blocks import SparseMatrix
from fapure_sdp.families.extension.algebras import (
    ALICE,
    BOB,
    DOUBLE,
    Operation,
    exchange,
    of_pairs,
    of_triples,
    overlaps,
    randomised,
    transposed,
    unchanged,
    without_double,
)
from fapure_sdp.families.extension.operators import InvariantOperators, kron
from fapure_sdp.symmetry.orbits import without_rounding


@dataclass(frozen=True)
class Extensions:
    """The operators X that have the symmetries of a task.

    Attributes:
        symmetries: That of each group of alike copies, from `SYMMETRIES`.
        counts: The number of copies in each group.
        outputs: The number of singlets wanted.
        real: Whether X is real.
        level: The number of Bobs, 1 or 2.
        bosonic: Whether X lies in the symmetric subspace of two Bobs, as a mixture of pure
            products does. If not, it only commutes with their exchange.
    """

    symmetries: tuple[str, ...]
    counts: tuple[int, ...]
    outputs: int
    real: bool
    level: int
    bosonic: bool

    @functools.cached_property
    def space(self) -> InvariantOperators:
        """The space of X: the groups of copies, and then the outputs."""
        return self._space(coupled=True)

    def _space(self, coupled: bool) -> InvariantOperators:
        algebras = (
            of_pairs(name) if self.level == 1 else of_triples(name, coupled)
            for name in (*self.symmetries, "werner")
        )
        return InvariantOperators(tuple(algebras), (*self.counts, self.outputs))

    @functools.cached_property
    def embedding(self) -> sparse.csr_array:
        """The isometry from the variables to the coordinates of X."""
        kept = np.ones(self.space.size, bool)
        if self.level == 2:
            left = self.space.signs(lambda matrices: exchange() @ matrices)
            right = self.space.signs(lambda matrices: matrices @ exchange())
            kept = (left > 0) & (right > 0) if self.bosonic else left == right
        return self.space.hermitian(kept, self.real)

    def expectation(self, pairs: np.ndarray, output: np.ndarray) -> np.ndarray:
        """The slope of Tr[X Ξ] in the variables, where Ξ is one of `pairs` on each copy of a
        group, `output` on each output, and the identity on Bob's double."""
        factors = [np.kron(pair, np.eye(self.level)) for pair in (*pairs, output)]
        return (self.space.product(factors).conj() @ self.embedding).real

    def joint_expectation(self, state: np.ndarray, output: np.ndarray) -> np.ndarray:
        """`expectation` at level 2 for one state of all pairs, each of which is its own group."""
        pairs, outputs = self.space.algebras[0], self.outputs_space
        copies = overlaps(state, without_double(pairs.basis)).ravel()
        coordinates = np.kron(copies, outputs.each(np.kron(output, np.eye(2))))
        return (coordinates.conj() @ self.embedding).real

    @property
    def outputs_space(self) -> InvariantOperators:
        """The outputs' factor of `space`."""
        return InvariantOperators(self.space.algebras[-1:], (self.outputs,))

    @functools.cached_property
    def identity(self) -> np.ndarray:
        """The slope of Tr X, which is also the point nearest to the identity."""
        return self.expectation(np.tile(np.eye(4), (len(self.counts), 1, 1)), np.eye(4))

    def cones(self) -> list[Cone]:
        """The cones that make X and its partial transposes positive."""
        space, plain = self.space, self._space(coupled=False)
        whole = self.embedding, space.matrix_of(transposed(ALICE)) @ self.embedding
        if self.level == 1:
            return [cone for linear in whole for cone in space.cones(linear)]
        signs = (1,) if self.bosonic else (1, -1)
        return [
            *(cone for linear in whole for cone in space.cones(linear, 0.0, exchange(), signs)),
            *plain.cones(space.matrix_of(transposed(DOUBLE), plain) @ self.embedding),
        ]

    def size(self) -> Size:
        """About how large a set on these operators is, found without building it."""
        coordinates, largest = float(self.space.size), self.space.largest_block
        share = 1 if self.level == 1 else 0.27 if self.bosonic else 0.51
        variables = coordinates * share * (0.54 if self.real else 1)
        entries = coordinates * (self.level - 1 + 2 * share)
        spread = largest if self.level == 1 else 2.0 ** (sum(self.counts) + self.outputs)
        return Size(variables, entries, largest, entries * min(spread, variables / 3))


@functools.lru_cache(maxsize=8)
def local_branches(extensions: Extensions, probabilistic: bool) -> FeasibleSet:
    """A set of level 2 that holds an extension of the accepting branch of every LOCC protocol.

    The Choi matrix of the branch is X without Bob's double. Its trace S over the outputs is the
    identity, or else 1 − S belongs to the failing branch, and is positive and PPT.
    """
    space, counts, identity = extensions.space, extensions.counts, extensions.identity
    copies = InvariantOperators(space.algebras[:-1], counts)
    inputs = InvariantOperators(tuple(map(of_pairs, extensions.symmetries)), counts)
    output_trace = extensions.outputs_space.each(np.eye(8))
    marginal = kron([copies.matrix_of(without_double, inputs), output_trace[None]])
    accepted = without_rounding(marginal @ extensions.embedding)

    interior = identity * 4.0 ** sum(counts) / (identity @ identity)
    # Tr X ≤ 4ⁿ. By the reduction criterion X ⪯ J ⊗ 1, and the branch's J is at most 4^outputs.
    radius = 2.0 ** (sum(counts) + extensions.outputs)
    cones = extensions.cones()
    if probabilistic:
        cones += inputs.cones(-accepted, 1.0)
        cones += inputs.cones(-inputs.matrix_of(transposed(BOB)) @ accepted, 1.0)
        equalities = sparse.csr_array((0, interior.size))
    else:
        everywhere = inputs.hermitian(np.ones(inputs.size, bool), extensions.real)
        equalities = without_rounding((everywhere.conj().T @ accepted).real)
    return FeasibleSet(tuple(cones), equalities, equalities @ interior, interior, radius)


@functools.lru_cache(maxsize=8)
def codes(extensions: Extensions) -> FeasibleSet:
    """A set that holds E ⊗ D, or E ⊗ D ⊗ D / 2ⁿ, for every encoder E of a qubit and decoder D.

    Alice is the encoder, whose input is the qubit of the "output", and Bob is the decoder. Each
    keeps its trace condition whatever the others do (Berta, Borderi, Fawzi and Scholz,
    arXiv:1810.12197). Level 1 is the class of the PPT and non-signalling superchannels.
    """
    space, embedding, identity = extensions.space, extensions.embedding, extensions.identity

    def projector(on_copies: Operation, on_output: Operation) -> SparseMatrix:
        linear = space.matrix_of([on_copies] * len(extensions.counts) + [on_output])
        return (embedding.conj().T @ linear @ embedding).real

    # With its outputs discarded, a channel does not depend on its inputs. Both differences are
    # positive, so their sum vanishes on X only if each does.
    encoder, decoder = randomised(ALICE), randomised(BOB if extensions.level == 1 else DOUBLE)
    signalling = projector(encoder, unchanged) - projector(encoder, encoder)
    signalling += projector(unchanged, decoder) - projector(decoder, decoder)
    equalities = sparse.csr_array(sparse.vstack([without_rounding(signalling), identity[None]]))
    trace = 2.0 ** (sum(extensions.counts) + 1)
    interior = identity * trace / (identity @ identity)
    # By the reduction criterion X is at most its trace over the encoder: 2 D, or 2 D ⊗ D / 2ⁿ.
    radius = (4 * trace) ** 0.5 if extensions.level == 1 else 4.0
    rhs = np.append(np.zeros(identity.size), trace)
    return FeasibleSet(tuple(extensions.cones()), equalities, rhs, interior, radius)
