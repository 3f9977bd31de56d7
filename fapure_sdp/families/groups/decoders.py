"""Post-processing of groups of alike copies, scored apart for each case.

The best map commutes with the permutations inside each group. By Schur-Weyl duality it then has a
block for each choice of one Young diagram for every group, on the tensor product of their
irreducible spaces. With a group for every copy, or with correlated copies, that is the one block
of the unreduced program.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fapure_sdp.arrays import (
    Tensor,
    dagger,
    hermitian_part,
    ket_power,
    kron,
    namespace,
    projector,
)
from fapure_sdp.channel_sdp.case_scores import BlockScores
from fapure_sdp.errors import InputError
from fapure_sdp.families.decoding.several_outputs import IntoCopies
from fapure_sdp.families.groups.on_blocks import ChannelByCase
from fapure_sdp.families.interface import Points, Question
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.maps import DenseMap, MapOnCopies, Maps
from fapure_sdp.families.recovery.blocks import Recovery
from fapure_sdp.families.recovery.certificate import (
    Subspaces,
    fitting,
    stored_subspaces,
    subspace_points,
)
from fapure_sdp.families.recovery.maps import SectorMap, SpinMap
from fapure_sdp.families.recovery.spin import TensorPowers
from fapure_sdp.families.recovery.truncation import (
    Projection,
    project,
    select,
    span,
    truncated_sizes,
)
from fapure_sdp.physics.full_states import require_channels, through_noise
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup
from fapure_sdp.symmetry.orbits import symmetric_power
from fapure_sdp.symmetry.schur import irreducible_blocks, schur_isometries
from fapure_sdp.symmetry.young import dimension, multiplicity, partitions, symmetric_dimension
from fapure_sdp.tolerances import NORMALISATION

Groups = tuple[tuple[int, ...], ...]

# Past this many alike qubit copies, a worst case is solved on truncated spin sectors.
_MOST_WHOLE = 20
# The share of `tol` that dropped levels may take, and that of the projection.
_TRUNCATED = 0.02
# Past these the blocks are not even listed.
_MOST_BLOCKS, _MOST_COPIES_IN_A_GROUP = 100_000, 900


@dataclass(frozen=True)
class GroupDecoder(ChannelByCase):
    """Whole blocks. After a given encoder, its Kraus operators are the point "encoder".

    Attributes:
        inputs: The clean copies that a given encoder takes; `None` without one.
        groups: The positions of the copies in each group; none where the input is one joint state.
    """

    inputs: Fixed[int | None]
    outputs: Fixed[int]
    groups: Groups

    name = "groups"

    def instance(self, setup: Setup) -> Instance:
        return setup.instance(self.inputs or self.copies + self.outputs - 1)

    def holds(self, instance: Instance) -> bool:
        if not self.groups:
            return True
        is_partition = sorted(itertools.chain(*self.groups)) == list(range(self.copies))
        return (
            is_partition and self.inputs is None and _are_alike(instance, self.groups, self.copies)
        )

    def states(self, instance: Instance, constants: Points) -> Sequence[Tensor]:
        if self.inputs is not None:
            kets = ket_power(require_channels(instance).sources, self.inputs)
            amplitudes = (self._encoder(instance, constants) @ kets.T).transpose(2, 1, 0)
            return [through_noise(instance, amplitudes @ dagger(amplitudes), self.copies).mT]
        if not self.groups:
            return [instance.received(self.copies).mT]
        return _blocks([instance.copy(places[0]).noisy.mT for places in self.groups], self.groups)

    def rewards(self, instance: Instance) -> Tensor:
        """The target on every output. It lies in their symmetric subspace, as the output may."""
        return projector(symmetric_power(instance.targets, self.outputs))

    def embeddings(self, instance: Instance, constants: Points) -> list[np.ndarray]:
        return _embeddings(instance.noisy.shape[-1], self.groups, self.copies)

    def sizes(self, question: Question) -> tuple[list[int], int]:
        setup = question.setup
        dim, outputs = setup.received, symmetric_dimension(setup.dim, self.outputs)
        if self._truncates(setup.instance(1), question.probabilistic):
            recovery = _evenly(setup.instance(1))
            budget = _TRUNCATED * question.settings.tol / len(recovery.weights)
            return truncated_sizes(recovery, self.copies, budget)[2].astype(int).tolist(), outputs
        counts = [len(places) for places in self.groups] or [1] * self.copies
        blocks = math.prod(
            symmetric_dimension(dim, count) // math.factorial(dim) + 1
            for count in counts
            if count > 1
        )
        if max(counts) > _MOST_COPIES_IN_A_GROUP or blocks > _MOST_BLOCKS or len(counts) > 64:
            return [2**40], outputs
        shapes = itertools.product(*(partitions(dim, count) for count in counts))
        return [math.prod(map(dimension, each)) for each in shapes], outputs

    def fewer(self, copies: int) -> Self:
        groups = (tuple(place for place in places if place < copies) for places in self.groups)
        return dataclasses.replace(self, copies=copies, groups=tuple(filter(None, groups)))

    def truncated(
        self, instance: Instance, probabilistic: bool, tol: float
    ) -> tuple[ChannelByCase, Points]:
        if not self._truncates(instance, probabilistic):
            return self, {}
        recovery = _evenly(instance)
        budget = max(_TRUNCATED * tol / len(recovery.weights), 1e-15)
        chosen = select(recovery, self.copies, budget)
        count = len(chosen.pairs)
        sectors = [span(recovery, chosen, k, budget / count)[0] for k in range(count)]
        constants = subspace_points(Subspaces(chosen.powers.frame, chosen.cutoff, sectors))
        return TruncatedDecoder(self.copies, None, self.outputs), constants

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        scores = self.case_scores(instance, points, success is not None)
        chois = scores.protocol(points, instance.weights, success)
        post = self._map(instance, points, chois, (instance.noisy.shape[-1], scores.outputs))
        dim, encoder = instance.targets.shape[-1], None
        if self.outputs > 1:
            dims = post.copy_dims[0], dim**self.outputs
            post = IntoCopies(self.copies, dims, post, dim, self.outputs)
        if self.inputs is not None:
            kraus = self._encoder(instance, points)
            columns = kraus.mT.reshape(len(kraus), -1)
            encoder = DenseMap(columns.T @ columns.conj(), kraus.shape[:0:-1])
        return Maps(post=post, encoder=encoder, **self.case_maps(instance, points, success))

    def _map(
        self, instance: Instance, points: Points, chois: list[np.ndarray], dims: tuple[int, int]
    ) -> MapOnCopies:
        return GroupMap(self.copies, dims, chois, self.copies, False, self.groups)

    def _truncates(self, instance: Instance, probabilistic: bool) -> bool:
        is_qubits = len(self.groups) == 1 and instance.noisy.shape[-1] == 2
        return (
            is_qubits
            and self.copies > _MOST_WHOLE
            and not probabilistic
            and instance.floors is None
        )

    def _encoder(self, instance: Instance, constants: Points) -> Tensor:
        kraus, dim = constants.get("encoder", np.zeros(0)), instance.sources.shape[-1]
        if kraus.shape[1:] != (dim**self.copies, dim ** (self.inputs or 1)):
            raise InputError(f"The certificate's encoder has the wrong shape, {kraus.shape}.")
        if namespace(kraus) is np:
            excess = (dagger(kraus) @ kraus).sum(axis=0) - np.eye(kraus.shape[-1])
            if not abs(excess).max() <= NORMALISATION:
                raise InputError("The certificate's encoder is not a channel.")
        return kraus


@dataclass(frozen=True)
class TruncatedDecoder(GroupDecoder):
    """Alike qubit copies, on the heavy part of their spin sectors, as in `recovery.truncation`.

    The cases are truncated as an ensemble of equal weights. So what one of them loses is at most
    their number times what that ensemble does.
    """

    groups: Groups = dataclasses.field(default=(), init=False)

    name = "truncated"

    def holds(self, instance: Instance) -> bool:
        return self.inputs is None and not instance.groups and instance.noisy.shape[-1] == 2

    def case_scores(
        self, instance: Instance, constants: Points, probabilistic: bool
    ) -> BlockScores:
        if probabilistic or instance.floors is not None:
            raise InputError("A truncated certificate is for a deterministic worst case.")
        projections, count = self._projections(instance, constants), len(instance.weights)
        dropped = max(1 - sum(projection.kept for projection in projections), 0.0)
        error = count * (dropped + sum(projection.distortion for projection in projections))
        states = [_by_case(projection, count) for projection in projections]
        return BlockScores(states, self.rewards(instance), False, None, error)

    def embeddings(self, instance: Instance, constants: Points) -> list[np.ndarray]:
        return self._map(instance, constants, [], (2, 2)).embeddings()

    def _map(
        self, instance: Instance, points: Points, chois: list[np.ndarray], dims: tuple[int, int]
    ) -> SpinMap:
        subspaces = stored_subspaces(points, self.copies)
        return SpinMap(self.copies, dims, chois, self.copies, True, subspaces)

    @fitting()
    def _projections(self, instance: Instance, constants: Points) -> list[Projection]:
        frame, cutoff, sectors = stored_subspaces(constants, self.copies)
        powers = TensorPowers.of(instance.noisy, self.copies, frame)
        return [project(_evenly(instance), powers, sector, cutoff) for sector in sectors]


@dataclass(frozen=True, eq=False, repr=False)
class GroupMap(SectorMap):
    """Measure the Young diagram of each group of copies, then apply the block of those diagrams."""

    groups: Groups

    def embeddings(self) -> list[np.ndarray]:
        return _embeddings(self.copy_dims[0], self.groups, self.copies)

    def on_instance(self, instance: Instance) -> np.ndarray:
        if not (instance.groups and self.groups and _are_alike(instance, self.groups, self.copies)):
            return super().on_instance(instance)
        states = [instance.copy(places[0]).noisy.mT for places in self.groups]
        return self._images(_blocks(states, self.groups))

    def _covered_images(self, states: np.ndarray) -> np.ndarray:
        groups = self.groups or tuple((place,) for place in range(self.copies))
        return self._images(_blocks([states.mT] * len(groups), groups))

    def _images(self, blocks: Sequence[np.ndarray]) -> np.ndarray:
        return BlockScores(blocks, np.eye(self.copy_dims[1]), False).images(self.blocks)


def _blocks(states: Sequence[Tensor], groups: Groups) -> list[Tensor]:
    """The blocks of the tensor product of each group's copies of its states, with multiplicity."""
    factors = []
    for state, places in zip(states, groups, strict=True):
        powers = irreducible_blocks(state, len(places)) if len(places) > 1 else {(1,): state}
        factors.append([float(multiplicity(shape)) * block for shape, block in powers.items()])
    return [functools.reduce(kron, choice) for choice in itertools.product(*factors)]


