"""The commands on saved results: `verify` and `export`."""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fapure_jax.cli.options import output_file, require_distinct, whole
from fapure_jax.cli.output import emit, table
from fapure_jax.cli.parser import one_of
from fapure_jax.conventions import canonical
from fapure_sdp.errors import InputError, VerificationError
from fapure_sdp.records.rigorous import ASSUMPTION
from fapure_sdp.tolerances import RECOMPUTED

if TYPE_CHECKING:
    from fapure_sdp.records.verify import Verified

_PARTS = (
    "post",
    "pre",
    "pre-a",
    "pre-b",
    "encoder",
    "memory",
    "superchannel",
    "alice",
    "bob",
    "rule",
)
_ARRAYS = (".npy", ".npz", ".mat", ".json")
# The suffixes that each format may be written under.
_FORMATS: dict[str, tuple[str, ...]] = dict.fromkeys(("kraus", "choi", "stinespring"), _ARRAYS)
_FORMATS |= dict.fromkeys(("qiskit", "qutip"), (".npy",))
_FORMATS |= dict.fromkeys(("qasm", "qasm3"), (".qasm", ".qasm3", ".txt"))


def add_commands(commands: Any) -> None:
    """Add `verify` and `export`."""
    parser = commands.add_parser(
        "verify",
        help="recheck a saved result without solving",
        description="Recompute a saved result's bounds from its task and its certificate, in\n"
        "floating point, without JAX or a solver. Exits with 1 if they are not the saved ones.\n"
        "A small protocol is also checked on its full matrices, without the symmetry reductions.",
    )
    parser.add_argument("file", help="a file written by --save")
    about = "also prove the bounds with every rounding enclosed; needs python-flint"
    parser.add_argument("--rigorous", action="store_true", help=about)
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(run=_verify)

    parser = commands.add_parser(
        "export",
        help="write a saved protocol as matrices or as a circuit",
        description="Write one part of a saved protocol for other software.",
        epilog="example:\n  fapure export result.npz --format qasm --out post.qasm",
    )
    add = parser.add_argument
    add("file", help="a file written by --save")
    add("--out", required=True, type=output_file, help=".npy, .npz, .mat, .json or .qasm")
    add("--format", **one_of("format", _FORMATS), help="default: kraus, or qasm for a .qasm file")
    about = "default: what acts after the noise. A per_copy has pre-1, pre-2, ..."
    add("--part", type=canonical, metavar="|".join(_PARTS), help=about)
    add("--name", help="which result, if the file holds several")
    about = "alice's or bob's program with no verdict, which --part rule then gives"
    add("--post-select", action="store_true", help=about)
    add("--plan", type=whole, metavar="N", help="with that, which plan, if a coin chooses one")
    add("--seed", type=whole, metavar="N", help="with that, fixes the twirls of bbpssw")
    add("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(run=_export)


def _verify(args: argparse.Namespace) -> None:
    from fapure_jax.io.verify import verify

    try:
        results = verify(args.file, rigorous=args.rigorous, progress=not args.quiet)
    except VerificationError as error:
        if args.json:
            emit(args, {"verified": False, "error": str(error)}, "")
        raise
    rows = [["name", "protocol", "copies", "fidelity", "upper", "status", "independent"]]
    for name, r in results.items():
        numbers = f"{r.copies:,}", f"{r.fidelity:.10f}", f"{r.upper:.10f}"
        rows.append([name, r.protocol, *numbers, r.status, ", ".join(r.independent) or "neither"])
    found = {k: r._asdict() | {"independent": list(r.independent)} for k, r in results.items()}
    if any(r.family_upper is not None for r in results.values()):
        rows[0].append("family_upper")
        for row, (name, r) in zip(rows[1:], results.items(), strict=True):
            row.append("" if r.family_upper is None else f"{r.family_upper:.10f}")
            found[name]["family_upper"] = r.family_upper
    rows = [row[len(results) == 1 :] for row in rows]
    headline = "Verified: the certificates give the saved bounds, "
    headline += f"to {RECOMPUTED:g} in floating point."
    if widened := [name for name, r in results.items() if r.widened]:
        headline = "Verified: the certificates give these bounds, which are wider than those saved."
    for name in widened:
        found[name]["widened"] = True
    note = "independent: what was also confirmed to 1e-9 without the solver's reductions."
    if any(not {"fidelity", "upper"} <= set(r.independent) for r in results.values()):
        note += "\nA bound that is not listed there was not so checked: it rests on them."
    summary: dict[str, object] = {"verified": True, "results": found}
    if "assisted" in results and (count := results["assisted"].copies_range):
        summary["copies_range"] = list(count)
        note += f"\ncrossover: {count.describe()}."
    if args.rigorous:
        note += f"\n\n{_rigorous_text(results)}"
        summary["assumes"] = ASSUMPTION
        for name, r in results.items():
            found[name] |= {"rigorous": list(r.rigorous), "enclosure": r.enclosure}
            found[name]["unproven"] = dict(r.unproven)
            summary |= {"rigorous_range": list(r.rigorous_range)} if r.rigorous_range else {}
    emit(args, summary, f"{headline}\n{table(rows)}\n{note}")


def _rigorous_text(results: Mapping[str, "Verified"]) -> str:
    """The enclosures of a rigorous check, with what it assumes and what it left unproven."""
    rows = [["name", "enclosure", "rigorous"]]
    rows += [[k, str(r.enclosure), ", ".join(r.rigorous) or "neither"] for k, r in results.items()]
    lines = [f"With every rounding enclosed, assuming that {ASSUMPTION}:"]
    lines.append(table([row[len(results) == 1 :] for row in rows]))
    for name, r in results.items():
        where = f" of {name}" if len(results) > 1 else ""
        lines += [f"{bound}{where} is not proven: {why}." for bound, why in r.unproven.items()]
        if r.family_upper is not None:
            lines.append(f"family_upper{where} is checked only in floating point.")
    if "assisted" in results and (count := results["assisted"].rigorous_range):
        lines.append(f"rigorous crossover, for the saved pre-processing: {count.describe()}.")
    return "\n".join(lines)


def _export(args: argparse.Namespace) -> None:
    suffix = args.out.suffix.lower()
    form = args.format or {".qasm": "qasm", ".qasm3": "qasm3"}.get(suffix, "kraus")
    if suffix not in _FORMATS[form]:
        raise InputError(f"For {form}, --out must end in one of {', '.join(_FORMATS[form])}.")
    require_distinct([args.file], [args.out])

    from fapure_jax.io.export import export, export_program, export_rule, parts_of
    from fapure_jax.io.saved import load_result

    parts = parts_of(load_result(args.file, args.name))
    part = args.part or list(parts)[-1]
    if part not in parts:
        raise InputError(f"This protocol has no part {part!r}. It has: {', '.join(parts)}.")
    form = "choi" if part == "superchannel" and args.format is None and form == "kraus" else form
    if part in ("alice", "bob") and args.format is None and suffix in _FORMATS["qasm3"]:
        form = "qasm3"
    if part in ("alice", "bob"):
        choice = {name: getattr(args, name) for name in ("post_select", "plan", "seed")}
        details = export_program(parts[part], form, args.out, **choice)
    elif args.post_select or (args.plan, args.seed) != (None, None):
        raise InputError("--post-select, --plan and --seed apply only to --part alice or bob.")
    elif part == "rule":
        form, details = "json", export_rule(parts[part], args.out)
    else:
        details = export(parts[part], form, args.out)
    lines = [f"Wrote {part} as {form} to {args.out}."]
    for name, value in details.items():
        lines += (
            [f"  {line}" for line in value]
            if name in ("qubits", "rule")
            else [f"  {name}: {value}"]
        )
    if others := [name for name in parts if name != part]:
        lines.append(f"The protocol also has, for --part: {', '.join(others)}.")
    summary = {"file": str(args.out), "part": part, "format": form, "parts": list(parts)}
    emit(args, summary | details, "\n".join(lines))
