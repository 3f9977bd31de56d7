"""Save results, and load them again."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from fapure_jax.io.document import read_document, write_document
from fapure_jax.io.verify import verify_records
from fapure_jax.protocols.distributed_task import DistributedTask
from fapure_jax.protocols.result import Result
from fapure_jax.protocols.task import GlobalTask, Task
from fapure_jax.quantum import device_noise  # noqa: F401 (defines models)
from fapure_jax.quantum.channel import Channel, Operation
from fapure_jax.quantum.noise import MODEL_TYPES
from fapure_jax.quantum.preprocessing import ChoiChannel, RotationY, Unitary
from fapure_jax.readers.decode import reading
from fapure_jax.search.bracket import Crossover
from fapure_jax.search.compare import Comparison
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.records.crossover import SIDES, is_crossover
from fapure_sdp.records.effort import QUICK
from fapure_sdp.records.family_proof import proof_of, proof_record
from fapure_sdp.records.fields import Record, certificate_of, field, settings_of
from fapure_sdp.records.task import arranged, arrangement_record, choi_of
from fapure_sdp.records.verify import Verified, with_gap

# The type of each of the `KINDS`.
_TYPES: dict[str, Any] = {"choi": Channel, "ry": RotationY, "unitary": Unitary}
_TYPES |= {"channel": ChoiChannel} | MODEL_TYPES


def save_result(result: Any, path: Any) -> None:
    """Write a `Result` with its task, settings and certificate. Nothing is pickled.

    A `Comparison`, a `Crossover`, a list or a dictionary is saved as several results with names.
    A path that ends in .json gets JSON, and any other an .npz archive.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.bb84(), fp.depolarizing(survival=0.6))
        >>> fp.save_result(fp.compare(task, protocols=["postp"]), "classes.json")
        >>> list(fp.verify("classes.json"))
        ['none', 'postp']
    """
    records = {name: _record(item) for name, item in _by_name(result).items()}
    if isinstance(result, Crossover):
        claim = {"copies": result.copies, "fewest": result.copies_range[0], "status": result.status}
        records["assisted"]["crossover"] = claim
    write_document(path, records)


def load_result(path: Any, name: str | None = None) -> Result:
    """A saved result, once its certificate is rechecked. `name` chooses among several in one file.

    It leaves out the slower independent checks of `verify`. Bounds that `verify` widens are
    returned widened, with its warning.

    Raises:
        VerificationError: The result is not what its certificate proves.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.bb84(), fp.depolarizing(survival=0.6))
        >>> fp.save_result(fp.solve(task, "none"), "result.npz")
        >>> round(fp.load_result("result.npz").fidelity, 6)
        0.8
    """
    with reading(path):
        records, intact = read_document(path)
        if name is None and len(records) > 1:
            names = ", ".join(records)
            raise InputError(f"The file holds several results. Name one (--name) of: {names}.")
        name = next(iter(records)) if name is None else str(name)
        if name not in records:
            raise unknown_name("result", name, records)
    needed = records if is_crossover(records) else {name: records[name]}
    verified = verify_records(path, needed, intact, QUICK)[name]
    with reading(path):
        result = _result(records[name])
    return _widened(result, verified) if verified.widened else result


def _widened(result: Result, verified: Verified) -> Result:
    """A result with the bounds that its certificate proves, in place of the saved ones."""
    gap, proof = verified.upper - verified.fidelity, result.proof
    return dataclasses.replace(
        result,
        fidelity=verified.fidelity,
        upper=verified.upper,
        status=verified.status,
        settings=with_gap(result.settings, result.task.distributed, gap),
        proof=proof and dataclasses.replace(proof, upper=verified.family_upper),
    )


def _by_name(saved: Any) -> dict[str, Result]:
    if isinstance(saved, Comparison):
        saved = saved.results
    elif isinstance(saved, Crossover):
        sides = {name: getattr(saved, name) for name in SIDES}
        saved = {name: result for name, result in sides.items() if result is not None}
    elif isinstance(saved, Sequence) and all(isinstance(item, Result) for item in saved):
        # The test stops at the first other item, so nothing is made of a huge range.
        saved = dict(enumerate(saved))
    elif not isinstance(saved, Mapping):
        saved = {"result": saved}
    if not saved or not all(isinstance(result, Result) for result in saved.values()):
        raise InputError("save_result takes a Result, or several, and then a path.")
    return {str(name): result for name, result in saved.items()}


def _record(result: Result) -> Record:
    task, certificate = result.task, result.certificate
    pre = result.pre if isinstance(result.pre, tuple | None) else [result.pre]
    record = {
        name: getattr(result, name) for name in ("fidelity", "upper", "status", "solver", "success")
    }
    if result.proof is not None:
        # Only a reader that checks the proof may call the result proven.
        record |= {"status": "best found", "proof": proof_record(result.proof)}
    return record | {
        "searched": result.status != "optimal" and result.gap <= result.tol,
        "settings": result.settings.stored(),
        "task": _task_record(task),
        "pre": None if pre is None else [arrangement_record(side, _channel_record) for side in pre],
        "certificate": {
            "form": certificate.form,
            "layout": certificate.layout,
            "points": {name: np.asarray(point) for name, point in certificate.points.items()},
        },
    }


def _task_record(task: Task) -> Record:
    return {
        "distributed": task.distributed,
        "states": task.targets,
        "weights": task.weights,
        "noise": [arrangement_record(noise, _channel_record) for noise in task.noises] or None,
        "measured": arrangement_record(task.measured, lambda states: states),
        "placement": task.placement if isinstance(task, DistributedTask) else None,
    }


def _channel_record(channel: Any) -> Record | None:
    """A channel by its parameters where those rebuild it, and otherwise by its Choi matrix."""
    if channel is None:
        return None
    choi, dims = np.asarray(channel.choi()), list(channel.dims)
    kind = next((kind for kind, known in _TYPES.items() if type(channel) is known), None)
    if kind is not None:
        leaves = jax.tree.leaves(channel)
        parameters = leaves[0] if len(leaves) == 1 else leaves
        record = {"kind": kind, "dims": dims, "parameters": np.asarray(parameters)}
        if abs(choi_of(record) - choi).max() < 1e-12:
            return record
    return {"kind": "choi", "dims": dims, "parameters": choi}


def _result(record: Record) -> Result:
    task = _task(record["task"])
    pre = None if record["pre"] is None else [arranged(side, _channel) for side in record["pre"]]
    proof = proof_of(record)
    return Result(
        **{name: field(record, name, float) for name in ("fidelity", "upper", "success")},
        status=record["status"] if proof is None else proof.status(record["fidelity"]),
        solver=field(record, "solver", str),
        task=task,
        pre=task.check_pre(pre[0] if pre and isinstance(task, GlobalTask) else pre),
        settings=settings_of(record),
        certificate=certificate_of(record),
        proof=proof,
    )


def _task(saved: Record) -> Task:
    states, weights = saved["states"], saved["weights"]
    if saved["measured"] is not None:
        kind = DistributedTask if saved["distributed"] else GlobalTask
        measured = arranged(saved["measured"], lambda matrices: matrices)
        return kind.from_measured(states, measured, weights=weights)
    channels = [arranged(channel, _channel) for channel in saved["noise"]]
    if saved["distributed"]:
        placement = saved["placement"]
        return DistributedTask(*channels, targets=states, weights=weights, placement=placement)
    return GlobalTask(states, channels[0], weights=weights)


def _channel(saved: Record | None) -> Operation | None:
    if saved is None:
        return None
    kind, parameters = _TYPES[saved["kind"]], saved["parameters"]
    if issubclass(kind, Channel):
        return kind._unchecked(parameters, tuple(saved["dims"]))
    return kind(parameters[0] + 1j * parameters[1] if kind is ChoiChannel else parameters)
