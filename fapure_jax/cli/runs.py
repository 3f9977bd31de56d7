"""What `solve`, `optimize`, `crossover` and `compare` do. Importing this imports JAX."""

import argparse
import contextlib
import re
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from fapure_jax.cli.options import file_options, settings_from, task_from
from fapure_jax.cli.output import emit, table
from fapure_jax.conventions import canonical
from fapure_jax.io.saved import save_result
from fapure_jax.progress import progress_bar
from fapure_jax.protocols.by_state import state_rows
from fapure_jax.protocols.result import Result, family_of
from fapure_jax.protocols.task import Task
from fapure_jax.readers.encoder_file import parse_encoder
from fapure_jax.readers.specs import FAMILIES, warn_unless_searched
from fapure_jax.readers.task_spec import build_pre
from fapure_jax.runtime import as_probability
from fapure_jax.search.compare import compare, success_curve
from fapure_jax.search.crossover import crossover
from fapure_jax.search.optimize import optimize
from fapure_jax.search.proving.landscape import require_angles
from fapure_jax.search.solve import solve
from fapure_jax.text import csv_text
from fapure_jax.writing import write_text
from fapure_sdp.arguments import as_time_limit
from fapure_sdp.errors import InputError
from fapure_sdp.families.catalogue import protocols_for
from fapure_sdp.families.options import Settings
from fapure_sdp.watch import watching

Rows = list[dict[str, Any]]

_MOST_STATES_PRINTED = 20


def run_solve(args: argparse.Namespace) -> None:
    task, labels = task_from(args)
    arguments, successes = _arguments(args, task), _successes(args, several=True)
    arguments["progress"], limit = not args.quiet, watching(_seconds_left(args))
    if len(successes) == 1:
        with limit:
            result = solve(task, args.protocol, success=successes[0], **arguments)
        _report_result(args, result, labels)
        return
    with limit:
        results = success_curve(task, successes, protocol=args.protocol, **arguments)
    named = {f"{result.least_success:.12g}": result for result in results}
    with _saved_first(args, named):
        asked = ["least_success"] if family_of(results[0]).may_exceed_success else []
        rows = _rows(results, *asked, "success", "fidelity", "upper", "status")
        if args.hardware or args.hardware_b:
            for row, result in zip(rows, results, strict=True):
                row["pairs_per_output"] = result.pairs_per_output
        if args.level > 1:
            for row, result in zip(rows, results, strict=True):
                row["level_1_upper"] = result.upper_by_level[1]
        emit(args, {"curve": [result.summary() for result in results]}, _table(rows))
    _write(args, named, rows, lambda plots: plots.plot_success(results))


def run_optimize(args: argparse.Namespace) -> None:
    task, labels = task_from(args)
    [success], arguments = _successes(args), _arguments(args, task)
    result = optimize(task, args.protocol, success=success, progress=not args.quiet, **arguments)
    _report_result(args, result, labels)


def run_crossover(args: argparse.Namespace) -> None:
    task = task_from(args).task
    arguments = _arguments(args, task)
    arguments["protocol"] = args.protocol
    arguments["against"] = args.against
    found = crossover(task, max_copies=args.max_copies, progress=not args.quiet, **arguments)
    with _saved_first(args, found):
        emit(args, found.summary(), found)
    rows = _rows([found.assisted, *found.curve], "protocol", "copies", "fidelity", "upper")
    rows = [{"assisted": index == 0} | row for index, row in enumerate(rows)]
    _write(args, found, rows, lambda plots: plots.plot_crossover(found))


def run_compare(args: argparse.Namespace) -> None:
    task = task_from(args).task
    names = args.protocols and [canonical(name) for name in args.protocols.split(",")]
    found = compare(
        task,
        protocols="all" if names == ["all"] else names,
        seconds=args.seconds,
        success=_successes(args)[0],
        progress=not args.quiet,
        **_arguments(args, task),
    )
    with _saved_first(args, found):
        # The library's advice names its own arguments.
        text, slow = re.subn(r"(?m)(would not finish within \S+ s).*$", r"\1", str(found))
        if slow:
            text += "\nTo run those too, pass --protocols all, or name them, or raise --seconds."
        emit(args, found.summary(), text)
    columns = "protocol", "copies", "fidelity", "upper", "success", "status"
    rows = _rows(list(found.results.values()), *columns)
    rows = [row | {"gain": found.gain(row["protocol"])} for row in rows]
    _write(args, found, rows, lambda plots: plots.plot_comparison(found))


