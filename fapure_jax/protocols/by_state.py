"""What a protocol does for each state."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fapure_jax.protocols.result import Result


def state_rows(result: Result, labels: Sequence[str] | None = None) -> list[dict[str, Any]]:
    """Each state's fidelity, beside what it would be with no protocol at all."""
    instance, fidelities = result.task.instance(None, 1), result.by_state
    weights, unpurified = instance.weights, [math.nan] * len(instance.weights)
    if instance.noisy.shape[-1] == instance.targets.shape[-1]:
        unpurified = np.clip(instance.unpurified(), 0, 1)
    if fidelities is None:
        labels, fidelities = ["average"], [result.fidelity]
        weights, unpurified = [1.0], [np.dot(weights, unpurified)]
    labels = labels or [str(number + 1) for number in range(len(weights))]
    return [
        {"label": label, "weight": float(w), "unpurified": float(before), "fidelity": float(after)}
        for label, w, before, after in zip(labels, weights, unpurified, fidelities, strict=True)
    ]
