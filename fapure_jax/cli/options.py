"""The flags that several commands share, and what they come to."""

import argparse
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fapure_jax.cli.parser import Once, checked, one_of
from fapure_jax.conventions import (
    CONVENTIONS,
    FORMS,
    NOISE_FORMS,
    ORDERS,
    PARTS,
    STACKS,
    TRACES,
)
from fapure_jax.readers.numbers import parse_real, parse_whole
from fapure_jax.writing import require_writable
from fapure_sdp.errors import InputError
from fapure_sdp.families.catalogue import protocols_for
from fapure_sdp.families.options import OPTIONS
from fapure_sdp.physics.bell_gate import PLACEMENTS
from fapure_sdp.physics.channels import KINDS

if TYPE_CHECKING:
    from fapure_jax.readers.task_spec import LabelledTask

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
_OTHER_SUFFIXES = (".csv", ".txt", ".npy", ".mat", ".nc", ".qasm", ".pkl")

PROTOCOL_HELP = "".join(
    f"protocols of a {kind} task:\n"
    + "".join(f"  {name:<18}{entry.help}\n" for name, entry in protocols_for(distributed).items())
    for kind, distributed in (("global", False), ("distributed", True))
)
_NOISE_HELP = "\n  ".join(line for kind in KINDS.values() for line in kind.usage)

TASK_HELP = f"""\
states:
  x:0.3,0.9    the kets sqrt(x)|0> + sqrt(1-x)|1>
  bb84, haar   the four BB84 states; all pure states
  haar:K       all pure states of dimension K, for a code in uses of any noise
  phi+, phi-, psi+, psi-    a Bell state shared by Alice and Bob
  bell-pauli, bell-basis    all four of them
  FILE         .csv, .txt, .json, .npy, .npz or .mat

noise (A+B is A, and then B):
  {_NOISE_HELP}
  FILE         Kraus operators, or a Choi, chi, Pauli transfer or superoperator matrix

for --noise, --noise-b and --measured (the first also for --pre and --pre-b):
  per_copy(A; B; ...)             one for each copy, in order
  jointly(A)                      one on all copies together; '; copies=N' may follow A
  any_of(A; B; ...; weights=3,1)  one of these on every copy; the protocol is not told which
"""

PRE_HELP = """\
pre:
  ry, ry:0.4, unitary, channel    families that optimize and crossover search
  any noise or FILE               a fixed channel
"""

HARDWARE_HELP = """\
hardware:
  gate-error=0.01,readout-error=0.01:0.02,one-qubit-error=0.001,idle=NOISE,
  registers=3,max-gates=8,coupling=line    any of these, or a .toml or .json FILE of them
"""

real = checked(lambda text: parse_real(text, "it"))
whole = checked(lambda text: parse_whole(text, "it"))
output_file = checked(require_writable)


@checked
def reals(text: str) -> list[float]:
    """Numbers with commas between them."""
    return [parse_real(item, "each value") for item in text.split(",")]


@checked
def picture_file(text: str) -> Path:
    """A path at which a picture can be written."""
    if Path(text).suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError(f"{text!r} must end in one of {', '.join(PICTURE_SUFFIXES)}.")
    return require_writable(text)


@checked
def result_file(text: str) -> Path:
    """A path at which results can be saved, under a name that promises no other format."""
    if Path(text).suffix.lower() in (*PICTURE_SUFFIXES, *_OTHER_SUFFIXES):
        raise InputError(
            f"{text!r} would hold an .npz archive. Name it .npz or .json; for other formats "
            "there are --csv, --plot and 'fapure export'."
        )
    return require_writable(text)


