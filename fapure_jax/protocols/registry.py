"""Which module implements each protocol. Each is imported when it is first used."""

import functools
import importlib

from fapure_jax.protocols.problem import ProtocolClass
from fapure_jax.protocols.task import GlobalTask, Task
from fapure_sdp.errors import InputError, unknown_name

_GLOBAL = {
    "none": "classes.none:NoPurification",
    "prep": "recovery.evaluation:PreProcessing",
    "postp": "recovery.evaluation:PostProcessing",
    "ua": "..search.seesaw.evaluation:Unassisted",
    "ea": "..search.seesaw.evaluation:Assisted",
    "fca": "..search.seesaw.evaluation:Assisted",
    "fha": "..search.seesaw.evaluation:Assisted",
    "ppt-ns": "classes.superchannel:Superchannels",
    "ppt": "classes.superchannel:Superchannels",
    "ns": "classes.superchannel:Superchannels",
}
_DISTRIBUTED = {
    "none": "classes.none:NoPurification",
    "dejmps": "classes.distributed.dejmps:Dejmps",
    "postp": "classes.distributed.postp:PptPostProcessing",
    "ppt-ns": "classes.distributed.superchannel:DistributedSuperchannels",
    "ppt": "classes.distributed.superchannel:DistributedSuperchannels",
    "ns": "classes.distributed.superchannel:DistributedSuperchannels",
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
    return getattr(
        importlib.import_module(module if module[0] == "." else f".{module}", __package__), name
    )()
