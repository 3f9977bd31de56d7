"""The memory and the CPU time that the machine, a container, a batch job and `ulimit` leave us."""

import contextlib
import functools
import math
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

# By version of control groups, the files that hold a limit. Past memory.high a program crawls.
_LIMIT_FILES = {"cgroup2": ("memory.max", "memory.high"), "cgroup": ("memory.limit_in_bytes",)}
# Likewise, those that hold the microseconds of CPU allowed in a period, and then the period.
_QUOTA_FILES = {"cgroup2": ("cpu.max",), "cgroup": ("cpu.cfs_quota_us", "cpu.cfs_period_us")}


@functools.cache
def shared_memory() -> float:
    """The bytes that this process and its workers may take together."""
    return min(psutil.virtual_memory().total, group_limit(Path("/")))


def group_limit(root: Path) -> float:
    """The least memory limit of our control groups, in the file system at `root`."""
    groups = _groups(root, "memory")
    paths = (folder / name for version, folder in groups for name in _LIMIT_FILES[version])
    limits = (int(line) for path in paths for line in _lines(path) if line.isdecimal())
    return min(limits, default=math.inf)


@functools.cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that our control groups allow, in the file system at `root`."""
    least = math.inf
    for version, folder in _groups(root, "cpu"):
        words = " ".join(line for name in _QUOTA_FILES[version] for line in _lines(folder / name))
        with contextlib.suppress(ValueError):  # "max", or no file
            quota, period = map(int, words.split())
            if quota > 0 < period:
                least = min(least, quota / period)
    return least


def _groups(root: Path, controller: str) -> Iterator[tuple[str, Path]]:
    """The version and the folder of our control groups, and of any above them.

    SLURM and systemd put a process in a group of its own, and the limit on one further up.
    """
    groups = {"cgroup2": "/", "cgroup": "/"}
    for line in _lines(root / "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = group
    usual = ("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", f"/sys/fs/cgroup/{controller}")
    for version, top, mount in {*usual, *_mounts(root, controller)}:
        # A container may have only its own part of the tree mounted.
        group = PurePosixPath(groups[version])
        inside = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
        for folder in (inside, *inside.parents):
            yield version, root / mount.lstrip("/") / folder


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


def _mounts(root: Path, controller: str) -> Iterator[tuple[str, str, str]]:
    """For each tree of groups with this controller: its version, top group and mount point."""
    for line in _lines(root / "proc/self/mountinfo"):
        with contextlib.suppress(ValueError):
            place, system = (part.split() for part in line.split(" - "))
            (top, mount), (version, *_, options) = place[3:5], system
            if version == "cgroup2" or (version == "cgroup" and controller in options.split(",")):
                yield version, top, mount


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []
