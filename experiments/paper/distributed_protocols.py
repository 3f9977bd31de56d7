"""Protocols a to h for Φ+ against equal amplitude damping on both sides."""

from typing import Any

from experiments.drawing import SURVIVAL, legend, panels, zero_line
from experiments.intervals import side_by_side
from experiments.run import Run
from experiments.tasks import COARSE_SURVIVALS, FINE_SURVIVALS, ROTATIONS, damped_pair

ROTATED = {"pre": ROTATIONS, "optimize": True}
PAIRS = {"copies": 2, "tol": 1e-5}
PROTOCOLS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "a": ("no purification", "none", {}),
    "b": ("DEJMPS", "dejmps", {}),
    # At survival 0.95, c and d differ by less than 1e-7.
    "c": ("PPT post-processing", "postp", {"copies": 2, "tol": 1e-9}),
    "d": ("rotations, 1 copy", "none", ROTATED),
    "e": ("rotations and DEJMPS", "dejmps", ROTATED),
    "f": ("PPT ∩ NS", "ppt-ns", PAIRS),
    "g": ("PPT", "ppt", PAIRS),
    "h": ("NS", "ns", PAIRS),
}


def main(run: Run) -> None:
    over = {"survival": run.choose(quick=COARSE_SURVIVALS, full=FINE_SURVIVALS)}
    studies = {
        letter: run.sweep(letter, damped_pair(), protocol, over=over, **options)
        for letter, (_, protocol, options) in PROTOCOLS.items()
    }
    run.table("protocols", side_by_side(studies, "protocol"))
    if run.preset == "full":
        # With no PPT condition between Alice and Bob, f, g and h may simply prepare Φ+.
        classes = {"protocol": ["ppt-ns", "ppt", "ns"], "survival": [0.1, 0.5, 0.9]}
        run.sweep("as-written", damped_pair(), over=classes, as_written=True, **PAIRS)

    title = "Distributed purification of Φ+ under amplitude damping"
    figure, [[whole, detail]] = panels(title, 1, 2, x=SURVIVAL, y="fidelity", size=(4.4, 3.9))
    for letter, study in studies.items():
        # f and g coincide, since the input is fixed.
        style = "x:" if letter == "g" else ".-"
        label = f"{letter}: {PROTOCOLS[letter][0]}"
        [line] = whole.plot(study.survival, study.fidelity, style, label=label)
        if letter in "bcd":
            detail.plot(study.survival, study.gain, style, color=line.get_color())
    zero_line(detail)
    detail.set_ylabel("gain of b, c and d over a")
    legend(figure, whole)
    run.plot("protocols", figure)
