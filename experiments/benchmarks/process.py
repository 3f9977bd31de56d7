"""Run one contender in a fresh process, and kill it at its limits."""

import contextlib
import dataclasses
import json
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

from experiments.benchmarks.model import MEMORY_LIMIT, Contender, Measurement
from experiments.benchmarks.peers import ROOT
from experiments.benchmarks.timing import SETUP_SECONDS

_POLL_SECONDS = 0.1
# Without bytecode, which every installed package has, a cold start would time Python's parser.
_DROPPED = ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")


def measure(
    contender: Contender,
    python: Path,
    *,
    limit: float,
    tol: float,
    reference: dict[str, Any],
    memory_limit: float = MEMORY_LIMIT,
) -> Measurement:
    """Time a contender, allowing each call `limit` seconds. Its failure is data, never raised."""
    if not python.exists():
        return Measurement("missing", note="Run `python -m experiments.benchmarks.peers`.")
    with tempfile.TemporaryDirectory() as folder:
        job, progress, log = (Path(folder, name) for name in ("job", "progress", "log"))
        launched = time.time()
        fields = {"limit": limit, "tol": tol, "reference": reference, "launched": launched}
        job.write_text(json.dumps(fields | {"contender": dataclasses.asdict(contender)}))
        with job.open() as stdin, log.open("w") as output:
            process = subprocess.Popen(
                [python, "-m", f"{__package__}.timing", progress],
                stdin=stdin,
                stdout=output,
                stderr=output,
                cwd=ROOT,
                env=_environment(),
                start_new_session=True,
            )
        try:
            found = _watch(process, progress, limit, memory_limit)
        finally:
            # The whole session goes, so that no worker of a study outlives it.
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        if found.status == "failed" and not found.note:
            last = log.read_text(errors="replace").strip()[-200:]
            found.note = f"The process ended with status {process.returncode}. {last}"
        return found


def _watch(
    process: subprocess.Popen[bytes], progress: Path, limit: float, memory_limit: float
) -> Measurement:
    state: Any = {
        "found": {"status": "failed", "limit": limit},
        "since": time.time(),
        "limit": max(limit, SETUP_SECONDS),
    }
    peak = 0.0
    while True:
        ended = process.poll() is not None
        if is_calling := progress.exists():
            state = json.loads(progress.read_text())
        found, elapsed = Measurement(**state["found"]), time.time() - state["since"]
        peak = found.memory = max(peak, found.memory or 0, 0 if ended else _memory(process.pid))
        if ended:
            return found
        if peak > memory_limit or elapsed > state["limit"]:
            found.status = "memory limit" if peak > memory_limit else "time limit"
            found.cold = found.first = found.warm = None
            if is_calling:
                found.at_least = max(found.at_least or 0, elapsed)
            return found
        time.sleep(_POLL_SECONDS)


def _memory(pid: int) -> float:
    """The resident memory of a process and its workers."""
    total = 0
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in (parent, *parent.children(recursive=True)):
            total += process.memory_info().rss
    return total


def _environment() -> dict[str, str]:
    """The machine's default threads, and no compilation cache."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.endswith("_THREADS") and name not in _DROPPED
    }
    return kept | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
