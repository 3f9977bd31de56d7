"""The studies in `saved/`, each whole and stopped halfway: `python -m tests.studies.stored DIR`.

They stand for the directories that users hold. Version 0.1.0 wrote them, and they are never
written again. A study with a new setting or axis gets new directories.
"""

import contextlib
import functools
import sys
from pathlib import Path
from unittest import mock

import numpy as np

import fapure_jax as fp
from fapure_jax.cli.main import main
from fapure_jax.studies.store import Store

SAVED = Path(__file__).parent / "saved"
RUN = {"workers": 1, "progress": False}
DAMPING = fp.amplitude_damping(survival=0.5)
KETS = np.array([[1, 0], [0.6, 0.8j], [0.8, 0.36 + 0.48j]])


def sweep(out, chunk_size):
    task = fp.GlobalTask(fp.x_states([0.3, 0.9]), DAMPING)
    over = {"survival": [0.1, 0.5], "angle": [0, -1.2], "copies": [1, 3]}
    fp.sweep(task, "postp", over=over, out=out, chunk_size=chunk_size, **RUN)


def sweep_with_options(out, chunk_size):
    """Complex states, labelled axes, and options that only some of the protocols take."""
    noise = {
        "kraus": fp.Channel(np.diag([1, 0.6 + 0.8j]) @ DAMPING.kraus()),
        "pauli": fp.pauli_channel(x=0.05, y=0.1, z=0.15),
    }
    fp.sweep(
        fp.GlobalTask(KETS, DAMPING, weights=[3, 2, 1]),
        over={"protocol": ["prep", "ns", "fca"], "noise": noise},
        pre=fp.Unitary([0.3, -0.2, 0.5]),
        baseline="no-pre",
        solver="clarabel",
        tol=1e-6,
        memory=3,
        starts=1,
        seed=7,
        out=out,
        chunk_size=chunk_size,
        **RUN,
    )


def distributed_sweep(out, chunk_size):
    task = fp.DistributedTask(DAMPING, fp.depolarizing(error=0.1), targets="bell-basis")
    over = {"protocol": ["none", "dejmps"], "angle_a": [0, 0.4], "error_b": [0.1, 0.3]}
    fp.sweep(task, over=over, copies=2, out=out, chunk_size=chunk_size, **RUN)


def monte_carlo(out, chunk_size):
    task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.bit_flip(survival=0.3))
    options = {"samples": 4, "seed": 5, "refine": 1, "over": {"survival": [0.3, 0.8]}}
    fp.monte_carlo(task, "none", **options, out=out, chunk_size=chunk_size, **RUN)


def command(words, out, chunk_size):
    run = ["--out", out, "--chunk-size", chunk_size, "--workers", 1, "--quiet"]
    main([str(word) for word in (*words, *run)])


STUDIES = {
    "sweep": sweep,
    "options": sweep_with_options,
    "distributed": distributed_sweep,
    "monte-carlo": monte_carlo,
    "global-file": functools.partial(command, ["sweep", SAVED / "global.toml"]),
    "distributed-file": functools.partial(command, ["sweep", SAVED / "distributed.toml"]),
    "monte-carlo-command": functools.partial(
        command,
        [
            *("montecarlo", "--states", "bell-basis", "--noise", "depolarizing:survival=0.6"),
            *("--copies", 1, "--success", 0.5, "--samples", 4, "--sign-only"),
            *("--solver", "clarabel", "--tol", 1e-6),
        ],
    ),
}


def stop_halfway(study, out):
    """Run a study, and press Ctrl-C once half of its points are saved."""
    write, saved = Store.write, []

    def interrupted(store, stage, identity, points, outcomes):
        write(store, stage, identity, points, outcomes)
        saved.extend(points if stage == "points" else [])
        if 2 * len(saved) >= store.plan.count("points"):
            raise KeyboardInterrupt

    with mock.patch.object(Store, "write", interrupted), contextlib.suppress(KeyboardInterrupt):
        study(out, 2)


if __name__ == "__main__":
    for name in sys.argv[2:] or STUDIES:
        STUDIES[name](Path(sys.argv[1], name, "finished"), 100)
        stop_halfway(STUDIES[name], Path(sys.argv[1], name, "halted"))
