"""Which module implements each protocol. Each is imported when it is first used."""

import functools
import importlib

from fapure_jax.protocols.problem import ProtocolClass
from fapure_jax.protocols.task import GlobalTask, Task
from fapure_sdp.errors import InputError, unknown_name

_GLOBAL = {
    "none": "none:NoPurification",
    "prep": "recovery.classes:PreProcessing",
    "postp": "recovery.classes:PostProcessing",
    "ua": "assisted:Unassisted",
    "ea": "assisted:Assisted",
    "fca": "assisted:Assisted",
    "fha": "assisted:Assisted",
    "ppt-ns": "superchannel:Superchannels",
    "ppt": "superchannel:Superchannels",
    "ns": "superchannel:Superchannels",
}
_DISTRIBUTED = {
    "none": "none:NoPurification",
    "dejmps": "distributed.dejmps:Dejmps",
    "postp": "distributed.postp:PptPostProcessing",
    "ppt-ns": "distributed.superchannel:DistributedSuperchannels",
    "ppt": "distributed.superchannel:DistributedSuperchannels",
    "ns": "distributed.superchannel:DistributedSuperchannels",
}
PROTOCOL_NAMES = tuple(_GLOBAL | _DISTRIBUTED)


def protocols_for(task: Task) -> dict[str, str]:
    """The protocols that apply to this kind of task, weakest first."""
    if not isinstance(task, Task):
        raise InputError(
            f"task must be a GlobalTask or a DistributedTask, got {type(task).__name__}."
        )
    return _GLOBAL if isinstance(task, GlobalTask) else _DISTRIBUTED


def protocol_class(task: Task, protocol: str) -> ProtocolClass:
    """The implementation of `protocol` for this kind of task."""
    known = protocols_for(task)
    if not isinstance(protocol, str) or protocol not in known:
        kind = "global" if known is _GLOBAL else "distributed"
        if protocol in PROTOCOL_NAMES:
            raise InputError(
                f"{protocol!r} does not apply to a {kind} task. Choose from: {', '.join(known)}."
            )
        raise unknown_name("protocol", protocol, known)
    return _load(known[protocol])


@functools.cache
def _load(path: str) -> ProtocolClass:
    module, name = path.split(":")
    return getattr(importlib.import_module(f"{__package__}.classes.{module}"), name)()
