"""The description of a study: all that is needed to label its outcomes, and no physics."""

import hashlib
import json
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fapure_jax.studies.outcomes import Columns

BASELINES = {
    "none": "no purification: one noisy copy as it is",
    "no-pre": "no pre-processing: the same protocol, copies and success",
}


@dataclass(frozen=True)
class Plan:
    """JSON values that two runs share exactly when they are the same study.

    Attributes:
        axes: The labels along each axis, apart from the samples.
        baseline: What gains are measured from; a key of `BASELINES`.
        baseline_axes: The axes on which the baseline depends.
        settings: The states, the noise, the pre-processing and the options.
        samples: The random channels at each point of a Monte Carlo study; 0 in a sweep.
        refine: How many of them are refined.
    """

    axes: dict[str, list[Any]]
    baseline: str
    baseline_axes: list[str]
    settings: dict[str, Any]
    samples: int = 0
    refine: int = 0

    @property
    def kind(self) -> str:
        return "monte carlo" if self.samples else "sweep"

    def sizes(self, stage: str) -> dict[str, int]:
        """The length of each axis of the stage "baseline", "points" or "refined"."""
        sizes = {name: len(labels) for name, labels in self.axes.items()}
        if stage == "baseline":
            return {name: sizes[name] for name in self.baseline_axes}
        if stage == "refined":
            return sizes | {"rank": self.refine}
        return sizes | ({"sample": self.samples} if self.samples else {})

    def count(self, stage: str) -> int:
        return math.prod(self.sizes(stage).values())

    def best_samples(self, points: Columns) -> np.ndarray:
        """The samples to refine at each point of the grid, the highest fidelity first."""
        fidelity = points["fidelity"].reshape(*self.sizes("points").values())
        return np.argsort(-fidelity, kind="stable")[..., : self.refine]

    def identity(self, stage: str, tables: dict[str, Columns]) -> str:
        """A digest of all that decides the outcomes of a stage, given the stages before it."""
        chosen = self.best_samples(tables["points"]).tolist() if stage == "refined" else None
        text = json.dumps([asdict(self), list(self.axes), stage, chosen], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    @property
    def stages(self) -> tuple[str, ...]:
        return ("baseline", "points", "refined") if self.refine else ("baseline", "points")
