"""What `solve` and `optimize` return."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from fapure_jax.protocols import code_figures
from fapure_jax.protocols.local_parts import LocalParts
from fapure_jax.protocols.task import Pre, Task, by_alternative
from fapure_jax.quantum.channel import Operation
from fapure_jax.quantum.returned_maps import as_operation
from fapure_jax.text import html_table
from fapure_sdp.circuits.hardware import describe
from fapure_sdp.families.catalogue import find_protocol
from fapure_sdp.families.enclosing import missing_level, restore_bound
from fapure_sdp.families.interface import Certificate, Family, Program, Question, as_chance
from fapure_sdp.families.maps import Map, Maps, Superchannel
from fapure_sdp.families.options import Settings
from fapure_sdp.families.running import run
from fapure_sdp.limits import count_copies
from fapure_sdp.physics.arrangement import Arrangement
from fapure_sdp.physics.setup import Setup
from fapure_sdp.proofs.proof import FamilyProof
from fapure_sdp.records.verify import program_of
from fapure_sdp.tolerances import BOUND_RESOLUTION


@dataclass(frozen=True, eq=False, repr=False)
class Result(LocalParts):
    """A protocol, the fidelity that it attains, and a bound that its class cannot exceed.

    Attributes:
        fidelity: The fidelity of the returned protocol, given success: the average, or with
            `objective="worst"` the least.
        upper: No protocol of the class does better under the pre-processing `pre`.
        status: "optimal" if the gap is within `tol`. "best found" after a search, over
            pre-processing or by see-saw, which may have missed a better point. "proven" if no
            member of the searched family does better by more than the gap `prove`.
        solver: The solver that ran.
        success: The average success probability; with `objective="worst"`, that of every state.
        certificate: The primal and dual points behind the two bounds.
        proof: After a search with `prove`, the certificates behind `family_upper`.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
        >>> result = fp.solve(task, "postp", copies=2)
        >>> result.status, result.gap <= 1e-8, result.post.choi().shape
        ('optimal', True, (8, 8))
    """

    fidelity: float
    upper: float
    status: str
    solver: str
    success: float
    task: Task
    pre: Pre
    settings: Settings
    certificate: Certificate
    proof: FamilyProof | None = None

    @property
    def family_upper(self) -> float | None:
        """No protocol of the class does better after any member of the family of `pre`.

        It is `None` unless the search was given `prove`.
        """
        return None if self.proof is None else self.proof.upper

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

    @property
    def least_success(self) -> float:
        """The success probability at which `upper` holds. A local protocol may exceed it."""
        if not family_of(self).may_exceed_success:
            return self.success
        return self.certificate.layout.get("least_success", self.success)

    @functools.cached_property
    def upper_by_level(self) -> dict[int, float]:
        """The bound of level 1 and, where it was solved, that of level 2. `upper` is the least."""
        if self.settings.level == 1:
            return {1: self.upper}
        layout, points = self.certificate.layout, self.certificate.points
        bound = restore_bound(family_of(self).enclosures, self._bounded, layout)
        instance, chance = self._program.instance(self._setup), as_chance(self.least_success)
        uppers = {1: 1.0} | (bound.uppers(instance, points, chance) if bound else {})
        return {level: min(max(float(upper), self.upper), 1.0) for level, upper in uppers.items()}

    @property
    def _bounded(self) -> Question:
        """The question to which `upper` answers."""
        return Question(self._setup, self.settings, self.least_success < 1)

    @property
    def entanglement_fidelity(self) -> float | None:
        """For one Haar input of dimension K, ((K + 1) F − 1) / K: what coding papers quote."""
        return code_figures.entanglement_fidelity(self.task, self.settings, self.fidelity)

    @property
    def mean_photon_number(self) -> float | None:
        """For a code in oscillators, the mean number of photons in all of them together."""
        return self._photons and self._photons.mean

    @functools.cached_property
    def _photons(self) -> code_figures.Photons | None:
        return code_figures.photons(self._setup, self.settings, lambda: self._maps)

    @property
    def note(self) -> str | None:
        """What else to know of the bounds, such as that the `upper` of a search is only 1."""
        notes = []
        if self.upper == 1 and self.gap > self.tol and not family_of(self).convex:
            notes.append(_NO_BOUND)
        if self.settings.level > 1 and self.gap > self.tol:
            asked = family_of(self).enclosures, self._bounded, self.certificate.layout
            notes += filter(None, [missing_level(*asked)])
        if self.settings.no_harm and (missed := self._maps.floors_missed) > BOUND_RESOLUTION:
            notes.append(f"the floors are met to {missed:.1e}, and the bounds allow for that")
        notes += code_figures.notes(self.task, self.settings, self._photons, family_of(self))
        return "; ".join(notes + self._local_notes) or None

    @functools.cached_property
    def _setup(self) -> Setup:
        return self.task.setup(self.pre, wanted=self.settings.wanted)

    @functools.cached_property
    def _program(self) -> Program:
        return program_of(self._setup, self.settings, self.certificate, self.success)

    @functools.cached_property
    def _maps(self) -> Maps:
        instance = self._program.instance(self._setup)
        return self._program.maps(instance, self.certificate.points, as_chance(self.success))

    @functools.cached_property
    def post(self) -> Operation | None:
        """The map after the noise, with `.choi()` and `.kraus()`; `None` in a superchannel."""
        return as_operation(self._maps.post)

    @property
    def decoder(self) -> Operation | None:
        """The same as `post`."""
        return self.post

    @functools.cached_property
    def encoder(self) -> Operation | None:
        """The joint channel on all copies before the noise, if the class has one."""
        return as_operation(self._maps.encoder)

    @functools.cached_property
    def memory(self) -> Operation | np.ndarray | None:
        """What links encoder and decoder, if anything: a channel, or a shared state."""
        memory = self._maps.memory
        return as_operation(memory) if isinstance(memory, Map) else memory

    @property
    def superchannel(self) -> Superchannel | None:
        """For "ppt", "ns" and "ppt-ns": the superchannel, with `.choi()` and `.systems`."""
        return self._maps.superchannel

    @functools.cached_property
    def by_state(self) -> np.ndarray | None:
        """The fidelity of each state of a finite ensemble, given success on that state.

        Under an `any_of` of several entries, it has a row for each entry.
        """
        if self.task.is_haar:
            return None
        return by_alternative(np.clip(self._maps.by_state(), 0, 1), self.task)

    @functools.cached_property
    def success_by_state(self) -> np.ndarray | None:
        """The success probability of each state, shaped like `by_state`."""
        if self.by_state is None:
            return None
        if self.success == 1:
            return np.ones(self.by_state.shape)
        if self._maps.successes is not None:
            return by_alternative(np.clip(self._maps.successes(), 0, 1), self.task)
        accepted = run(self._maps, self._setup.instance(1), self.settings)[1]
        return by_alternative(np.clip(accepted, 0, 1), self.task)

    @property
    def worst_weights(self) -> np.ndarray | None:
        """With `objective="worst"`, the weights on the states that prove `upper`.

        No protocol of the class has a higher average under them. They are shaped like `by_state`.
        Where a class has one protocol, or is searched, they pick out its worst state.
        """
        if not self.settings.wanted.worst or self.by_state is None:
            return None
        if self._maps.worst_weights is not None:
            return by_alternative(self._maps.worst_weights, self.task)
        return 1.0 * (np.arange(self.by_state.size) == self.by_state.argmin()).reshape(
            self.by_state.shape
        )

    def summary(self) -> dict[str, Any]:
        """The result's numbers and settings, as JSON values."""
        fields = {name: getattr(self, name) for name in _SUMMARY}
        if proof := self.proof:
            fields |= {"family_upper": proof.upper, "prove": proof.asked, "solves": proof.solves}
        if self.settings.level > 1:
            fields["level_1_upper"] = self.upper_by_level[1]
        fields |= {"note": self.note} if self.note else {}
        if family_of(self).may_exceed_success:
            fields["least_success"] = self.least_success
        fields |= self._of_code()
        if (weights := self.worst_weights) is not None:
            fields["worst_weights"] = weights.tolist()
        if self._circuits is not None:
            fields["cnots"] = [self._circuits.cnots(side) for side in (0, 1)]
            fields["pairs_per_output"] = self._known_cost
        return fields | {"pre": _describe(self.pre), "settings": self.settings.stored()}

    def _of_code(self) -> dict[str, Any]:
        """The figures that only a code has."""
        if self.settings.inputs is None:
            return {}
        names = "entanglement_fidelity", "mean_photon_number"
        figures = {name: getattr(self, name) for name in names}
        figures["start"] = self.certificate.layout.get("start")
        return {name: figure for name, figure in figures.items() if figure is not None}

    def _table(self) -> tuple[str, list[tuple[str, Any]]]:
        rows = {
            **code_figures.rows(self.fidelity, **self._of_code()),
            "upper": f"{self.upper:.10f}  (gap {self.gap:.1e})",
            "level 1": f"{self.upper_by_level[1]:.10f}" if 2 in self.upper_by_level else None,
            "family": self.proof and self.proof.describe(self.fidelity),
            "success": f"{self.success:.6g}" if self.success < 1 else None,
            "pre": self.pre,
            "hardware": self._nodes and describe(self._nodes),
            "CNOTs": self._cnots_row,
            "cost": self._known_cost and f"{self._known_cost:.6g} pairs per output",
            "status": self.status + (_SEARCH_CAVEAT if self.status == "best found" else ""),
            "solver": self.solver,
            "note": self.note,
        }
        if self._is_fixed:
            rows["upper"] = None
            rows["status"] = _FIXED if self.status == "optimal" else rows["status"]
        title = f"Result: {self.protocol!r}, {count_copies(self.copies)}"
        for name in sorted(
            self.settings.asked().keys()
            & {"inputs", "outputs", "objective", "no_harm", "target_fidelity"}
        ):
            title += f", {name}={getattr(self.settings, name)}"
        return title, [(name, value) for name, value in rows.items() if value is not None]

    def __repr__(self) -> str:
        title, rows = self._table()
        return "\n".join([title, *(f"  {name:<9}{value}" for name, value in rows)])

    def _repr_html_(self) -> str:
        title, rows = self._table()
        return html_table(rows, caption=title)


def family_of(result: Result) -> Family:
    """The family whose traits are those of a result's class."""
    return find_protocol(result.protocol, result.task.distributed).family


_SUMMARY = ("protocol", "copies", "fidelity", "upper", "gap", "success", "status", "solver", "tol")
_NO_BOUND = "no bound below 1 is in reach for this class, size and time"
_FIXED = 'exact, for this fixed protocol; others may do better, and "locc" searches for them'
_SEARCH_CAVEAT = " (by a search; not proven to be the global optimum)"


def _describe(pre: Pre) -> Any:
    if pre is None:
        return None
    if isinstance(pre, tuple):
        return [_describe(side) for side in pre]
    if isinstance(pre, Arrangement):
        return {"kind": pre.name, "parts": [_describe(part) for part in pre.parts]}
    description: dict[str, Any] = {"kind": type(pre).__name__}
    for name in ("angle", "angles", "survival"):
        if hasattr(pre, name):
            return description | {name: np.asarray(getattr(pre, name)).tolist()}
    choi = np.asarray(pre.choi())
    return description | {"choi": {"real": np.real(choi).tolist(), "imag": np.imag(choi).tolist()}}
