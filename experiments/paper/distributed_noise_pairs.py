"""DEJMPS with and without rotations, when Alice's qubit is damped and Bob's noise varies."""

import fapure_jax as fp
from experiments.drawing import ASSISTED, PLAIN, SURVIVAL, legend, panels
from experiments.run import Run
from experiments.tasks import COARSE_SURVIVALS, FINE_SURVIVALS, ROTATIONS, damped_pair

MODELS = {
    "bit flip": fp.bit_flip,
    "phase flip": fp.phase_flip,
    "depolarizing": fp.depolarizing,
    "amplitude damping": fp.amplitude_damping,
}


def main(run: Run) -> None:
    over = {
        "noise_b": {name: model(survival=1.0) for name, model in MODELS.items()},
        "survival": run.choose(quick=COARSE_SURVIVALS, full=FINE_SURVIVALS),
    }
    study = run.sweep(
        "dejmps",
        damped_pair(),
        "dejmps",
        over=over,
        pre=ROTATIONS,
        optimize=True,
        baseline="no-pre",
    )
    title = "DEJMPS when Alice's qubit is damped, with equal p on both sides"
    figure, grid = panels(title, 1, 4, x=SURVIVAL, y="fidelity given success", size=(2.8, 2.9))
    for axes, name in zip(grid[0], MODELS, strict=True):
        pair = study.sel(noise_b=name)
        axes.plot(pair.survival, pair.fidelity, ".-", color=ASSISTED, label="e: with rotations")
        axes.plot(pair.survival, pair.baseline, ".--", color=PLAIN, label="b: without")
        axes.set_title(f"Bob: {name}")
    legend(figure, grid[0, 0])
    run.plot("noise-pairs", figure)
