"""The flags of the commands that solve. `runs` does their work."""

import argparse
from typing import Any

from fapure_jax.cli import options
from fapure_jax.cli.parser import Once
from fapure_jax.conventions import canonical
from fapure_sdp.limits import DEFAULT_PROOF_SOLVES

_COMMANDS = {
    "solve": (
        "find the best protocol of a class, with its certificate",
        "--states x:0.3,0.9 --noise amplitude-damping:survival=0.5 --copies 30",
    ),
    "optimize": (
        "search for the best pre-processing",
        "--states bb84 --noise amplitude-damping:error=0.3 --copies 2 --pre unitary",
    ),
    "crossover": (
        "count the copies that post-processing needs to match pre-processing",
        "--states x:0.3,0.5,0.7,0.9 --noise amplitude-damping:survival=0.05 --pre ry",
    ),
    "compare": (
        "tabulate every class of protocol",
        "--states bb84 --noise amplitude-damping:survival=0.5 --copies 2",
    ),
}


def add_commands(commands: Any) -> None:
    """Add `solve`, `optimize`, `crossover` and `compare`."""
    for name, (purpose, example) in _COMMANDS.items():
        notes = [options.TASK_HELP, options.PRE_HELP]
        notes += [] if name == "crossover" else [options.HARDWARE_HELP, options.PROTOCOL_HELP]
        parser = commands.add_parser(
            name,
            help=purpose,
            usage="%(prog)s --states SPEC --noise SPEC [options]",
            description=f"{purpose.capitalize()}.",
            epilog="\n".join([*notes, f"example:\n  fapure {name} {example}"]),
        )
        options.add_task_arguments(parser)
        _add_protocol_arguments(parser, name)
        options.add_solver_arguments(parser)
        add = options.add_output_arguments(parser).add_argument
        add("--save", type=options.result_file, metavar="FILE", help="save, for verify and export")
        add("--csv", type=options.output_file, metavar="FILE", help="write the table as CSV")
        add("--plot", type=options.picture_file, metavar="FILE", help="draw it (.png, .pdf, .svg)")
        if name in ("optimize", "crossover"):
            about = "draw the fidelity over the angles of --pre"
            add("--landscape", type=options.picture_file, metavar="FILE", help=about)
        parser.set_defaults(run=_run, command=name, landscape=None)


def _add_protocol_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    group = parser.add_argument_group("protocol")
    add = group.add_argument
    if command in ("solve", "optimize"):
        add("--protocol", type=canonical, default="postp", metavar="NAME", help="the class (postp)")
    if command == "solve":
        add("--time-limit", type=options.real, metavar="S", help="seconds after which to give up")
        for name, fault in (("gate", "each CNOT depolarises"), ("readout", "each bit is misread")):
            about = f"also run a local protocol where {fault} with this probability"
            add(f"--{name}-error", type=options.real, metavar="P", help=about)
    if command == "compare":
        add("--protocols", metavar="NAME,...", help="these classes, or all, however long they take")
        add("--seconds", type=options.real, default=60, help="otherwise, the time to spend (60)")
    copies = 2 if command == "compare" else 1
    which = "pre-processed" if command == "crossover" else "noisy"
    add(
        "--copies",
        type=options.whole,
        default=copies,
        metavar="N",
        help=f"{which} copies ({copies})",
    )
    add("--pre", action=Once, metavar="SPEC", help="what acts on each copy before the noise")
    add("--pre-b", action=Once, metavar="SPEC", help="Bob's pre-processing (default: like Alice's)")
    if command != "compare":
        add("--encoder", action=Once, metavar="FILE", help="a code or joint encoder, for postp")
    if command != "crossover":
        add("--start", action=Once, metavar="FILE", help="a code for the search to start from")
    options.add_options(group, of_searches=True)
    if command in ("optimize", "crossover"):
        add("--prove", type=options.real, metavar="GAP", help="bound the whole family, to this gap")
        about = f"the most solves of that proof ({DEFAULT_PROOF_SOLVES:,})"
        add("--max-solves", type=options.whole, metavar="N", help=about)
    if command == "crossover":
        add("--protocol", type=canonical, metavar="NAME", help="the class to match, such as ua")
        add("--inputs", type=options.whole, metavar="N", help="its clean copies (--copies)")
        about = "postp, or locc for the best local protocols found (postp)"
        add("--against", type=canonical, default="postp", metavar="NAME", help=about)
        about = "2 rules out more counts against locc, more slowly (1)"
        add("--level", type=options.whole, default=1, metavar="N", help=about)
        about = "where to give up (100,000; 8 against locc)"
        add("--max-copies", type=options.whole, metavar="N", help=about)
        about = "worst judges both sides by their worst state (average)"
        add("--objective", choices=("average", "worst"), default="average", help=about)
        add("--no-harm", action="store_true", help="no state may end below its unpurified copy")
        return
    several = "; several give a curve" if command == "solve" else ""
    add(
        "--success",
        type=options.reals,
        nargs="+",
        action="extend",
        metavar="P",
        help=f"the probability of success (1){several}",
    )
    options.add_options(group, of_searches=False)


def _run(args: argparse.Namespace) -> None:
    specs = [args.states, args.measured, args.pre, args.pre_b]
    specs += [vars(args).get("encoder"), vars(args).get("start")]
    specs += [vars(args).get("hardware"), vars(args).get("hardware_b")]
    specs += [*(args.noise or ()), *(args.noise_b or ())]
    options.require_distinct(specs, [args.save, args.csv, args.plot, args.landscape])

    from fapure_jax.cli import runs

    getattr(runs, f"run_{args.command}")(args)
