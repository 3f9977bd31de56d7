"""A worst case and floors as a few linear inequalities beside the constraints of a class."""

from typing import NamedTuple

import numpy as np

from fapure_sdp.physics.instance import Instance


class SideProgram(NamedTuple):
    """Maximise `weights @ recovered + gains @ z` over the class and the scalars z ≥ 0, given

        on_recovered @ recovered + on_accepted @ accepted + on_scalars @ z + offsets ≥ 0.

    `recovered` and `accepted` are each case's probabilities. In a probabilistic class also
    `successes @ accepted = success`. In a deterministic one `on_accepted` is zero.

    Attributes:
        ensemble: The probabilities of the cases.
        each: Whether every case must have the success probability, and not only their average.
    """

    weights: np.ndarray
    gains: np.ndarray
    on_recovered: np.ndarray
    on_accepted: np.ndarray
    on_scalars: np.ndarray
    offsets: np.ndarray
    ensemble: np.ndarray
    success: float | None
    each: bool

    @property
    def successes(self) -> np.ndarray:
        """The rows of the equalities on `accepted`. The first is the average."""
        count = len(self.ensemble)
        if self.success is None:
            return np.zeros((0, count))
        return np.vstack([self.ensemble, np.eye(count)]) if self.each else self.ensemble[None]


class SideSolution(NamedTuple):
    """The class's own points, the multiplier of each inequality, and each case's for success."""

    points: dict[str, np.ndarray]
    rows: np.ndarray
    successes: np.ndarray


def best_fidelity(instance: Instance, success: float | None, penalty: float) -> SideProgram:
    """The instance's own program. Its rows are those of the worst case, and then of the floors.

    The worst case is the most t with recovered ≥ t. The floors may all be missed by one amount, at
    this `penalty` for each unit. So the program always has an interior, and it is exact once the
    penalty exceeds the sum of the floors' multipliers.
    """
    count, kinds = len(instance.weights), []
    if instance.worst:
        kinds.append((np.zeros(count), -1.0, 1.0))
    if instance.floors is not None:
        kinds.append((instance.floors, 1.0, -penalty))
    weights = np.zeros(count) if instance.worst else instance.weights
    return _program(instance, success, weights, kinds, 0.0)


def widest_margin(instance: Instance, success: float | None) -> SideProgram:
    """The most by which all floors can be exceeded at once, plus 2 · success to be positive."""
    kinds = [(instance.floors, -1.0, 1.0)]
    return _program(instance, success, 0 * instance.weights, kinds, 2 * (success or 1.0))


def _program(
    instance: Instance,
    success: float | None,
    weights: np.ndarray,
    kinds: list[tuple[np.ndarray, float, float]],
    offset: float,
) -> SideProgram:
    """Each kind is a row for every case: its floors, and the coefficient and gain of its scalar."""
    count = len(weights)
    floors = np.array([kind[0] for kind in kinds]).reshape(-1, 1)
    units = np.tile(np.eye(count), (len(kinds), 1))
    return SideProgram(
        weights=weights,
        gains=np.array([kind[2] for kind in kinds]),
        on_recovered=units,
        on_accepted=-floors * units * (success is not None),
        on_scalars=np.repeat(np.diag([kind[1] for kind in kinds]), count, axis=0),
        offsets=offset - floors.ravel() * (success is None),
        ensemble=instance.weights,
        success=success,
        each=instance.worst,
    )


def inner_scalars(side: SideProgram, rows: np.ndarray) -> np.ndarray:
    """Scalars at which every inequality is strict, given the rows' values without them."""
    scale = side.success or 1.0
    return np.array(
        [
            2 * scale if column.sum() > 0 else rows[column != 0].min() / 2
            for column in side.on_scalars.T
        ]
    )
