"""The certificate of a recovery problem: how it is stored, and what it proves."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import dagger, hermitian_part, namespace
from fapure_sdp.channel_sdp.program import ChannelPoints, ChannelProgram, certify
from fapure_sdp.errors import InputError
from fapure_sdp.families.recovery.blocks import Recovery, ceiling, full_blocks, recovery_program
from fapure_sdp.families.recovery.spin import TensorPowers
from fapure_sdp.families.recovery.truncation import Sector, project, widen
from fapure_sdp.rounding import exact_unitaries
from fapure_sdp.symmetry.young import symmetric_dimension


class Subspaces(NamedTuple):
    """Where a truncated protocol acts, and the weight below which levels were dropped."""

    frame: np.ndarray
    cutoff: float
    sectors: Sequence[Sector]


class Proof(NamedTuple):
    """What a certificate proves, and the blocks of the protocol that attains `lower`."""

    lower: float
    upper: float
    chois: Sequence[np.ndarray]
    subspaces: Subspaces | None
    program: ChannelProgram
    points: ChannelPoints


def store(points: ChannelPoints, subspaces: Subspaces | None) -> dict[str, np.ndarray]:
    """The points as a few named arrays."""
    arrays = join("factors", points.factors) | join("duals", points.duals)
    arrays["multiplier"] = namespace(points.multiplier).asarray(points.multiplier, float)
    return arrays if subspaces is None else arrays | subspace_points(subspaces)


def subspace_points(subspaces: Subspaces) -> dict[str, np.ndarray]:
    """Truncated sectors as named arrays, which `stored_subspaces` reads."""
    pairs, rows, bases = zip(*subspaces.sectors, strict=True)
    arrays = join("rows", [row[:, None] for row in rows]) | join("bases", bases)
    cutoff = np.array(subspaces.cutoff)
    return arrays | {"pairs": np.array(pairs), "cutoff": cutoff, "frame": subspaces.frame}


def stored_points(arrays: Mapping[str, np.ndarray]) -> ChannelPoints:
    """The points that `store` was given."""
    duals = [hermitian_part(dual) for dual in split("duals", arrays)]
    return ChannelPoints(split("factors", arrays), duals, float(arrays["multiplier"]))


@contextlib.contextmanager
def fitting() -> Iterator[None]:
    """Report what a malformed certificate raises as bad input."""
    try:
        yield
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as cause:
        raise InputError(f"The certificate does not fit its task: {cause!r}.") from None


def final_bounds(
    recovery: Recovery, lower: float, upper: float, used: int, copies: int, success: float
) -> tuple[float, float]:
    """Bounds for all `copies`, from those of the program on `used` of them."""
    return lower, min(upper if used == copies else np.inf, ceiling(recovery, copies, success))


def is_thinned(recovery: Recovery, used: int, copies: int, success: float) -> bool:
    """Whether the protocol is a deterministic one that is made to fail at random.

    That is optimal where the copies tell the states apart, and all are recovered equally well.
    """
    return used < copies and ceiling(recovery, 0, success) - ceiling(recovery, 0, 1.0) < 1e-13


@fitting()
def prove(
    recovery: Recovery,
    reduction: str,
    used: int,
    arrays: Mapping[str, np.ndarray],
    copies: int,
    success: float,
    arithmetic: type[TensorPowers] = TensorPowers,
) -> Proof:
    """Rebuild the program from the problem, and bound it with the certificate's points."""
    expect(1 <= used <= copies, "the number of copies used")
    points = stored_points(arrays)
    solved = 1.0 if is_thinned(recovery, used, copies, success) else success
    probability = None if solved == 1 else solved
    subspaces, projections = None, []
    if reduction == "full":
        entries = symmetric_dimension(recovery.states.shape[-1] ** 2, used)
        expect(sum(dual.size for dual in points.duals) == entries, "the size of the blocks")
        program = recovery_program(lambda r: full_blocks(r, used), recovery, probability)
    else:
        expect(reduction == "spin" and recovery.states.shape[-1] == 2, "the reduction")
        subspaces = stored_subspaces(arrays, used)
        powers = arithmetic.of(recovery.states, used, subspaces.frame)
        projections = [project(recovery, powers, s, subspaces.cutoff) for s in subspaces.sectors]
        program = recovery_program(
            lambda r: [projection.block(r) for projection in projections], recovery, probability
        )
    check_shapes(program, points, recovery.outputs)
    lower, upper, chois = certify(program, points, recovery.outputs)
    if projections:
        lower, upper = widen(lower, upper, projections, points.multiplier, solved)
    bounds = final_bounds(recovery, lower, upper, used, copies, success)
    return Proof(*bounds, [choi * (success / solved) for choi in chois], subspaces, program, points)


def stored_subspaces(arrays: Mapping[str, np.ndarray], copies: int) -> Subspaces:
    """The truncated sectors of a certificate, checked."""
    pairs, cutoff = arrays["pairs"].tolist(), float(arrays["cutoff"])
    expect(len(set(pairs)) == len(pairs) > 0 and cutoff > 0, "the sectors")
    frame = checked_frames(arrays["frame"], (2, 2))
    stored = zip(pairs, split("rows", arrays), split("bases", arrays), strict=True)
    sectors = [Sector(count, rows.ravel(), basis) for count, rows, basis in stored]
    return Subspaces(frame, cutoff, [checked_sector(sector, copies) for sector in sectors])


def checked_frames(frames: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A stored unitary, or a stack of them, which must have this shape."""
    is_unitary = frames.shape == shape and all(map(is_isometry, frames.reshape(-1, *shape[-2:])))
    expect(is_unitary, "a frame")
    return exact_unitaries(frames)


def checked_sector(sector: Sector, copies: int) -> Sector:
    """A stored sector, which must be a subspace of one of these copies' spins."""
    count, rows, basis = sector
    expect(isinstance(count, int) and 0 <= 2 * count <= copies, "a sector's spin")
    ends = np.concatenate([[-1], rows, [copies - 2 * count + 1]])
    expect(rows.dtype.kind == "i" and (np.diff(ends) > 0).all(), "a sector's rows")
    expect(len(basis) == len(rows) and is_isometry(basis), "a sector's basis")
    return sector


def check_shapes(program: ChannelProgram, points: ChannelPoints, outputs: int) -> None:
    """Refuse points that do not fit the blocks."""
    levels = outputs + (program.success is not None)
    for block, factor, dual in zip(program.blocks, points.factors, points.duals, strict=True):
        inputs = len(block) // outputs
        expect(dual.shape == (inputs, inputs), "a dual point's shape")
        expect(len(factor) == inputs * levels <= factor.shape[1] * levels**2, "a factor's shape")


def is_isometry(matrix: np.ndarray) -> bool:
    """Whether the columns are orthonormal."""
    return bool(abs(dagger(matrix) @ matrix - np.eye(matrix.shape[1])).max() < 1e-12)


def expect(holds: object, what: str) -> None:
    """Refuse a certificate of which this does not hold."""
    if not holds:
        raise InputError(f"The certificate does not fit its task: {what} is wrong.")


def join(name: str, matrices: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """Arrays of several shapes as one flat array, and their shapes."""
    return {
        name: namespace(*matrices).concatenate([matrix.ravel() for matrix in matrices]),
        f"{name}_shapes": np.array([matrix.shape for matrix in matrices]),
    }


def split(name: str, arrays: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    """The inverse of `join`."""
    shapes = arrays[f"{name}_shapes"]
    pieces = np.split(arrays[name], np.cumsum(shapes.prod(axis=1))[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
