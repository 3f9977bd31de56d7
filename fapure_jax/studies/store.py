"""A study's directory. Only the process that holds its lock writes to it.

study.json              the format version, the plan, and the package versions of each run
chunks/STAGE-N.npz      the outcomes of one chunk, whose first point is N
results.csv, .nc        the whole study, once it is complete
"""

import contextlib
import errno
import functools
import importlib.metadata
import json
import platform
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import filelock
import numpy as np

from fapure_jax.studies.outcomes import Columns, Status, lacked_memory, record, unsolved
from fapure_jax.studies.plan import Plan
from fapure_jax.writing import atomic_writer
from fapure_sdp.errors import FapureError, InputError

FORMAT_VERSION = 1
MANIFEST, CHUNKS, NETCDF = "study.json", "chunks", "results.nc"
CSV_FILES = {"points": "results.csv", "counts": "counts.csv", "refined": "refined.csv"}

_LOCK_SECONDS = 0.2  # one try clears the lock of a dead process, and the next takes it
_PACKAGES = ("fapure", "jax", "equinox", "optax", "numpy", "scipy", "cvxpy", "scs", "clarabel")


_version = functools.cache(importlib.metadata.version)


def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = _version(name)
    return versions


@contextlib.contextmanager
def write_atomically(path: Path) -> Iterator[IO[bytes]]:
    """`atomic_writer`, with an error that says what a full disk means for the study."""
    try:
        with atomic_writer(path) as file:
            yield file
    except OSError as error:
        raise FapureError(
            f"Could not write {path}: {error.strerror or error}. The finished chunks are kept, "
            "and the same study resumes from them."
        ) from None


class Store:
    """The directory of an existing study."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        path = directory / MANIFEST
        try:
            manifest = json.loads(path.read_bytes())
            version = manifest["format_version"]
            if version <= FORMAT_VERSION:
                self.plan = Plan(**manifest["plan"])
                self.versions: list[dict[str, str]] = list(manifest["versions"])
                for stage in self.plan.stages:
                    self.plan.count(stage)
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{directory} is not a study: it has no {MANIFEST}.") from None
        except OSError as error:
            raise InputError(f"Could not read {path}: {error.strerror}.") from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{path} is damaged, or was not written by fapure.") from None
        if version > FORMAT_VERSION:
            raise InputError(
                f"{directory} has study format {version}, and this fapure reads up to "
                f"{FORMAT_VERSION}. Upgrade fapure."
            )

    def read(self, stage: str, identity: str, *, resuming: bool = False) -> Columns:
        """The stored outcomes of a stage. The points of an unusable chunk stay pending.

        When `resuming`, such a chunk is deleted, and points that lacked memory are pending again.
        """
        table = unsolved(self.plan.count(stage), Status.PENDING)
        for path in sorted((self.directory / CHUNKS).glob(f"{stage}-*.npz")):
            if (chunk := _read_chunk(path, identity)) is None:
                if resuming:
                    path.unlink()
                continue
            points = chunk.pop("point")
            if resuming and not (kept := ~lacked_memory(chunk)).all():
                points, chunk = points[kept], {name: part[kept] for name, part in chunk.items()}
                if len(points):
                    self.write(stage, identity, points, chunk)
                if not kept[0]:  # A chunk is named after its first point.
                    path.unlink()
            record(table, points, chunk)
        return table

    def write(self, stage: str, identity: str, points: np.ndarray, outcomes: Columns) -> None:
        arrays: dict[str, Any] = outcomes | {"message": outcomes["message"].astype(str)}
        with write_atomically(self.directory / CHUNKS / f"{stage}-{points[0]:08d}.npz") as file:
            np.savez_compressed(
                file, format_version=FORMAT_VERSION, identity=identity, point=points, **arrays
            )


def _read_chunk(path: Path, identity: str) -> Columns | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            chunk = dict(archive)
        del chunk["format_version"]
        complete = chunk.keys() >= {"point", *unsolved(0, Status.PENDING)}
        return chunk if complete and chunk.pop("identity") == identity else None
    except (PermissionError, MemoryError):
        raise
    except Exception:  # A damaged archive fails in many ways, among them its own checksums.
        return None


@contextlib.contextmanager
def open_store(directory: Path, plan: Plan) -> Iterator[Store]:
    """Lock a directory, and start `plan` in it or make sure that it holds `plan` already."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        lock = _lock(directory)
    except filelock.Timeout as held:
        raise InputError(
            f"Another run is using {directory}. Wait for it, or stop it. If no run is, on any "
            f"machine, one that was killed has left its lock: delete {held.lock_file}."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot keep a study in {directory}: {error.strerror}.") from None
    try:
        _claim(directory, plan)
        yield Store(directory)
    finally:
        lock.release()


def _lock(directory: Path) -> filelock.BaseFileLock:
    """Take the operating system's lock, which it releases however its process dies.

    A file system without locks gets a file that names its holder. That file outlives a killed
    run, and only a later run on the same machine can tell that the holder is gone.
    """
    # In some releases, filelock's own turn to such a file lets a second run in.
    lock = filelock.FileLock(directory / ".lock", timeout=_LOCK_SECONDS, fallback_to_soft=False)
    try:
        lock.acquire()
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP):
            raise
        lock = filelock.SoftFileLock(directory / ".holder", timeout=_LOCK_SECONDS)
        lock.acquire()
    return lock


def _claim(directory: Path, plan: Plan) -> None:
    versions = []
    if (directory / MANIFEST).exists():
        stored = Store(directory)
        versions = stored.versions
        if differences := _differences(stored.plan, plan):
            raise InputError(
                f"{directory} holds a study with other settings ({', '.join(differences)}). "
                "Choose another directory, or delete this one."
            )
    else:
        for name in (CHUNKS, NETCDF, *CSV_FILES.values()):
            if (directory / name).exists():
                raise InputError(
                    f"{directory} is not a study, and its {name} would be overwritten. "
                    "Choose another directory."
                )
    if (current := package_versions()) not in versions:
        manifest = {
            "format_version": FORMAT_VERSION,
            "versions": [*versions, current],
            "plan": asdict(plan),
        }
        with write_atomically(directory / MANIFEST) as file:
            file.write(json.dumps(manifest, indent=1).encode())
    try:
        (directory / CHUNKS).mkdir(exist_ok=True)
        for leftover in (directory / CHUNKS).glob(".*.partial"):
            leftover.unlink()
    except OSError as error:
        raise FapureError(f"Could not write to {directory}: {error.strerror}.") from None


def _differences(stored: Plan, wanted: Plan) -> list[str]:
    def entries(plan: Plan) -> dict[str, Any]:
        named = {f"axis {name}": labels for name, labels in plan.axes.items()}
        sizes = {"samples": plan.samples, "refine": plan.refine, "baseline": plan.baseline}
        return plan.settings | named | sizes | {"the list of axes": list(plan.axes)}

    old, new = entries(stored), entries(wanted)
    return [name for name in old | new if old.get(name) != new.get(name)]
