"""Install each peer in its own virtual environment: `python -m experiments.benchmarks.peers`."""

import argparse
import os
import subprocess
import sys
import venv
from pathlib import Path

from experiments.benchmarks.model import RELEASE

ROOT = Path(__file__).resolve().parents[2]
RELEASE_COMMIT = "ef72533d9db668479a8fe6ec560db04226b7d122"
REQUIREMENTS = {
    "sdpa": ["cvxpy>=1.9.2", "sdpa-python"],
    "qics": ["cvxpy>=1.9.2", "qics"],
    "cvxpylayers": ["cvxpylayers[jax]"],
    RELEASE: [f"git+{ROOT.as_uri()}@{RELEASE_COMMIT}"],
}


def add_peers_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--peers",
        type=Path,
        default=os.environ.get("FAPURE_PEERS", ROOT / "results" / "peers"),
        metavar="DIR",
        help="the folder of the peers' environments (default: $FAPURE_PEERS, or results/peers)",
    )


def interpreter(peers: Path, peer: str | None) -> Path:
    """The Python of a peer's environment, or our own."""
    return Path(sys.executable) if peer is None else peers.absolute() / peer / "bin" / "python"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add_peers_option(parser)
    peers, failed = parser.parse_args().peers, []
    for peer, requirements in REQUIREMENTS.items():
        venv.create(peers / peer, with_pip=True, symlinks=True)
        command = [interpreter(peers, peer), "-m", "pip", "install", "--quiet", *requirements]
        if subprocess.run(command, check=False).returncode:
            failed.append(peer)
    print(f"Could not install {', '.join(failed)}." if failed else f"The peers are in {peers}.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