def _embeddings(dim: int, groups: Groups, copies: int) -> list[np.ndarray]:
    """The isometries of each block into all copies, in their own order."""
    if not groups:
        return [np.eye(dim**copies)[None]]

    def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        both = kron(left[:, None], right[None])
        return both.reshape(-1, *both.shape[2:])

    order = np.argsort(np.concatenate(groups))
    rows = np.arange(dim**copies).reshape((dim,) * copies).transpose(order).ravel()
    factors = [schur_isometries(dim, len(places)).values() for places in groups]
    return [functools.reduce(product, each)[:, rows] for each in itertools.product(*factors)]


def _are_alike(instance: Instance, groups: Groups, copies: int) -> bool:
    """Whether the copies are independent, and alike within each of these groups."""
    alike = [set(group.places) for group in instance.grouped(copies)]
    are_within = all(any(set() < set(places) <= each for each in alike) for places in groups)
    return instance.joint is None and are_within


def _evenly(instance: Instance) -> Recovery:
    count = len(instance.weights)
    return Recovery(instance.noisy, projector(instance.targets), np.full(count, 1 / count))


def _by_case(projection: Projection, count: int) -> np.ndarray:
    """Each case's part of a truncated sector."""
    levels, coordinates = projection.levels, projection.coordinates
    shares = projection.weights * levels.kept * (levels.owner == np.arange(count)[:, None])
    return hermitian_part((coordinates * shares[:, None]) @ dagger(coordinates))
