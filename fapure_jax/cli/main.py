"""The entry point: choose the command, run it, and turn any failure into one line."""

import os
import sys
import time
import warnings
from collections.abc import Sequence
from typing import Any

from fapure_jax import __version__
from fapure_jax.cli import saved, solving, studies
from fapure_jax.cli.cache import enable_compilation_cache
from fapure_jax.cli.output import STANDARD_OUTPUT, files_read
from fapure_jax.cli.parser import Parser
from fapure_jax.solvers.jobs import has_abandoned_work
from fapure_jax.text import one_line, write_any_text
from fapure_sdp.errors import FapureError, InputError, unknown_name

_DESCRIPTION = "Certified optima of forward-assisted quantum state purification."
_EPILOG = """\
example:
  fapure crossover --states x:0.3,0.5,0.7,0.9 --noise amplitude-damping:survival=0.05 --pre ry

'fapure COMMAND --help' lists a command's options.
Exit status: 0 for success, 2 for bad input, 1 for a failed solve or a failed verification.
"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status. `FAPURE_DEBUG=1` lets tracebacks through."""
    write_any_text()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            status = _run(list(sys.argv[1:] if argv is None else argv))
        except KeyboardInterrupt as stop:
            print(f"fapure: interrupted; {stop}".removesuffix("; "), file=sys.stderr)
            status = 130
        except BrokenPipeError:
            _drop_output()
            status = 141
        except Exception as error:
            if os.environ.get("FAPURE_DEBUG"):
                raise
            if getattr(error, "filename", None) == STANDARD_OUTPUT:
                _drop_output()
            print(f"fapure: error: {one_line(_explain(error))}", file=sys.stderr)
            status = 2 if isinstance(error, InputError) else 1
    if argv is None and has_abandoned_work():
        # A normal exit would wait for the native call that was given up.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    return status


def _drop_output() -> None:
    """Python would otherwise complain again as it flushes standard output on exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _run(words: list[str]) -> int:
    parser = Parser(prog="fapure", description=_DESCRIPTION, epilog=_EPILOG)
    parser.add_argument("--version", action="version", version=f"fapure {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (solving, studies, saved):
        module.add_commands(commands)
    if not words:
        parser.print_help(sys.stderr)
        return 2
    if words[0] == "help":
        words = [*words[1:2], "--help"]
    if words[0].startswith("-"):
        parser.refuse_unknown_flags(words[:1])
    elif words[0] in commands.choices:
        commands.choices[words[0]].refuse_unknown_flags(words[1:])
    else:
        raise unknown_name("command", words[0], commands.choices)
    args = parser.parse_args(words)
    args.began = time.monotonic()
    enable_compilation_cache()
    with files_read() as args.read:
        return args.run(args) or 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"fapure: warning: {one_line(message)}", file=sys.stderr)


def _explain(error: Exception) -> str:
    if isinstance(error, FapureError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Try fewer copies."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return f"Unexpected {type(error).__name__}: {error!s:.300} (FAPURE_DEBUG=1 shows where.)"
