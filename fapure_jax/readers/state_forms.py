"""Kets from the other ways of writing a state, and which way unnamed columns mean."""

import warnings

import numpy as np

from fapure_sdp.errors import InputError
from fapure_sdp.tolerances import TYPED_NORM

_NAME_THEM = (
    "Name the columns in a header (a0,a1 or x,y,z or theta,phi or re0,im0,re1,im1, with weight "
    "and label if wanted), or pass form= (--states-form)."
)


def norm_error(rows: np.ndarray) -> float:
    """How far the worst row is from norm 1."""
    return abs(np.linalg.norm(rows, axis=-1) - 1).max()


def to_kets(rows: np.ndarray, form: str | None, dim: int | None) -> np.ndarray:
    """Kets from one row of numbers for each state. `dim` is the noise's dimension, if known."""
    form = form or _evident_form(rows, dim)
    if form == "amplitudes":
        return rows
    columns = 3 if form == "bloch" else 2
    if rows.shape[1] != columns or np.imag(rows).any():
        raise InputError(
            f"States in the form {form!r} are {columns} real numbers each, got {rows.shape[1]} "
            f"{'complex ' * bool(np.imag(rows).any())}numbers. {_NAME_THEM}"
        )
    if form == "bloch":
        return from_bloch(np.real(rows))
    return from_angles(
        np.radians(np.real(rows)) if form == "degrees" else as_radians(np.real(rows))
    )


def _evident_form(rows: np.ndarray, dim: int | None) -> str:
    count = rows.shape[1]
    if (
        count == 3
        and dim in (None, 2)
        and not np.imag(rows).any()
        and norm_error(rows) <= TYPED_NORM
    ):
        weighted = (np.real(rows)[:, 2] > 0).all() and norm_error(rows[:, :2]) <= TYPED_NORM
        if dim is None or weighted:
            other = "qutrit amplitudes" if dim is None else "two amplitudes and a weight"
            raise InputError(
                f"Three real columns are ambiguous: a Bloch vector, or {other}. {_NAME_THEM}"
            )
        return "bloch"
    if dim not in (None, count):
        raise InputError(
            f"Each state has {count} numbers, but the noise acts on dimension {dim}. {_NAME_THEM}"
        )
    doubtful = dim is None and count > 2 and norm_error(rows) > TYPED_NORM
    if doubtful and min(norm_error(rows[:, :-1]), norm_error(rows[:, 1:])) <= TYPED_NORM:
        raise InputError(
            f"The {count} columns are ambiguous: one may be an index or a weight. {_NAME_THEM}"
        )
    if count == 2 and not np.imag(rows).any() and _look_like_angles(np.real(rows)):
        raise InputError(f"Two columns are ambiguous: amplitudes, or angles. {_NAME_THEM}")
    return "amplitudes"


def _look_like_angles(rows: np.ndarray) -> bool:
    """Whether there is a right angle among them, which no typed ket has."""
    return bool(np.isclose(rows[..., None], [np.pi / 2, np.pi, 90, 180], rtol=1e-3).any())


def as_radians(angles: np.ndarray) -> np.ndarray:
    """Angles that came with no unit, unless they are too large to be radians."""
    if abs(angles).max() > 2 * np.pi + 0.02:
        raise InputError(
            f"An angle of {abs(angles).max():g} is more than 2π. For degrees, name the columns "
            "theta_deg,phi_deg or pass form='degrees' (--states-form degrees)."
        )
    return angles


def from_angles(angles: np.ndarray) -> np.ndarray:
    """cos(θ/2) |0⟩ + exp(iφ) sin(θ/2) |1⟩ for each row (θ, φ), in radians."""
    theta, phi = angles.T
    kets = np.stack([np.cos(theta / 2), np.exp(1j * phi) * np.sin(theta / 2)], axis=1)
    # sin π is 1e-16 in floating point, which would rule out the real programs.
    return np.real(kets) if abs(np.imag(kets)).max() < 1e-15 else kets


def from_bloch(vectors: np.ndarray) -> np.ndarray:
    """The pure states that point along these Bloch vectors."""
    lengths = np.linalg.norm(vectors, axis=1)
    if not lengths.all():
        raise InputError(f"Bloch vector {lengths.argmin() + 1} is zero, so it is no pure state.")
    worst = abs(lengths - 1).argmax()
    if abs(lengths[worst] - 1) > TYPED_NORM:
        warnings.warn(
            f"Bloch vector {worst + 1} has length {lengths[worst]:.4g}; all were normalised.",
            stacklevel=5,
        )
    x, y, z = vectors.T
    return from_angles(np.stack([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)], axis=1))
