"""One run of one experiment: its preset, its directory, and what it keeps there."""

from __future__ import annotations

import csv
import importlib.metadata
import io
import json
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import fapure_jax as fp

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
PRESETS = ("quick", "full")
_FINISHED = "finished.json"

Value = TypeVar("Value")
Row = dict[str, Any]


@dataclass(frozen=True)
class Run:
    """What an experiment's `main` receives."""

    preset: str
    directory: Path
    workers: int = 1

    def choose(self, *, quick: Value, full: Value) -> Value:
        """The setting for this preset."""
        return full if self.preset == "full" else quick

    @property
    def is_finished(self) -> bool:
        return (self.directory / _FINISHED).is_file()

    def perform(self, experiment: Callable[[Run], None]) -> float:
        """Run an experiment, mark it as finished if it raises nothing, and give its seconds."""
        self.directory.mkdir(parents=True, exist_ok=True)
        (self.directory / _FINISHED).unlink(missing_ok=True)
        began, cpu = time.perf_counter(), time.process_time()
        experiment(self)
        seconds = time.perf_counter() - began
        record = {
            "preset": self.preset,
            "seconds": seconds,
            "main_process_cpu_seconds": time.process_time() - cpu,
            "versions": {name: importlib.metadata.version(name) for name in ("fapure", "jax")},
        }
        self._write_json(_FINISHED, record)
        return seconds

    def sweep(self, name: str, *arguments: Any, **options: Any) -> xr.Dataset:
        """`fp.sweep`, resumed from the folder `name`, with every point certified."""
        return self._study(fp.sweep, name, *arguments, **options)

    def monte_carlo(self, name: str, *arguments: Any, **options: Any) -> xr.Dataset:
        """The same for `fp.monte_carlo`."""
        return self._study(fp.monte_carlo, name, *arguments, **options)

    def checkpoint(self, name: str, compute: Callable[[], Row]) -> Row:
        """A costly row of JSON values, computed only if no earlier run has saved it."""
        path = self.directory / f"{name}.json"
        if not path.is_file():
            self._write_json(path.name, {"row": compute()})
        try:
            saved = json.loads(path.read_bytes())
            if saved["format_version"] == FORMAT_VERSION:
                return saved["row"]
        except (ValueError, KeyError, TypeError):
            pass
        raise fp.InputError(f"{path} is damaged or of another format. Delete it to solve again.")

    def table(self, name: str, data: xr.Dataset | Sequence[Row]) -> None:
        """Write rows, or a Dataset with one row for each point, as `name`.csv."""
        if not isinstance(data, Sequence):
            data = data.to_dataframe().reset_index().to_dict("records")  # pyright: ignore
        rows = [{**row, "format_version": FORMAT_VERSION} for row in data]
        text = io.StringIO()
        writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        self._write(f"{name}.csv", text.getvalue().encode())

    def plot(self, name: str, figure: Figure) -> None:
        """Write a figure as `name`.png."""
        image = io.BytesIO()
        figure.savefig(image, format="png")
        self._write(f"{name}.png", image.getvalue())

    def _study(self, study: Any, name: str, *arguments: Any, **options: Any) -> xr.Dataset:
        folder = self.directory / name
        options |= {"out": folder, "workers": self.workers, "progress": sys.stderr.isatty()}
        found = study(*arguments, **options)
        unsolved = int((~found.status.isin(["optimal", "best found", "proven", "sign only"])).sum())
        if unsolved or found.baseline.isnull().any():
            raise fp.SolveError(
                f"{unsolved} points, or a baseline, in {folder} have no certified value."
            )
        return found

    def _write_json(self, name: str, record: Mapping[str, Any]) -> None:
        text = json.dumps({"format_version": FORMAT_VERSION, **record}, indent=1)
        self._write(name, text.encode())

    def _write(self, name: str, content: bytes) -> None:
        # A killed run must not leave half a file under a name that a later run trusts.
        partial = self.directory / f".{name}.partial"
        partial.write_bytes(content)
        partial.replace(self.directory / name)
