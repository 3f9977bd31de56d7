"""The paper's table for one pair of random channels, drawn from seed 138."""

from typing import Any

import numpy as np

import fapure_jax as fp
from experiments.drawing import legend, panels
from experiments.run import Run
from experiments.tasks import bell_states

STATES = ("Φ+", "Φ−", "Ψ+", "Ψ−", "average")
# The table's columns: the protocol, its copies, whether the channels act, and the printed values.
COLUMNS = {
    "no purification": ("none", 1, False, (0.2575,) * 5),
    "PPT post-processing": ("postp", 2, False, (0.2575,) * 5),
    "random channels": ("none", 1, True, (0.2505, 0.2495, 0.2507, 0.2497, 0.2501)),
    "random channels and PPT": ("postp", 2, True, (0.2706, 0.3112, 0.2507, 0.2497, 0.2706)),
}


def main(run: Run) -> None:
    generator = np.random.default_rng(138)
    channels = fp.ChoiChannel.random(generator), fp.ChoiChannel.random(generator)
    task = bell_states("bell-basis", 0.1)
    title = "Bell states at p = 0.1, with the random channels of seed 138"
    figure, [[axes]] = panels(title, x="state", y="fidelity", size=(7, 4))
    rows = []
    for k, (name, (protocol, copies, is_drawn, printed)) in enumerate(COLUMNS.items()):
        pre = channels if is_drawn else None
        result = fp.solve(task, protocol, copies=copies, pre=pre, tol=1e-7)
        values = [*np.asarray(result.by_state).tolist(), result.fidelity]
        # Only the average is optimised, so only it has an upper bound.
        uppers = [None] * 4 + [result.upper]
        for state, value, upper, quoted in zip(STATES, values, uppers, printed, strict=True):
            case = {"protocol": name, "state": state}
            rows.append(case | {"fidelity": value, "upper": upper, "printed": quoted})
        places = np.arange(len(STATES)) + 0.2 * (k - 1.5)
        axes.plot(places, values, "o", markersize=8, label=name)
        label = "as printed in the paper" if k == len(COLUMNS) - 1 else None
        axes.plot(places, printed, "kx", label=label)
    axes.set_xticks(range(len(STATES)), STATES)
    real = fp.solve(with_conjugates(task, channels), "postp", copies=2, tol=1e-7)
    case = {"protocol": "random channels and real PPT maps", "state": "average"}
    rows.append(case | {"fidelity": real.fidelity, "upper": real.upper, "printed": None})
    run.table("seed-138", rows)
    legend(figure, axes, columns=3)
    run.plot("seed-138", figure)


def with_conjugates(task: fp.DistributedTask, channels: Any) -> fp.DistributedTask:
    """The noisy states and their conjugates. Their optimum is that of `task` over real maps."""

    def both(alice: Any, bob: Any) -> fp.Channel:
        return fp.Channel([np.kron(a, b) for a in alice.kraus() for b in bob.kraus()])

    # Its columns are the Bell states.
    gate = np.eye(4)[[0, 1, 3, 2]] @ np.kron([[1, 1], [1, -1]], np.eye(2)) / np.sqrt(2)
    circuit = fp.compose(both(*channels), fp.Channel([gate]), both(task.noise_a, task.noise_b))
    noisy = np.array([circuit(np.diag(ket)) for ket in np.eye(4)])
    return fp.DistributedTask.from_measured([*gate.T, *gate.T], [*noisy, *noisy.conj()])
