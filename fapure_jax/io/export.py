"""Write part of a protocol to a file that other software reads."""

import json
from typing import Any

import numpy as np

from fapure_jax.protocols.result import Result
from fapure_jax.quantum import foreign, representations
from fapure_jax.quantum.channel import ChoiMap, Operation
from fapure_jax.quantum.local.party import Party
from fapure_jax.quantum.local.rule import Rule
from fapure_jax.writing import as_path, atomic_writer, write_text
from fapure_sdp.errors import InputError
from fapure_sdp.physics.arrangement import PerCopy


def parts_of(result: Result) -> dict[str, Any]:
    """What a result's protocol consists of, by name, in the order in which the parts act.

    A `per_copy` pre-processing is a part for each copy: "pre-1", "pre-2", and so on.
    """
    parts: dict[str, Any] = {"encoder": result.encoder}
    if isinstance(result.pre, tuple):
        parts["pre-a"], parts["pre-b"] = result.pre
    else:
        parts["pre"] = result.pre
    memory = result.memory
    if isinstance(memory, np.ndarray):  # a shared state, as the channel that prepares it
        memory = ChoiMap(memory, (1, len(memory)))
    parts |= {"alice": result.alice, "bob": result.bob, "rule": result.rule}
    parts |= {"memory": memory, "post": result.post, "superchannel": result.superchannel}
    named = {}
    for name, part in parts.items():
        copies = enumerate(part.parts, 1) if isinstance(part, PerCopy) else ()
        named |= {f"{name}-{place}": each for place, each in copies} or {name: part}
    return {name: part for name, part in named.items() if part is not None}


def export_program(party: Party, form: str, path: Any, **choice: Any) -> dict[str, Any]:
    """Write one party's program. `choice` has the keywords of `Party.to_circuit`."""
    if form != "qasm3" and not (form == "qasm" and choice.get("post_select")):
        raise InputError(
            "A party's circuit can be exported only as qasm3, to a .qasm file, or with "
            "--post-select as qasm."
        )
    return _export_circuit(party.to_qasm(version=3 if form == "qasm3" else 2, **choice), path)


def export_rule(rule: Rule, path: Any) -> dict[str, Any]:
    """Write the rule of the programs for post-selection."""
    if as_path(path).suffix.lower() != ".json":
        raise InputError("The rule can be exported only to a .json file.")
    write_text(path, json.dumps(rule.as_dict()))
    return {"rule": repr(rule).splitlines()}


def export(part: Any, form: str, path: Any) -> dict[str, Any]:
    """Write a map or a superchannel in this form, and say what the file holds."""
    if not isinstance(part, Operation):
        if form != "choi":
            raise InputError("A superchannel can be exported only as a Choi matrix.")
        choi = part.choi()
        _write_array(path, "superchannel", choi, {"systems": list(part.systems.values())})
        return {"shape": choi.shape, "systems": part.systems}
    if form in ("qasm", "qasm3"):
        return _export_circuit(part.to_qasm(version=3 if form == "qasm3" else 2), path)
    if form in ("qiskit", "qutip"):
        return _export_for_package(part, form, path)
    array = np.asarray(getattr(part, form)())
    # With these, reading the file back needs no options.
    stated = {"kraus": {"stack": "first"}, "choi": {"order": "input-first", "trace": "d"}}
    _write_array(path, form, array, stated.get(form, {}) | {"dims": list(part.dims)})
    return {"shape": array.shape, "dims": part.dims}


def _export_circuit(text: str, path: Any) -> dict[str, Any]:
    write_text(path, text)
    return {"qubits": [line[3:] for line in text.splitlines() if line.startswith("// ")]}


def _export_for_package(part: Operation, package: str, path: Any) -> dict[str, Any]:
    """A plain array in the package's own convention. Their own ways of saving use pickle."""
    choi, (inputs, outputs) = np.asarray(part.choi()), map(list, part.subsystems())
    array = f"numpy.load({str(path)!r})"
    if package == "qiskit":
        matrix = foreign.qiskit_choi(choi, tuple(inputs), tuple(outputs))
        load = f"qiskit.quantum_info.Choi({array}, {tuple(inputs)}, {tuple(outputs)})"
    else:
        matrix = representations.superoperator(choi, part.dims)
        load = f"qutip.Qobj({array}, dims={[[outputs] * 2, [inputs] * 2]}, superrep='super')"
    _write_array(path, package, matrix, {})
    return {"shape": matrix.shape, "load": load}


def _write_array(path: Any, name: str, array: np.ndarray, beside: dict[str, Any]) -> None:
    suffix = as_path(path).suffix.lower()
    if suffix == ".json":
        parts = {"real": np.real(array).tolist(), "imag": np.imag(array).tolist()}
        write_text(path, json.dumps({name: parts} | beside))
        return
    with atomic_writer(path) as file:
        if suffix == ".npy":
            np.save(file, array, allow_pickle=False)
        elif suffix == ".npz":
            np.savez(file, allow_pickle=False, **{name: array}, **beside)
        else:
            import scipy.io

            if array.ndim == 3:  # MATLAB counts along the last axis
                array, beside = np.moveaxis(array, 0, -1), beside | {"stack": "last"}
            scipy.io.savemat(file, {name: array} | beside)