def _arguments(args: argparse.Namespace, task: Task) -> dict[str, Any]:
    """The keywords that the command's flags give to its function."""
    given = {}
    if args.command in ("solve", "compare"):
        warn_unless_searched([args.pre, args.pre_b], "Use optimize")
    elif args.pre is args.pre_b is None and not _is_joint(args):
        raise InputError(f"{args.command} needs --pre: one of {', '.join(FAMILIES)}.")
    pre = build_pre(task, args.pre, args.pre_b, options=file_options(args))
    if args.landscape:
        require_angles(task, task.check_pre(pre), Settings(args.protocol or "postp"))
    for name in ("encoder", "start"):
        if vars(args).get(name) is not None:
            given[name] = parse_encoder(vars(args)[name], options=file_options(args))
    return given | settings_from(args) | {"pre": pre}


def _seconds_left(args: argparse.Namespace) -> float | None:
    """Of `--time-limit`. Importing JAX and reading the task count, for up to a quarter of it."""
    limit = as_time_limit(args.time_limit)
    return limit and max(limit - (time.monotonic() - args.began), 0.75 * limit)


def _is_joint(args: argparse.Namespace) -> bool:
    """Whether a crossover has a joint encoder to match, and so needs no `--pre`."""
    return args.command == "crossover" and bool(args.protocol or args.encoder)


def _successes(args: argparse.Namespace, several: bool = False) -> list[float]:
    successes = [value for group in args.success or [[1.0]] for value in group]
    if len(successes) > 1 and not several:
        raise InputError(f"{args.command} takes one value of --success; solve takes several.")
    local = [name for name, entry in protocols_for(True).items() if entry.family.is_local]
    if _errors(args) and (len(successes) > 1 or args.protocol not in local):
        raise InputError(
            f"--gate-error and --readout-error take one local protocol: {', '.join(local)}."
        )
    return successes


def _errors(args: argparse.Namespace) -> dict[str, float]:
    given = {name: getattr(args, name, None) for name in ("gate_error", "readout_error")}
    return {name: float(as_probability(v, name)) for name, v in given.items() if v is not None}


def _report_result(args: argparse.Namespace, result: Result, labels: Sequence[str] | None) -> None:
    with _saved_first(args, result):
        rows = _print_result(args, result, labels)
    if result.settings.target_fidelity is None:
        _write(args, result, rows, lambda plots: plots.plot_states(result, rows))
    else:
        _write(args, result, rows, lambda _: _cost_figure(result))


def _cost_figure(result: Result) -> Any:
    from fapure_jax.plots.cost import plot_cost

    return plot_cost([result])


def _print_result(args: argparse.Namespace, result: Result, labels: Sequence[str] | None) -> Rows:
    rows, text = state_rows(result, labels), str(result)
    if 1 < len(rows) <= _MOST_STATES_PRINTED:
        text += f"\n\n{_table(rows)}"
    elif len(rows) > 1 and not args.csv:
        text += f"\n--csv FILE lists the fidelity of each of the {len(rows):,} states."
    finite = result.by_state is not None
    summary = result.summary()
    if errors := _errors(args):
        faulty = result.under_errors(**errors)
        summary["under_errors"] = errors | faulty._asdict()
        text += (
            f"\nUnder these errors: fidelity {faulty.fidelity:.10f}, success {faulty.success:.6g}"
        )
    emit(args, summary | {"states": rows if finite else None}, text)
    return rows


def _rows(results: Sequence[Result], *names: str) -> Rows:
    return [{name: getattr(result, name) for name in names} for result in results]


def _table(rows: Rows) -> str:
    formats = {"weight": ".4g", "success": ".6g", "least_success": ".6g", "label": "", "status": ""}
    cells = [[format(v, formats.get(name, ".10f")) for name, v in row.items()] for row in rows]
    return table([list(rows[0]), *cells])


@contextlib.contextmanager
def _saved_first(args: argparse.Namespace, saved: Any) -> Iterator[None]:
    """Write `--save` before a step that may fail. If the disk is full, the numbers still print."""
    try:
        if args.save:
            save_result(saved, args.save)
    except Exception as failure:
        try:
            yield
        finally:
            raise failure from None
    yield


def _write(args: argparse.Namespace, saved: Any, rows: Rows, draw: Callable[[Any], Any]) -> None:
    """The tables and pictures that were asked for."""
    if args.csv:
        write_text(args.csv, csv_text([list(rows[0]), *(list(row.values()) for row in rows)]))
    if args.plot:
        from fapure_jax.plots import figure, results

        figure.save_figure(draw(results), args.plot)
    if args.landscape:
        from fapure_jax.plots import figure, landscape

        with progress_bar("drawing", None, not args.quiet):
            picture = landscape.plot_landscape(getattr(saved, "assisted", saved))
        figure.save_figure(picture, args.landscape)
