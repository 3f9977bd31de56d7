"""What `solve` and `optimize` return."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from fapure_jax.protocols.problem import Problem, Settings
from fapure_jax.protocols.registry import protocol_class
from fapure_jax.protocols.task import Task
from fapure_sdp.checks import Certificate
from fapure_sdp.limits import count_copies


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A protocol, the fidelity that it attains, and a bound that its class cannot exceed.

    Attributes:
        fidelity: The average fidelity of the returned protocol, given success.
        upper: No protocol of the class does better under the pre-processing `pre`.
        status: "optimal" if the gap is within `tol`. "best found" after a search, over
            pre-processing or by see-saw, which may have missed a better point.
        solver: The solver that ran.
        success: The average success probability.
        certificate: The primal and dual points behind the two bounds.
    """

    fidelity: float
    upper: float
    status: str
    solver: str
    success: float
    task: Task
    pre: Any
    settings: Settings
    certificate: Certificate

    @property
    def gap(self) -> float:
        return self.upper - self.fidelity

    @property
    def protocol(self) -> str:
        return self.settings.protocol

    @property
    def copies(self) -> int:
        return self.settings.copies

    @property
    def tol(self) -> float:
        return self.settings.tol

    @functools.cached_property
    def _parts(self) -> dict[str, Any]:
        implementation = protocol_class(self.task, self.protocol)
        chosen = "success" in implementation.options and self.success < 1
        success = np.asarray(self.success) if chosen else None
        problem = Problem(self.task, self.pre, success, self.settings)
        return implementation.realise(problem, self.certificate)

    @property
    def post(self) -> Any:
        """The map after the noise, with `.choi()` and `.kraus()`; `None` in a superchannel."""
        return self._parts.get("post")

    decoder = post

    @property
    def encoder(self) -> Any:
        """The joint channel on all copies before the noise, if the class has one."""
        return self._parts.get("encoder")

    @property
    def memory(self) -> Any:
        """What links encoder and decoder, if anything: a channel, or a shared state."""
        return self._parts.get("memory")

    @property
    def superchannel(self) -> Any:
        """For "ppt", "ns" and "ppt-ns": the superchannel, with `.choi()` and `.systems`."""
        return self._parts.get("superchannel")

    @property
    def by_state(self) -> np.ndarray | None:
        """The fidelity of each state of a finite ensemble, given success on that state."""
        if getattr(self.task, "states", ()) is None:
            return None
        values = self._parts.get("by_state")
        return None if values is None else np.clip(np.asarray(values), 0, 1)

    def summary(self) -> dict[str, Any]:
        """The result's numbers and settings, as JSON values."""
        fields = {name: getattr(self, name) for name in _SUMMARY}
        return fields | {"pre": _describe(self.pre), "settings": dataclasses.asdict(self.settings)}

    def __repr__(self) -> str:
        rows = {
            "fidelity": f"{self.fidelity:.10f}",
            "upper": f"{self.upper:.10f}  (gap {self.gap:.1e})",
            "success": f"{self.success:.6g}" if self.success < 1 else None,
            "pre": self.pre,
            "status": self.status + ("" if self.status == "optimal" else _SEARCH_CAVEAT),
            "solver": self.solver,
        }
        lines = [f"  {name:<9}{value}" for name, value in rows.items() if value is not None]
        return "\n".join([f"Result: {self.protocol!r}, {count_copies(self.copies)}", *lines])


_SUMMARY = ("protocol", "copies", "fidelity", "upper", "gap", "success", "status", "solver", "tol")
_SEARCH_CAVEAT = " (by a search; not proven to be the global optimum)"


def _describe(pre: Any) -> Any:
    if pre is None:
        return None
    if isinstance(pre, tuple):
        return [_describe(side) for side in pre]
    description: dict[str, Any] = {"kind": type(pre).__name__}
    for name in ("angle", "angles", "survival"):
        if hasattr(pre, name):
            return description | {name: np.asarray(getattr(pre, name)).tolist()}
    choi = np.asarray(pre.choi())
    return description | {"choi": {"real": np.real(choi).tolist(), "imag": np.imag(choi).tolist()}}
