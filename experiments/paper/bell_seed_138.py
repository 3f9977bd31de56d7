"""The paper's table for one pair of random channels, drawn from seed 138."""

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
    run.table("seed-138", rows)
    legend(figure, axes, columns=3)
    run.plot("seed-138", figure)
