"""Regenerate the paper's tables and figures, and the results that go past it."""

import argparse
import importlib
import io
import sys
from collections.abc import Sequence
from pathlib import Path

import fapure_jax as fp
from experiments.run import PRESETS, Run

# The modules of `experiments.paper`, in the order in which they run.
EXPERIMENTS = (
    "global_hierarchy",
    "global_copies",
    "global_gaps",
    "global_crossovers",
    "worst_states",
    "global_extrapolations",
    "joint_encoders",
    "distributed_protocols",
    "distributed_noise_pairs",
    "distributed_angles",
    "distributed_improvement",
    "distributed_copies",
    "distributed_crossovers",
    "bell_maps",
    "bell_seed_138",
    "bell_monte_carlo",
    "bell_fine_search",
    "bell_channels",
    "local_protocols",
    "proven_rotations",
    "distributed_far_crossover",
    "cost_table",
)
FULL_ONLY = ("distributed_far_crossover",)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the chosen experiments. The exit status is 1 if any failed, and 2 for bad arguments."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # as standard error has it
    parser = _parser()
    options = parser.parse_args(arguments)
    offered = [name for name in EXPERIMENTS if options.preset == "full" or name not in FULL_ONLY]
    for name in options.only or ():
        if name not in offered:
            parser.error(f"{name} runs only with --preset full")
    if options.workers < 1:
        parser.error(f"--workers must be at least 1, got {options.workers}")
    root = options.out.expanduser() / options.preset
    try:
        root.mkdir(parents=True, exist_ok=True)
    except OSError as cause:
        parser.error(f"cannot write to {root}: {cause.strerror}")

    failed = []
    for name in offered:
        if options.only and name not in options.only:
            continue
        run = Run(options.preset, root / name, options.workers)
        if run.is_finished and not options.again:
            print(f"{name}: already finished", flush=True)
            continue
        print(f"{name}: running", flush=True)
        try:
            seconds = run.perform(importlib.import_module(f"experiments.paper.{name}").main)
        except (fp.FapureError, OSError) as error:
            print(f"{name}: failed. {error}", file=sys.stderr, flush=True)
            failed.append(name)
        except KeyboardInterrupt:
            print("Interrupted. The same command resumes.", file=sys.stderr)
            return 130
        else:
            print(f"{name}: finished in {seconds:.0f} s", flush=True)
    print(f"The results are in {root}." + (f" Failed: {', '.join(failed)}." if failed else ""))
    return 1 if failed else 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m experiments", description=__doc__, epilog=f"Names: {', '.join(EXPERIMENTS)}."
    )
    add = parser.add_argument
    add("--preset", choices=PRESETS, default="quick", help="coarse grids (default), or full ones")
    add(
        "--only",
        choices=EXPERIMENTS,
        nargs="+",
        action="extend",
        metavar="NAME",
        help="run only these experiments",
    )
    add(
        "--out",
        type=Path,
        default=Path("results"),
        metavar="DIR",
        help="write to DIR/PRESET/NAME (default: results)",
    )
    add("--workers", type=int, default=1, metavar="N", help="processes for each sweep (default: 1)")
    add("--again", action="store_true", help="redraw finished experiments, reusing saved solves")
    return parser
