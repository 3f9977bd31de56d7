"""Run a study's stages, resuming each from its directory if it has one."""

from __future__ import annotations

import contextlib
import dataclasses
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from fapure_jax.progress import progress_bar
from fapure_jax.protocols.problem import Problem
from fapure_jax.search.multistart import has_trainable
from fapure_jax.search.proving.prove import require_provable
from fapure_jax.studies.backlog import Backlog
from fapure_jax.studies.factors import OPTION_AXES
from fapure_jax.studies.grid import Grid
from fapure_jax.studies.ingredient import Ingredient
from fapure_jax.studies.outcomes import Columns, Status, record, unsolved
from fapure_jax.studies.plan import BASELINES, Plan
from fapure_jax.writing import as_path
from fapure_sdp.arguments import as_count
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.limits import MAX_STUDY_POINTS

if TYPE_CHECKING:
    import xarray as xr

    from fapure_jax.studies.store import Store
    from fapure_jax.studies.workers import Workers

# The grid of a stage, given the outcomes of the stages before it.
Stage = Callable[[dict[str, Columns]], Grid]


def baseline_grid(grid: Grid, baseline: Any) -> Grid:
    """The problems whose fidelities the gains are measured from."""
    if not isinstance(baseline, str) or baseline not in BASELINES:
        raise unknown_name("baseline", baseline, BASELINES)
    if baseline == "none":
        judged = {name: value for name, value in grid.options.items() if name == "objective"}
        return grid.keeping(["task"], protocol="none", **judged)
    return grid.keeping(["task", "protocol", "copies", "success", *OPTION_AXES], **grid.options)


def make_plan(grid: Grid, labels: dict[str, list[Any]], baseline: str, **further: Any) -> Plan:
    """The plan of a study. A study that has no valid point is refused, for its first reason."""
    examples, errors = [], []
    for points in grid.groups():
        try:
            examples.append(grid.problem(points[0]))
        except InputError as error:
            errors.append(error)
    if not examples:
        raise errors[0]
    if grid.starts and not any(has_trainable(example.pre) for example in examples):
        raise InputError(
            "optimize needs pre to be a family to search: RotationY, Unitary or ChoiChannel."
        )
    if grid.proof:
        _require_some_provable([example for example in examples if has_trainable(example.pre)])
    settings = {factor.name: factor.ingredient.describe() for factor in grid.factors}
    # Through `pose`, the options take their defaults and one spelling.
    options = examples[0].settings.stored()
    for example in examples:
        stored = example.settings.stored()
        options |= {name: stored[name] for name in example.settings.asked()}
    settings = options | settings
    for encoder in (example.encoder for example in examples if example.encoder is not None):
        settings["encoder"] = Ingredient.build({}, lambda kraus=encoder: kraus).describe()
    settings |= {"optimize": bool(grid.starts), **further.pop("settings", {})}
    if grid.proof:
        settings |= {"prove": grid.proof.gap, "max_solves": grid.proof.max_solves}
    baseline_axes = list(baseline_grid(grid, baseline).sizes)
    return Plan(labels, baseline, baseline_axes, dict(sorted(settings.items())), **further)


def _require_some_provable(examples: list[Problem]) -> None:
    for example in examples[1:]:
        with contextlib.suppress(InputError):
            return require_provable(example)
    return require_provable(examples[0])


def run_study(
    plan: Plan,
    stages: dict[str, Stage],
    *,
    out: Any,
    workers: Any,
    client: Any,
    chunk_size: Any,
    progress: bool,
) -> xr.Dataset:
    """Solve what is left of a study. See `sweep` for the arguments."""
    from fapure_jax.studies.dataset import as_dataset
    from fapure_jax.studies.export import export
    from fapure_jax.studies.store import open_store, package_versions
    from fapure_jax.studies.workers import choose_workers

    if chunk_size is not None:
        chunk_size = as_count(chunk_size, "chunk_size", most=MAX_STUDY_POINTS)
    with contextlib.ExitStack() as stack:
        place = stack.enter_context(contextlib.closing(choose_workers(workers, client)))
        store = None if out is None else stack.enter_context(open_store(as_path(out), plan))
        runner = _Runner(plan, store, place, chunk_size, progress, stack.enter_context(_presses()))
        for name in plan.stages:
            runner.run(name, stages[name](runner.tables))
        study = as_dataset(plan, runner.tables, store.versions if store else [package_versions()])
        if store:
            export(study, store.directory)
    _warn_of_failures(runner.tables)
    return study


@contextlib.contextmanager
def _presses() -> Iterator[list[int]]:
    """A record of Ctrl-C, since Python drops its exception if a finaliser happens to be running."""
    presses: list[int] = []

    def press(number: int, _: Any) -> None:
        presses.append(number)
        raise KeyboardInterrupt

    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not usual or threading.current_thread() is not threading.main_thread():
        yield presses
        return
    signal.signal(signal.SIGINT, press)
    try:
        yield presses
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@dataclasses.dataclass
class _Runner:
    plan: Plan
    store: Store | None
    workers: Workers
    chunk_size: int | None
    progress: bool
    presses: list[int]
    tables: dict[str, Columns] = dataclasses.field(default_factory=dict)

    def run(self, stage: str, grid: Grid) -> None:
        identity = self.plan.identity(stage, self.tables)
        if self.store:
            table = self.store.read(stage, identity, resuming=True)
        else:
            table = unsolved(self.plan.count(stage), Status.PENDING)
        pending = table["status"] == Status.PENDING
        done = int((~pending).sum())
        with progress_bar(stage, len(pending), self.progress, "point", done) as bar:

            def keep(points: np.ndarray, outcomes: Columns) -> None:
                if self.store:
                    self.store.write(stage, identity, points, outcomes)
                record(table, points, outcomes)
                bar.update(len(points))

            backlog = Backlog(grid, pending, self.chunk_size, keep)
            for chunk, (outcomes, seconds) in self.workers.solve(backlog):
                keep(chunk.points, outcomes)
                backlog.finished(chunk, seconds)
                if self.presses:
                    raise KeyboardInterrupt
        self.tables[stage] = table


def _warn_of_failures(tables: dict[str, Columns]) -> None:
    nouns = {"baseline": "baselines", "points": "points", "refined": "refined samples"}
    for stage, table in tables.items():
        status = table["status"]
        short = np.flatnonzero((status == Status.BEST_FOUND) & (table["message"] != ""))
        if len(short):
            count = f"{len(short):,} of {len(status):,} {nouns[stage]}"
            first = table["message"][short[0]]
            warnings.warn(f"At {count}, the proof fell short. {first}", stacklevel=4)
        failed = np.flatnonzero((status >= Status.UNCONVERGED) & (status != Status.PROVEN))
        if len(failed):
            worst = failed[status[failed].argmax()]
            warnings.warn(
                f"{len(failed):,} of {len(status):,} {nouns[stage]} have no certified "
                f"optimum. One is {Status(status[worst]).label}: "
                f"{table['message'][worst]}",
                stacklevel=4,
            )
