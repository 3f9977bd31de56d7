"""`verify`: recheck every result in a file, with no JAX and no solver."""

import warnings
from typing import Any

from fapure_jax.io.document import read_document
from fapure_jax.readers.decode import reading
from fapure_sdp.errors import InputError, LimitError, VerificationError
from fapure_sdp.records.fields import Record
from fapure_sdp.records.verify import Verified, verify_record


def verify(path: Any) -> dict[str, Verified]:
    """Recompute the bounds of each result in a file, by name, and compare them with the saved ones.

    The arithmetic is in floating point, so this is a numerical check and not an exact proof.

    Raises:
        VerificationError: A result is not what its certificate proves, or the file was altered.
        InputError: The file is not one of saved results.

    Returns:
        For each result's name, its `protocol`, `copies`, `fidelity`, `upper`, `success` and
        `status` as recomputed. `independent` lists the bounds that were also checked on the full
        matrices, without the reductions. `family_upper` is the bound of a saved proof, or `None`.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.bb84(), fp.depolarizing(survival=0.6))
        >>> fp.save_result(fp.solve(task, "postp", copies=2), "result.npz")
        >>> fp.verify("result.npz")["result"].status
        'optimal'
    """
    with reading(path):
        records, intact = read_document(path)
    return verify_records(path, records, intact)


def verify_records(path: Any, records: dict[str, Record], intact: bool) -> dict[str, Verified]:
    """`verify`, for a file that has been read."""
    verified = {}
    for name, record in records.items():
        where = f"{path} ({name:.60})" if len(records) > 1 else path
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                verified[name] = verify_record(record)
        except InputError as error:
            if intact and isinstance(error, LimitError):
                raise
            raise VerificationError(f"{where} is not verified. {error}") from None
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            problem = f"Its arrays do not fit together ({error!s:.100})."
            raise VerificationError(f"{where} is not verified. {problem}") from None
    if not intact:
        raise VerificationError(
            f"{path} is not verified. It does not match its checksum, so it was altered."
        )
    return verified
