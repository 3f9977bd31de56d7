"""Measure a case, keeping each measurement as it finishes."""

import dataclasses
import hashlib
import json
import sys
import time
from pathlib import Path
from typing import Any

from experiments.benchmarks.model import Case, Contender, Measurement
from experiments.benchmarks.peers import interpreter
from experiments.benchmarks.process import measure

# A baseline gets this much more than its margin asks, so that noise does not leave it undecided.
_SPARE = 1.15
_MOST_BASELINE_SECONDS = 120.0
_MOST_REPEATED_SECONDS = 15.0


@dataclasses.dataclass
class Runner:
    """Measurements are filed by what was run, so rows that ask for the same thing share one.

    Attributes:
        time_limit: For each call of a baseline, in place of the limits that the cases imply.
        redo: Which earlier measurements to take again: "none", "fapure" or "all".
        number: Which run this is. Later ones repeat all but the references, and the baselines
            that never reached the accuracy or that took over `_MOST_REPEATED_SECONDS`.
    """

    out: Path
    peers: Path
    time_limit: float | None = None
    redo: str = "none"
    number: int = 0
    taken: set[Path] = dataclasses.field(default_factory=set)

    def run(self, case: Case) -> dict[str, Measurement]:
        (self.out / "measurements").mkdir(parents=True, exist_ok=True)
        found = {
            c.name: self._measure(case, c, case.seconds if c.is_ours else c.seconds)
            for c in case.contenders
            if c.is_fapure
        }
        if case.reference is None:
            return found
        data = self._path(case, case.reference).with_suffix(".npz")
        if not data.exists():
            data.with_suffix(".json").unlink(missing_ok=True)
        reference = self._measure(case, case.reference, case.seconds, data)
        ours = found[case.contenders[0].name].warm or 0
        for rival in (contender for contender in case.contenders if not contender.is_fapure):
            if reference.status != "ok":
                note = f"It has no reference interval ({reference.status}). {reference.note}"
                found[rival.name] = Measurement("failed", note=note)
                continue
            needed = _SPARE * rival.margin * ours / case.scale(rival)
            limit = self.time_limit or min(max(needed, rival.seconds), _MOST_BASELINE_SECONDS)
            found[rival.name] = self._measure(case, rival, limit, data, reference.answer)
        return found

    def _measure(
        self,
        case: Case,
        contender: Contender,
        limit: float,
        data: Path | None = None,
        reference: dict[str, Any] | None = None,
    ) -> Measurement:
        path = self._path(case, contender)
        if self.number and contender is not case.reference:
            first = Measurement(**json.loads(path.read_text()))
            is_slow = first.status != "ok" or (first.warm or 0) > _MOST_REPEATED_SECONDS
            if is_slow and not contender.is_ours:
                return first
            path = path.with_suffix(f".{self.number}.json")
        if (kept := self._kept(path, contender, limit)) is not None:
            return kept
        print(f"{case.name}: {contender.name} ... ", end="", file=sys.stderr, flush=True)
        if data is not None:
            arguments = contender.arguments | {"data": str(data.absolute())}
            contender = dataclasses.replace(contender, arguments=arguments)
        began, python = time.time(), interpreter(self.peers, contender.peer)
        found = measure(contender, python, limit=limit, tol=case.tol, reference=reference or {})
        print(f"{found.status} after {time.time() - began:.0f} s. {found.note}", file=sys.stderr)
        draft = path.with_suffix(".draft")
        draft.write_text(json.dumps(dataclasses.asdict(found)))
        draft.replace(path)
        self.taken.add(path)
        return found

    def _kept(self, path: Path, contender: Contender, limit: float) -> Measurement | None:
        if not path.exists():
            return None
        found = Measurement(**json.loads(path.read_text()))
        is_stale = (
            self.redo == "all"
            or (self.redo == "fapure" and contender.is_ours)
            or found.status in ("missing", "failed")
            or (found.status == "time limit" and found.limit < limit)
        )
        return None if is_stale and path not in self.taken else found

    def _path(self, case: Case, contender: Contender) -> Path:
        parts = [contender] if contender.is_fapure else [contender, case.reference or contender]
        what = [case.tol, *((c.function, c.arguments, c.settings, c.cores, c.peer) for c in parts)]
        digest = hashlib.sha256(json.dumps(what, sort_keys=True).encode()).hexdigest()
        return self.out / "measurements" / f"{digest[:16]}.json"