def add_task_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that `task_from` reads."""
    add = parser.add_argument_group("task").add_argument
    add("--states", action=Once, required=True, metavar="SPEC", help="the states (see below)")
    add("--noise", action="append", metavar="SPEC", help="the noise; if repeated, each in turn")
    add("--noise-b", action="append", metavar="SPEC", help="Bob's noise (default: Alice's)")
    add("--measured", action=Once, metavar="FILE", help="density matrices, in place of --noise")
    add("--weights", type=reals, metavar="W,...", help="the states' relative probabilities")
    add("--distributed", action="store_true", help="Alice and Bob share the file's two-qubit kets")
    add(
        "--placement",
        **one_of("placement", PLACEMENTS),
        help="where Alice and Bob pre-process (default: before the entangling gate)",
    )
    add = parser.add_argument_group("how to read files").add_argument
    add("--noise-form", **one_of("form", NOISE_FORMS), help="what an unnamed array of noise is")
    add("--choi-order", **one_of("order", ORDERS), help="which system of a Choi matrix is first")
    add("--choi-trace", **one_of("trace", TRACES), help="the trace of a Choi matrix")
    add("--project", action="store_true", help="take the nearest channel, states or encoder")
    add("--states-form", **one_of("form", FORMS), help="what unnamed columns of states hold")
    add("--stack", **one_of("axis", STACKS), help="the axis that counts operators or states")
    add("--parts", **one_of("layout", PARTS), help="where real numbers hold the imaginary parts")
    add("--convention", **one_of("convention", CONVENTIONS), help="its signs, basis, qubit order")


def file_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options for every file that the command reads."""
    return {
        "noise_form": args.noise_form,
        "order": args.choi_order,
        "trace": args.choi_trace,
        "project": args.project,
        "form": args.states_form,
        "stack": args.stack,
        "parts": args.parts,
        "convention": args.convention,
    }


def task_from(args: argparse.Namespace) -> "LabelledTask":
    """The task that the flags describe, and its states' labels."""
    from fapure_jax.readers.task_spec import build_task

    return build_task(
        args.states,
        args.noise,
        noise_b=args.noise_b,
        measured=args.measured,
        weights=args.weights,
        distributed=args.distributed,
        placement=args.placement,
        options=file_options(args),
    )


def add_options(group: Any, *, of_searches: bool) -> None:
    """The flags of the options that steer a search, or of those that only some classes take."""
    for name, option in OPTIONS.items():
        if option.of_searches != of_searches:
            continue
        flag, default = f"--{name.replace('_', '-')}", option.default
        if name == "hardware":
            group.add_argument(flag, action=Once, metavar="SPEC", help=option.help)
            about = "Bob's hardware (default: like Alice's)"
            group.add_argument(f"{flag}-b", action=Once, metavar="SPEC", help=about)
        elif option.read is not None:
            group.add_argument(flag, type=real, metavar="F", help=option.help)
        elif option.choices:
            about = f"{option.help} ({default})"
            group.add_argument(flag, choices=option.choices, default=default, help=about)
        elif option.span is None:
            group.add_argument(flag, action="store_true", help=option.help)
        else:
            about = option.help + ("" if default is None else f" ({default})")
            group.add_argument(flag, type=int, default=default, metavar="N", help=about)


def settings_from(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `solve` that this command has flags for, but for `pre` and `success`."""
    names = "copies", "tol", "solver", "prove", "max_solves", *OPTIONS
    settings = {name: getattr(args, name) for name in names if name in args}
    if "hardware_b" in args:
        from fapure_jax.readers.hardware_spec import parse_nodes

        settings["hardware"] = parse_nodes(args.hardware, args.hardware_b)
    return settings


def add_solver_arguments(parser: argparse.ArgumentParser) -> None:
    """`--tol` and `--solver`."""
    add = parser.add_argument_group("solver").add_argument
    add("--tol", type=real, default=1e-8, help="the largest gap between the bounds (1e-8)")
    add("--solver", default="auto", help="auto, jax, or a cvxpy solver such as clarabel or scs")


def add_output_arguments(parser: argparse.ArgumentParser) -> Any:
    """`--json` and `--quiet`, in a group that is returned for further flags."""
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object")
    group.add_argument("--quiet", action="store_true", help="show no progress")
    return group


def require_distinct(inputs: Iterable[str | None], outputs: Iterable[Path | None]) -> None:
    """Refuse to write over a file that the command reads, or to write one file twice."""
    names = {
        part for spec in filter(None, inputs) for part in (spec, *re.split(r"\s*[+:;()]\s*", spec))
    }
    taken = {os.path.realpath(name) for name in names if os.path.isfile(name)}
    for path in filter(None, outputs):
        if os.path.realpath(path) in taken:
            raise InputError(f"Cannot write {path}: this command also reads or writes that file.")
        taken.add(os.path.realpath(path))
