"""The commands `sweep`, `montecarlo` and `plot`."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from fapure_jax.cli import options
from fapure_jax.cli.output import emit
from fapure_jax.cli.parser import checked, one_of
from fapure_jax.conventions import canonical
from fapure_jax.writing import as_path
from fapure_sdp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_STUDY_FILE = """\
a study file:
  states = "x:0.3,0.9"
  noise = "amplitude-damping"
  protocol = "postp"

  [over]
  survival = {start = 0.1, stop = 0.9, points = 9}
  angle = {start = "-pi", stop = "pi", points = 41}
  copies = [1, 2]

The same command resumes a study that was stopped.
"""
_MONTE_CARLO_EXAMPLE = """\
example:
  fapure montecarlo --states bell-basis --noise depolarizing:survival=0.1 --out results/
"""


def add_commands(subparsers: Any) -> None:
    about = "solve every point of a grid"
    parser = subparsers.add_parser("sweep", help=about, description=about, epilog=_STUDY_FILE)
    parser.add_argument("file", metavar="STUDY.toml", help="the settings and the axes (see below)")
    _add_run_arguments(parser, needs_out=True)
    parser.set_defaults(run=_sweep)

    about = "count the gains and losses of random pre-processing"
    parser = subparsers.add_parser(
        "montecarlo",
        help=about,
        usage="%(prog)s --states SPEC --noise SPEC [options]",
        description=about,
        epilog="\n".join([options.TASK_HELP, options.PROTOCOL_HELP, _MONTE_CARLO_EXAMPLE]),
    )
    options.add_task_arguments(parser)
    _add_sampling_arguments(parser)
    options.add_solver_arguments(parser)
    _add_run_arguments(parser, needs_out=False)
    parser.set_defaults(run=_monte_carlo)

    about = "draw a study, finished or not"
    parser = subparsers.add_parser("plot", help=about, description=about)
    add = parser.add_argument
    add("directory", metavar="DIR", help="the directory of a sweep or a Monte Carlo study")
    add("--x", metavar="AXIS", help="the horizontal axis (default: the longest)")
    add("--y", metavar="AXIS", help="the vertical axis of the heat map (default: the next)")
    add("--kind", **one_of("kind", ("gain", "curves", "distribution")), help="draw only this")
    add("--out", type=options.picture_file, metavar="FILE", help="write one picture, not into DIR")
    options.add_output_arguments(parser)
    parser.set_defaults(run=_plot)


def _add_sampling_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("protocol")
    add = group.add_argument
    add("--protocol", type=canonical, default="postp", help="the protocol class (postp)")
    add("--copies", type=options.whole, default=2, metavar="N", help="the noisy copies (2)")
    add("--success", type=options.real, default=1.0, metavar="P", help="the success probability")
    options.add_options(group, of_searches=False)
    add = parser.add_argument_group("sampling").add_argument
    add("--samples", type=options.whole, default=1000, metavar="N", help="random channels (1000)")
    add("--seed", type=int, default=0, help="the seed of the random channels (0)")
    add("--sign-only", action="store_true", help="stop each solve once the gain's sign is certain")
    add("--refine", type=int, default=0, metavar="N", help="improve the best N by gradient ascent")
    add(
        "--baseline",
        **one_of("baseline", ("no-pre", "none")),
        default="no-pre",
        help="measure gains from the protocol without pre-processing, or from no purification",
    )
    add(
        "--over",
        type=_axis,
        action="append",
        default=[],
        metavar="AXIS=V,...",
        help="repeat for each value, as in survival=0.1,0.3 or success=0.1,1",
    )


def _add_run_arguments(parser: argparse.ArgumentParser, needs_out: bool) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--out", required=needs_out, metavar="DIR", help="keep the results here, and resume them")
    add("--workers", type=int, metavar="N", help="local processes (default: as many as pay)")
    add("--scheduler", metavar="ADDRESS", help="run on this dask.distributed scheduler")
    add("--chunk-size", type=int, metavar="N", help="points saved together (default: by speed)")
    options.add_output_arguments(parser)


@checked
def _axis(text: str) -> tuple[str, list[str]]:
    name, equals, values = text.partition("=")
    if not equals:
        raise InputError(f"write an axis as survival=0.1,0.3, got {text!r:.60}.")
    return canonical(name).replace("-", "_"), values.split(",")


def _sweep(args: argparse.Namespace) -> int:
    from fapure_jax.readers.study_file import read_study
    from fapure_jax.studies.sweep import sweep

    return _run(args, sweep, **read_study(args.file))


def _monte_carlo(args: argparse.Namespace) -> int:
    from fapure_jax.readers.study_axes import read_axes
    from fapure_jax.readers.study_file import ready_for_axes
    from fapure_jax.studies.monte_carlo import monte_carlo

    over = read_axes(dict(args.over), ())
    if len(over) < len(args.over):
        raise InputError("An axis is given twice. List all its values in one --over.")
    for name in over:
        if name.startswith(("noise", "states")):
            raise InputError(f"--over does not take {name}. Run one study for each.")
    if args.noise and len(args.noise) == 1:
        alice = ready_for_axes(args.noise[0], "", "_a", over)
        bob = [ready_for_axes(step, "", "_b", over) for step in args.noise_b or args.noise]
        args.noise, args.noise_b = [alice], bob if args.noise_b or bob != [alice] else None
    names = "protocol", "success", "samples", "sign_only", "refine", "baseline"
    settings = options.settings_from(args) | {name: getattr(args, name) for name in names}
    task = options.task_from(args).task
    return _run(args, monte_carlo, task=task, over=over, **settings)


def _run(args: argparse.Namespace, run: Callable[..., "xr.Dataset"], **arguments: Any) -> int:
    from fapure_jax.cli.study_report import as_text, has_failures, summarise

    arguments |= {name: getattr(args, name) for name in ("out", "workers", "chunk_size")}
    try:
        study = run(**arguments, client=args.scheduler, progress=not args.quiet)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("the same command resumes the study" if args.out else "") from None
    summary = summarise(study) | {"out": args.out}
    emit(args, summary, as_text(summary))
    return int(has_failures(study))


def _plot(args: argparse.Namespace) -> None:
    from fapure_jax.plots.figure import save_figure
    from fapure_jax.plots.studies import draw_study
    from fapure_jax.studies.load import load_study

    figures = draw_study(load_study(args.directory), args.x, args.y, args.kind)
    paths = {kind: as_path(args.directory) / f"{kind}.png" for kind in figures}
    if args.out:
        paths = {next(iter(figures)): args.out}
    for kind, path in paths.items():
        save_figure(figures[kind], path)
    written = {kind: str(path) for kind, path in paths.items()}
    emit(args, written, "\n".join(f"Wrote {path}" for path in written.values()))
