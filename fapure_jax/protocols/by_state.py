"""What a protocol does for each state."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fapure_jax.protocols.result import Result


def state_rows(result: Result, labels: Sequence[str] | None = None) -> list[dict[str, Any]]:
    """Each state's fidelity, beside what it would be with no protocol at all.

    Under an `any_of` there is a row for each state and entry. A protocol that may fail adds each
    state's success, and a worst case its weights.
    """
    instance, fidelities = result.task.instance(None, 1), result.by_state
    weights, unpurified = instance.weights, [math.nan] * len(instance.weights)
    if instance.noisy is not None and instance.noisy.shape[-1] == instance.targets.shape[-1]:
        unpurified = np.clip(instance.unpurified_by_group()[instance.best_group()], 0, 1)
    columns: dict[str, Any] = {"weight": weights, "unpurified": unpurified, "fidelity": fidelities}
    if fidelities is None:
        average = {"weight": 1, "unpurified": weights @ unpurified, "fidelity": result.fidelity}
        return [{"label": "average"} | {name: float(value) for name, value in average.items()}]
    labels = labels or [str(number + 1) for number in range(fidelities.shape[-1])]
    if fidelities.ndim > 1:
        labels = [f"{label}, noise {k + 1}" for k in range(len(fidelities)) for label in labels]
    if result.success < 1 and len(labels) > 1:
        columns["success"] = result.success_by_state
    if result.worst_weights is not None:
        columns["worst_weight"] = result.worst_weights
    rows = np.array([np.ravel(column) for column in columns.values()], float).T.tolist()
    return [
        {"label": label} | dict(zip(columns, row, strict=True))
        for label, row in zip(labels, rows, strict=True)
    ]
