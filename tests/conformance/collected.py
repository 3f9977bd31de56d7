"""Every row: those of `table`, and those of each module here that is named `rows_…`."""

import importlib
from pathlib import Path

from tests.conformance import table

_MODULES = [
    table,
    *(
        importlib.import_module(f"tests.conformance.{path.stem}")
        for path in sorted(Path(__file__).parent.glob("rows_*.py"))
    ),
]
GLOBAL, DISTRIBUTED = (
    [case for module in _MODULES for case in getattr(module, kind, [])]
    for kind in ("GLOBAL", "DISTRIBUTED")
)
CASES = GLOBAL + DISTRIBUTED
