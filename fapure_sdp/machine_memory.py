"""The memory that the machine, a container, a batch job and `ulimit` leave to this program."""

import contextlib
import functools
import math
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

# By version of control groups, the files that hold a limit. Past memory.high a program crawls.
_LIMIT_FILES = {"cgroup2": ("memory.max", "memory.high"), "cgroup": ("memory.limit_in_bytes",)}
_USUAL_MOUNTS = (("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", "/sys/fs/cgroup/memory"))


@functools.cache
def shared_memory() -> float:
    """The bytes that this process and its workers may take together."""
    return min(psutil.virtual_memory().total, group_limit(Path("/")))


def group_limit(root: Path) -> float:
    """The least limit on our control groups and on any above them, in the file system at `root`.

    SLURM and systemd put a process in a group of its own, and the limit on one further up.
    """
    groups = {"cgroup2": "/", "cgroup": "/"}
    for line in _lines(root / "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = group
    least = math.inf
    for version, top, mount in {*_USUAL_MOUNTS, *_mounts(root)}:
        # A container may have only its own part of the tree mounted.
        group = PurePosixPath(groups[version])
        inside = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
        for folder in (inside, *inside.parents):
            for name in _LIMIT_FILES[version]:
                lines = _lines(root / mount.lstrip("/") / folder / name)
                least = min([least, *(int(line) for line in lines if line.isdecimal())])
    return least


def process_room() -> float:
    """The bytes that this process may still take under its resource limits."""
    if sys.platform == "win32":
        return math.inf
    import resource

    room = math.inf
    # Linux does not enforce the limit on resident memory, but batch systems do.
    kinds = {resource.RLIMIT_AS: "vms", resource.RLIMIT_DATA: "data", resource.RLIMIT_RSS: "rss"}
    for kind, counter in kinds.items():
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            # JAX and its threads reserve a gigabyte or more of addresses, which count as well.
            taken = getattr(psutil.Process().memory_info(), counter, 0)
            room = min(room, max(limit - taken, 1) if sys.platform == "linux" else limit)
    return room


def _mounts(root: Path) -> Iterator[tuple[str, str, str]]:
    """For each tree of groups that can limit memory: its version, top group and mount point."""
    for line in _lines(root / "proc/self/mountinfo"):
        with contextlib.suppress(ValueError):
            place, system = (part.split() for part in line.split(" - "))
            (top, mount), (version, *_, options) = place[3:5], system
            if version == "cgroup2" or (version == "cgroup" and "memory" in options.split(",")):
                yield version, top, mount


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []
