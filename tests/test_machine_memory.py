"""The memory budget, on imitations of the files that Linux has, and under real resource limits."""

import math
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from fapure_sdp import limits, machine_memory
from fapure_sdp.errors import LimitError

LIMIT = 2_000_000_000
UNLIMITED_V1 = 9223372036854771712
JOB = "system.slice/slurmstepd.scope/job_7"


def mounted(top, place, system):
    return f"36 32 0:33 {top} {place} rw,relatime shared:9 - {system}"


# The process's groups, the mounts, and the files of the groups. Each has a limit of LIMIT.
MACHINES = {
    "v2 container": ("0::/", "", {"sys/fs/cgroup/memory.max": LIMIT}),
    "v2 limit on the job, not its task": (
        f"0::/{JOB}/step_0/user/task_0",
        mounted("/", "/sys/fs/cgroup", "cgroup2 cgroup2 rw"),
        {
            f"sys/fs/cgroup/{JOB}/step_0/user/task_0/memory.max": "max",
            f"sys/fs/cgroup/{JOB}/step_0/memory.max": 2 * LIMIT,
            f"sys/fs/cgroup/{JOB}/memory.max": LIMIT,
            f"sys/fs/cgroup/{JOB}8/memory.max": 1000,
            "sys/fs/cgroup/system.slice/memory.max": 3 * LIMIT,
        },
    ),
    "v2 throttled": (
        "0::/a:b",
        "",
        {"sys/fs/cgroup/a:b/memory.max": "max", "sys/fs/cgroup/a:b/memory.high": LIMIT},
    ),
    "v1 job": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n1:name=systemd:/other\n0::/",
        mounted("/", "/sys/fs/cgroup/memory", "cgroup cgroup rw,memory"),
        {
            "sys/fs/cgroup/memory/slurm/job_7/step_0/memory.limit_in_bytes": UNLIMITED_V1,
            "sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes": LIMIT,
            "sys/fs/cgroup/memory/other/memory.limit_in_bytes": 1000,
        },
    ),
    "v1 container with part of the tree": (
        "4:memory:/docker/abc/inner",
        mounted("/docker/abc", "/sys/fs/cgroup/memory", "cgroup cgroup rw,memory"),
        {"sys/fs/cgroup/memory/inner/memory.limit_in_bytes": LIMIT},
    ),
    "v1 mounted elsewhere, with another controller": (
        "3:cpu,memory:/job",
        "a damaged line\n" + mounted("/", "/cgroup/both", "cgroup none rw,cpu,memory"),
        {"cgroup/both/job/memory.limit_in_bytes": LIMIT},
    ),
    "v1 with nothing in /proc": ("", "", {"sys/fs/cgroup/memory/memory.limit_in_bytes": LIMIT}),
}


@pytest.fixture(autouse=True)
def no_setting(monkeypatch):
    monkeypatch.delenv("FAPURE_MEMORY_GB", raising=False)


@pytest.mark.parametrize("machine", MACHINES)
def test_the_least_limit_over_the_process_is_found(machine, tmp_path):
    groups, mounts, files = MACHINES[machine]
    for name, text in (files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert machine_memory.group_limit(tmp_path) == LIMIT


def test_a_system_without_groups_has_no_limit(tmp_path):
    assert machine_memory.group_limit(tmp_path) == math.inf


@pytest.mark.parametrize("group", [1e9, UNLIMITED_V1])
def test_the_budget_follows_the_group_unless_it_is_set(group, monkeypatch):
    monkeypatch.setattr(machine_memory, "group_limit", lambda root: group)
    monkeypatch.setattr(limits, "shared_memory", machine_memory.shared_memory.__wrapped__)
    monkeypatch.setattr(limits, "process_room", lambda: math.inf)
    assert limits.memory_budget() == 0.8 * min(group, psutil.virtual_memory().total)
    monkeypatch.setenv("FAPURE_MEMORY_GB", "5")
    assert limits.memory_budget() == 5e9


def test_a_limit_on_each_process_does_not_limit_the_workers_together(monkeypatch):
    monkeypatch.setattr(limits, "shared_memory", lambda: 10e9)
    monkeypatch.setattr(limits, "process_room", lambda: 1e9)
    assert limits.memory_budget(all_workers=True) == 8e9
    with pytest.raises(LimitError, match=r"limit is 0\.8 GB.*At most 8 copies"):
        limits.require_memory("This", 20, lambda copies: 1e8 * copies)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA", "RLIMIT_RSS"])
def test_the_budget_can_be_taken_under_a_resource_limit(kind):
    # The 0.6 GB that the process already holds must come off, or the last line fails.
    program = f"""
import mmap, resource
from fapure_sdp.limits import memory_budget
resource.setrlimit(resource.{kind}, ({LIMIT}, resource.getrlimit(resource.{kind})[1]))
held = mmap.mmap(-1, 600_000_000, mmap.MAP_PRIVATE)
print(budget := int(memory_budget()))
mmap.mmap(-1, budget, mmap.MAP_PRIVATE)
"""
    printed = subprocess.check_output(
        [sys.executable, "-c", program], cwd=Path(__file__).parents[1]
    )
    assert 0.3 * LIMIT < int(printed) <= 0.8 * LIMIT
