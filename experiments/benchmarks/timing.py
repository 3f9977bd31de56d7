"""Time one contender, in the fresh process that `process.measure` starts for it.

It keeps a file up to date with its measurement so far, and with the moment at which to kill it.
"""

import dataclasses
import importlib
import json
import math
import os
import statistics
import sys
import time
import traceback
from pathlib import Path
from typing import Any

from experiments.benchmarks.contenders import Call
from experiments.benchmarks.model import RELEASE, Contender, Measurement

SETUP_SECONDS = 60
# The search over a baseline's settings gets this many time limits in all.
_SEARCH_LIMITS = 2.5
_MOST_REPEATS = 9
_REPEAT_SECONDS = 0.5
# Where the first call compiles nothing, one that takes this long is as good as a warm one.
_LONG_SECONDS = 1.5
# A baseline's first call that takes this long stands for a warm one, even if it compiled.
_VERY_LONG_SECONDS = 45.0
_COMPILING_PEERS = ("qics", "cvxpylayers")


@dataclasses.dataclass
class Timer:
    """Fills in `found`. A baseline must come within `tol` of the intervals in `reference`."""

    contender: Contender
    found: Measurement
    launched: float
    tol: float
    reference: dict[str, Any]
    progress: Path

    def run(self) -> None:
        module, name = self.contender.function.split(":")
        if module in ("programs", "scripted"):
            _import_cvxpy_alone()
        if self.contender.peer == RELEASE:
            _prefer_the_installed_fapure()
        prepare = getattr(importlib.import_module(f"{__package__}.contenders.{module}"), name)
        imported = time.time()
        call = prepare(**self.contender.arguments)
        ready, found = time.time(), self.found
        seconds = self.search(call)
        if seconds is None:
            return
        found.status, found.note, found.at_least, found.warm = "ok", "", None, seconds
        found.cold, found.first = ready - self.launched + seconds, ready - imported + seconds
        compiles = self.contender.is_fapure or self.contender.peer in _COMPILING_PEERS
        is_long = seconds > (_VERY_LONG_SECONDS if compiles else _LONG_SECONDS)
        if self.contender.repeat and (self.contender.is_ours or not is_long):
            times: list[float] = []
            while len(times) < _MOST_REPEATS and sum(times) < _REPEAT_SECONDS:
                times.append(self._timed(call, found.setting, 2 * found.limit)[1])
            found.warm, found.repeats = statistics.median(times), len(times)

    def search(self, call: Call) -> float | None:
        """The time of the call at the loosest setting that is accurate enough, if there is one."""
        found = self.found
        end = time.time() + _SEARCH_LIMITS * found.limit
        for setting in self.contender.settings:
            began = time.perf_counter()
            try:
                answer, seconds = self._timed(call, setting, min(found.limit, end - time.time()))
            except Exception as error:
                self.fail(error)
                if self.contender.peer == RELEASE and type(error).__name__ == "SolveError":
                    found.status, found.at_least = "inaccurate", time.perf_counter() - began
                    return None
                continue
            distance, slope_error = self._errors(answer)
            found.counts = answer.get("counts", {})
            if found.error is None or distance < found.error:
                found.setting, found.error, found.slope_error = setting, distance, slope_error
            # A solver at its defaults is taken as it comes; fapure certifies itself, or raises.
            if distance <= self.tol or setting is None or not self.reference:
                return seconds
            found.status, found.at_least = "inaccurate", max(found.at_least or 0, seconds)
        if found.at_least is not None:
            found.note = f"No setting got there; the longest took {found.at_least:.2g} s."
            found.at_least = found.limit
        return None

    def _errors(self, answer: dict[str, Any]) -> tuple[float, float | None]:
        import numpy as np  # Not at the top: BLAS counts its cores on import, after the pinning.

        values, reference = np.ravel(answer["values"]), self.reference
        if not np.isfinite(values).all():
            return math.inf, None
        if not reference:
            if not self.contender.is_fapure:
                self.found.answer = {name: np.ravel(part).tolist() for name, part in answer.items()}
            return float(np.max(answer["upper"] - values)), None
        outside = np.maximum(reference["values"] - values, values - reference["upper"])
        slopes = np.subtract(answer["slopes"], reference["slopes"]) if "slopes" in answer else None
        return max(float(outside.max()), 0.0), None if slopes is None else float(abs(slopes).max())

    def _timed(self, call: Call, setting: Any, limit: float) -> tuple[dict[str, Any], float]:
        self.save(limit)
        began = time.perf_counter()
        return call(setting), time.perf_counter() - began

    def fail(self, error: Exception) -> None:
        traceback.print_exc()
        self.found.note = f"{type(error).__name__}: {error!s:.200}"
        if isinstance(error, MemoryError):
            self.found.status = "memory limit"
        elif isinstance(error, ModuleNotFoundError) and self.contender.peer:
            self.found.status = "missing"

    def save(self, limit: float) -> None:
        state = {"found": dataclasses.asdict(self.found), "since": time.time(), "limit": limit}
        draft = self.progress.with_suffix(".draft")
        draft.write_text(json.dumps(state))
        draft.replace(self.progress)


def _import_cvxpy_alone() -> None:
    """cvxpy imports JAX if it finds it, which would charge a baseline for our dependency."""
    sys.modules["jax"] = None  # pyright: ignore[reportArgumentType]
    importlib.import_module("cvxpy")
    del sys.modules["jax"]


def _prefer_the_installed_fapure() -> None:
    """The checkout is on the path for these benchmarks, but must not lend its own fapure."""
    checkout = Path(__file__).resolve().parents[2]
    sys.path.sort(key=lambda entry: Path(entry).resolve() == checkout)
    if Path(importlib.import_module("fapure_jax").__path__[0]).parent == checkout:
        raise ModuleNotFoundError("The release is not installed.")


def _peak_memory() -> float | None:
    """The kernel's own high-water mark, where it tells one. It sees what polling would miss."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((1024.0 * int(line.split()[1]) for line in lines if "VmHWM" in line), None)


def main() -> None:
    job = json.load(sys.stdin)
    contender, limit = Contender(**job.pop("contender")), job.pop("limit")
    timer = Timer(contender, Measurement("failed", limit), progress=Path(sys.argv[1]), **job)
    try:
        if contender.cores:
            cores = sorted(os.sched_getaffinity(0))
            if len(cores) < contender.cores:
                raise RuntimeError(f"This needs {contender.cores} cores.")
            os.sched_setaffinity(0, cores[: contender.cores])
        timer.run()
    except Exception as error:
        timer.found.status = "failed"
        timer.fail(error)
    timer.found.memory = _peak_memory()
    timer.save(SETUP_SECONDS)


if __name__ == "__main__":
    main()
