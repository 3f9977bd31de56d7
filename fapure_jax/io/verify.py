"""`verify`: recheck every result in a file, with no JAX and no solver."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from fapure_jax.io.document import read_document
from fapure_jax.progress import progress_bar
from fapure_jax.readers.decode import reading
from fapure_sdp.errors import InputError, LimitError, VerificationError
from fapure_sdp.records.crossover import Interval, is_crossover, verify_crossover
from fapure_sdp.records.effort import Effort
from fapure_sdp.records.fields import Record
from fapure_sdp.records.rigorous.enclosure import proven_count, require_flint
from fapure_sdp.records.verify import Verified, verify_record


def verify(path: Any, *, rigorous: bool = False, progress: bool = True) -> dict[str, Verified]:
    """Recompute the bounds of each result in a file, by name, and compare them with the saved ones.

    The arithmetic is in floating point, and each check charges its own rounding. Where an earlier
    release saved bounds without those charges, they are widened, with a warning. Results that are
    named "assisted", "below" and "above" are also checked as a crossover.

    Args:
        path: A file of saved results.
        rigorous: Whether to prove the bounds too with every rounding enclosed, for the task's
            numbers as they are stored. This needs python-flint.
        progress: Whether a check that takes more than two seconds shows how far it is.

    Raises:
        VerificationError: A result is not what its certificate proves, or the file was altered.
        InputError: The file is not one of saved results, or python-flint is missing.

    Returns:
        For each result's name, its `protocol`, `copies`, `fidelity`, `upper`, `success` and
        `status` as recomputed. `independent` lists the bounds that were also confirmed to 1e-9
        without the solver's reductions. `family_upper` is the bound of a saved proof, or `None`.
        `widened` says whether the saved bounds claimed more. The "assisted" result of a crossover
        has the `copies_range` that the file proves. After a rigorous check, `rigorous` lists the
        bounds that it proved, `unproven` has its reason for each other one, `enclosure` holds the
        exact optimum, and `rigorous_range` is what it proved of `copies_range`.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.bb84(), fp.depolarizing(survival=0.6))
        >>> fp.save_result(fp.solve(task, "postp", copies=2), "result.npz")
        >>> fp.verify("result.npz")["result"].status
        'optimal'
    """
    if rigorous:
        require_flint()
    with reading(path):
        records, intact = read_document(path)
    with progress_bar("verify", None, progress, unit="block") as bar:
        return verify_records(path, records, intact, Effort(True, bar.update), rigorous)


def verify_records(
    path: Any, records: dict[str, Record], intact: bool, effort: Effort, rigorous: bool = False
) -> dict[str, Verified]:
    """`verify`, for a file that has been read."""
    verified: dict[str, Verified] = {}
    places = {name: f"{path} ({name:.60})" if len(records) > 1 else path for name in records}
    for name, record in records.items():
        with _refusing(places[name], intact):
            verified[name] = verify_record(record, effort, rigorous and intact)
    if is_crossover(records):
        bounds = {
            name: Interval(v.fidelity, v.upper, v.family_upper) for name, v in verified.items()
        }
        with _refusing(f"The crossover in {path}", intact):
            verified["assisted"].copies_range = verify_crossover(records, bounds)
        if enclosures := {name: v.enclosure for name, v in verified.items() if v.enclosure}:
            copies = {name: v.copies for name, v in verified.items()}
            verified["assisted"].rigorous_range = proven_count(enclosures, copies)
    if not intact:
        raise VerificationError(
            f"{path} is not verified. It does not match its checksum, so it was altered."
        )
    for name, found in verified.items():
        if found.widened:
            warnings.warn(_widening(places[name], records[name], found), stacklevel=3)
    return verified


@contextlib.contextmanager
def _refusing(where: object, intact: bool) -> Iterator[None]:
    """Report whatever a malformed record raises as a `VerificationError`."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        if intact and isinstance(error, LimitError):
            raise
        raise VerificationError(f"{where} is not verified. {error}") from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        problem = f"Its arrays do not fit together ({error!s:.100})."
        raise VerificationError(f"{where} is not verified. {problem}") from None


def _widening(where: object, record: Record, found: Verified) -> str:
    family = (
        "" if found.family_upper is None else f", and family_upper to {found.family_upper:.10f}"
    )
    return (
        f"The bounds in {where} are widened from [{record['fidelity']:.10f}, "
        f"{record['upper']:.10f}] to [{found.fidelity:.10f}, {found.upper:.10f}]{family}, which is "
        "what its certificate proves once rounding is charged. Solving again may narrow them."
    )
