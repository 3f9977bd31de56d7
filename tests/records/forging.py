"""The stored records, and how to alter one as someone would who can write a new checksum."""

import contextlib
import copy
import warnings
from pathlib import Path

import numpy as np

import fapure_jax as fp
from fapure_jax.io.document import read_document, write_document
from fapure_sdp.families.recovery.certificate import split
from fapure_sdp.records.fields import certificate_of, settings_of
from fapure_sdp.records.task import setup_of
from fapure_sdp.records.verify import recheck

SAVED = Path(__file__).parent / "saved"


def stored(kind):
    """The records that release ef72533 wrote into one file, by name."""
    return read_document(SAVED / f"ef72533-{kind}.npz")[0]


def record_of(result, folder):
    fp.save_result(result, folder / "honest.npz")
    return read_document(folder / "honest.npz")[0]["result"]


def rewritten(records, folder):
    """A file of these records, with a checksum that matches them."""
    write_document(folder / "altered.npz", records)
    return folder / "altered.npz"


def bounds_of(record):
    """What a record's certificate gives."""
    arguments = setup_of(record), settings_of(record), certificate_of(record), record["success"]
    with np.errstate(all="ignore"):
        return recheck(*arguments)


def claiming(record, fidelity, upper):
    """The record with these bounds, and with a tolerance and a status that go with them."""
    record = copy.deepcopy(record)
    record["settings"]["tol"] = max(record["settings"]["tol"], min(upper - fidelity, 0.999))
    is_optimal = upper - fidelity <= record["settings"]["tol"]
    status = "optimal" if is_optimal else "best found"
    return record | {"fidelity": fidelity, "upper": upper, "status": status, "searched": False}


def dual_matrices(points):
    """The dual matrices of a channel program, as views; none for another kind of program."""
    if "duals_shapes" in points:
        return split("duals", points)
    return [points[name.replace("factor", "dual")] for name in points if name.startswith("factor")]


@contextlib.contextmanager
def no_warning():
    with warnings.catch_warnings(action="error", category=UserWarning):
        yield
