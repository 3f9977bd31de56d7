"""`python -m fapure_jax` is the `fapure` command."""

import sys

from fapure_jax.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
