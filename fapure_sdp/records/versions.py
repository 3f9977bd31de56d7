"""The format version that saved results need, so that an older release never misreads them.

Version 1 is what release ef72533 reads. The tables below describe it, and never change.
"""

import re
from collections.abc import Iterable

import numpy as np

from fapure_sdp.records.fields import Record

NEWEST = 2

_SETTINGS = "protocol copies tol solver ppt_failure as_written clifford_only memory inputs outputs"
_PROTOCOLS = "none prep postp ua ea fca fha ppt-ns ppt ns dejmps bbpssw recurrence epl locc"
_CHANNELS = "choi amplitude-damping depolarizing bit-flip phase-flip pauli relaxation"
_FORMS = "none prep postp assisted superchannel distributed dejmps textbook local"
_PROGRAMS = (
    "sectors diagrams cyclic unitary phase outputs after-encoder dense symmetric "
    "rains repetition isotropic bell-diagonal channels superchannels"
)
_LAYOUT = (
    "form program protocol reduction used read memory sectors real exchange groups three_equal "
    "paulis output_paulis ppt ppt_failure as_written least_success"
)
_POINTS = (
    "primal dual basis factor factors factors_shapes duals duals_shapes multiplier bases "
    "bases_shapes rows rows_shapes pairs cutoff frame frames order permutation diagrams shares "
    "spans encoder decoder memory plans weights sizes outcomes resets corrections gates alice bob"
)
_FIELDS = "fidelity upper status solver success searched settings task pre certificate proof"
# Below this success, the charges for rounding are more than that release lets bounds differ by.
_LEAST_SUCCESS = 1e-4


def version_of(records: Iterable[Record]) -> int:
    """The oldest format version that holds all these records."""
    try:
        return 1 if all(map(_is_of_version_1, records)) else NEWEST
    except (AttributeError, LookupError, TypeError, ValueError):
        return NEWEST


def _is_of_version_1(record: Record) -> bool:
    settings, certificates = record["settings"], [record["certificate"]]
    if "proof" in record:
        certificates += [stack["certificate"] for stack in record["proof"]["certificates"]]
        # Its bound on a box of a fixed circuit was looser, so it would not confirm ours.
        if certificates[0]["form"] in ("dejmps", "textbook"):
            return False
    return (
        _among(record, f"{_FIELDS} crossover")
        and _among(settings, f"{_SETTINGS} starts seed")
        and _among([settings["protocol"]], _PROTOCOLS)
        and record["success"] >= _LEAST_SUCCESS
        and _is_known_task(record["task"], record["pre"] or [])
        and all(map(_is_known_certificate, certificates))
    )


def _is_known_task(task: Record, pre: list[Record | None]) -> bool:
    channels = [channel for channel in [*(task["noise"] or []), *pre] if channel is not None]
    states, measured = task["states"], task["measured"]
    if not (measured is None or isinstance(measured, np.ndarray)):
        return False
    if not _among((each.get("kind") for each in channels), f"{_CHANNELS} ry unitary channel"):
        return False
    if not task["distributed"]:
        return not isinstance(states, str) or states == "haar"
    sizes = [each.shape[-1] for each in (states, measured) if isinstance(each, np.ndarray)]
    return set(sizes) <= {4} and all(list(each["dims"]) == [2, 2] for each in channels)


def _is_known_certificate(certificate: Record) -> bool:
    layout = certificate["layout"]
    forms = [certificate["form"], layout.get("form", "none")]
    programs = [layout[key] for key in ("program", "bound.program") if key in layout]
    keys, points = (
        [re.sub(r"^(bound|\d+)\.", "", name) for name in names]
        for names in (layout, certificate["points"])
    )
    known = (forms, _FORMS), (programs, _PROGRAMS), (keys, _LAYOUT), (points, _POINTS)
    return all(_among(*pair) for pair in known)


def _among(names: Iterable[object], known: str) -> bool:
    return set(names) <= set(known.split())
