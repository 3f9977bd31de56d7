"""The conformance table. A new protocol, option or reduction adds a row; see `Case`.

Leave the solver and `tol` at their defaults, and take complex states and non-unital noise.
"""

from tests.conformance import dense, tasks
from tests.conformance.case import Case

BOTH = ("fidelity", "upper")
EVERY = "value gradient batch"
GENERAL, X_SHAPED, DAMPED = ((0, 1, 2, 3),), ((0, 3), (1, 2)), ((0, 3), (1,), (2,))
PHASE, UNITARY = {"program": "phase"}, {"program": "unitary"}
DENSE = {"program": "dense"}
CYCLIC, DIAGRAMS, SECTORS = ({"program": name} for name in ("cyclic", "diagrams", "sectors"))
BELL_PAULIS = ("ZZ", "XX", "YY")


def rows(protocol, program, **shared):
    """A maker of rows for one protocol, whose further keywords are fields of `Case` or options."""

    def row(setting, **given):
        given = {"dense": program} | shared | given
        fields = {name: given.pop(name) for name in list(given) if name in Case.__annotations__}
        return Case(protocol, setting, options=given, **fields)

    return row


def rains(sectors, real, exchange):
    return {"program": "rains", "sectors": sectors, "real": real, "exchange": exchange}


def bell_diagonal(*groups):
    return {"program": "bell-diagonal", "groups": groups}


def channels(output_paulis=BELL_PAULIS, **layout):
    return {"program": "channels", "output_paulis": output_paulis} | layout


none = rows("none", dense.one_copy)
postp = rows("postp", dense.best_decoder, independent=BOTH)
recovery = rows("postp", dense.best_recovery, independent=BOTH)
prep = rows("prep", dense.best_encoder, independent=BOTH)
ppt_ns, ppt, ns = (
    rows(name, dense.best_superchannel, independent=BOTH) for name in ("ppt-ns", "ppt", "ns")
)
ua, ea, fca, fha = (
    rows(
        name,
        dense.best_superchannel,
        floor=dense.best_turned_decoder,
        traces=False,
        starts=2,
        independent=BOTH,
    )
    for name in ("ua", "ea", "fca", "fha")
)

GLOBAL = [
    none(tasks.generic, copies=2),
    none(tasks.measured, quick=EVERY),
    postp(tasks.generic),
    postp(tasks.generic, copies=3, layout={"reduction": "spin"}, quick="value gradient"),
    postp(tasks.generic, copies=3, success=0.4, quick="value gradient"),
    postp(tasks.generic, copies=2, success=1e-3),
    postp(tasks.generic, copies=2, success=0.4, solver="clarabel"),
    postp(tasks.damped, copies=4),
    postp(tasks.weakly_damped, copies=2),
    postp(tasks.measured, copies=2),
    postp(tasks.haar, copies=2, layout=PHASE, quick="value gradient"),
    postp(tasks.haar, copies=2, success=0.7, layout=PHASE),
    postp(tasks.haar_turned_relaxation, copies=3, success=0.05, layout=PHASE),
    postp(tasks.haar_generic, copies=2, layout={"reduction": "full"}),
    postp(tasks.haar_depolarised, copies=3, layout=UNITARY),
    postp(tasks.haar_qutrits, copies=2, success=0.7, layout=UNITARY, quick="value gradient"),
    postp(tasks.qutrits, copies=2, accuracy=1e-6, layout={"reduction": "full"}),
    postp(tasks.qutrits, success=0.4),
    postp(tasks.low_rank_qutrits, copies=2, accuracy=1e-7, layout=DIAGRAMS, quick="value gradient"),
    postp(tasks.low_rank_qutrits, copies=2, accuracy=1e-7, success=0.8, layout=DIAGRAMS),
    postp(tasks.haar_nearly_clean, copies=4, tol=2e-4, accuracy=1e-5, layout=SECTORS, flat=True),
    postp(tasks.square, copies=3, layout=CYCLIC, quick="value gradient"),
    postp(tasks.two_triangles, copies=3, layout=CYCLIC),
    postp(tasks.two_triangles, copies=3, success=0.3, layout=CYCLIC),
    postp(tasks.generic, copies=2, outputs=2, layout={"program": "outputs", "reduction": "spin"}),
    postp(tasks.generic, copies=2, outputs=3, success=0.4, accuracy=1e-7, quick=""),
    postp(tasks.haar, outputs=2, success=0.6),
    postp(tasks.qutrits, outputs=2, accuracy=1e-7, quick=""),
    recovery(tasks.generic, encoder=tasks.ENCODER, layout={"program": "after-encoder"}),
    recovery(tasks.generic, encoder=tasks.ENCODER, success=0.01, quick=""),
    recovery(tasks.haar, encoder=tasks.ISOMETRY, accuracy=1e-7, quick=""),
    prep(tasks.generic, copies=2, quick="value gradient"),
    prep(tasks.generic, copies=2, inputs=3),
    prep(tasks.haar, copies=2, inputs=1, quick=""),
    prep(tasks.weakly_damped, copies=2),
    prep(tasks.haar, copies=2),
    prep(tasks.qutrits),
    prep(tasks.qutrits, copies=2, accuracy=1e-7, layout=DIAGRAMS),
    ppt_ns(tasks.generic),
    ppt_ns(tasks.weakly_damped, accuracy=1e-7, quick=""),
    ppt_ns(tasks.haar),
    ppt_ns(tasks.bb84, copies=2, accuracy=1e-6, layout={"sectors": DAMPED}, quick=""),
    ppt(tasks.generic),
    ppt(tasks.bb84, copies=2, accuracy=1e-6, quick=""),
    ns(tasks.generic),
    ns(tasks.bb84, copies=2, accuracy=1e-6, quick=""),
    ns(tasks.heavy_noise, copies=2, tol=1e-6, accuracy=1e-6, quick=""),
    ppt_ns(tasks.generic, inputs=2, accuracy=1e-7, quick=""),
    ppt(tasks.haar, inputs=2, accuracy=1e-7, quick=""),
    ns(tasks.bb84, copies=2, inputs=1, accuracy=1e-6, quick=""),
    ua(tasks.generic, layout={"program": "symmetric"}, quick=EVERY),
    ua(tasks.bb84, copies=2, accuracy=1e-6, layout=DENSE, floor=dense.best_local_unitary, quick=""),
    ua(tasks.haar, inputs=2, accuracy=1e-7, floor=dense.best_encoder),
    ua(tasks.bb84, copies=2, inputs=1, accuracy=1e-6, floor=dense.one_copy, quick=""),
    ea(tasks.generic, layout=DENSE),
    ea(tasks.generic, inputs=2, accuracy=1e-7, quick=""),
    fca(tasks.generic, layout=DENSE),
    fca(tasks.generic, memory=3, quick=""),
    fha(tasks.generic, layout=DENSE),
]

dejmps = rows("dejmps", dense.dejmps_circuit)
bbpssw, recurrence, epl = (
    rows(name, dense.textbook_circuit) for name in ("bbpssw", "recurrence", "epl")
)
locc = rows(
    "locc",
    dense.local_bound,
    floor=dense.one_copy,
    accuracy=1e-6,
    traces=False,
    copies=2,
    independent=BOTH,
)
distil = rows("postp", dense.rains, independent=BOTH, copies=2)
ppt_map = rows("postp", dense.best_ppt_map, independent=BOTH, accuracy=1e-6, copies=2)
gate_ppt_ns, gate_ppt, gate_ns = (
    rows(
        name,
        dense.best_gate_superchannel,
        accuracy=1e-6,
        layout={"program": "superchannels"},
        independent=BOTH,
    )
    for name in ("ppt-ns", "ppt", "ns")
)
THREE = {"copies": 3, "accuracy": 1e-6}

DISTRIBUTED = [
    none(tasks.generic_bell_basis),
    dejmps(tasks.generic_pair),
    dejmps(tasks.generic_bell_basis),
    bbpssw(tasks.generic_pair),
    recurrence(tasks.generic_pair),
    recurrence(tasks.turned_target, copies=4),
    recurrence(tasks.weakly_damped_pair, copies=8, independent=(), flat=True),
    epl(tasks.turned_target),
    locc(tasks.generic_pair, success=0.5, quick=""),
    locc(tasks.unequally_damped_pair, quick=""),
    locc(tasks.four_weights, success=0.8, clifford_only=True, quick=EVERY),
    locc(tasks.any_kets, copies=1, success=0.6, quick=""),
    locc(tasks.rotated_bell_basis, success=0.1, quick=""),
    distil(tasks.generic_pair, layout=rains(GENERAL, False, False)),
    distil(tasks.generic_pair, **THREE, quick=""),
    distil(tasks.real_pair, **THREE, layout=rains(GENERAL, True, True), quick=""),
    distil(tasks.x_shaped_pair, layout=rains(X_SHAPED, False, False)),
    distil(tasks.damped_pair, **THREE, layout=rains(DAMPED, True, True), quick="value"),
    distil(tasks.unequally_damped_pair, layout=rains(DAMPED, True, False), quick=""),
    distil(tasks.turned_pair, **THREE, layout=rains(DAMPED, False, True), quick=""),
    distil(tasks.weakly_damped_pair),
    distil(tasks.turned_target, quick=""),
    distil(tasks.four_weights, **THREE, layout=bell_diagonal((0,), (1,), (2,), (3,))),
    distil(tasks.three_weights, **THREE, layout=bell_diagonal((0,), (1,), (2, 3)), quick=""),
    distil(tasks.isotropic, **THREE, layout={"program": "isotropic"}),
    distil(tasks.two_weights, **THREE, layout={"program": "repetition"}),
    ppt_map(tasks.unequally_damped_pair, success=0.4, quick="value gradient"),
    ppt_map(tasks.unequally_damped_pair, success=0.4, ppt_failure=True),
    ppt_map(tasks.three_weights, success=0.4, ppt_failure=True, quick=""),
    ppt_map(tasks.isotropic, success=0.01),
    ppt_map(tasks.unequally_damped_pair, copies=1, outputs=2),
    ppt_map(tasks.two_weights, outputs=2, success=0.6, ppt_failure=True, quick=""),
    ppt_map(tasks.mild_bell_pauli, copies=1, outputs=2, success=0.6, quick=""),
    ppt_map(tasks.any_kets, copies=1, outputs=2, quick=""),
    ppt_map(tasks.isotropic, success=0.4, ppt_failure=True, quick=""),
    ppt_map(tasks.two_weights, success=0.8),
    ppt_map(tasks.two_weights, success=0.8, ppt_failure=True),
    ppt_map(tasks.any_kets, copies=1, layout=channels((), paulis=()), quick=""),
    ppt_map(tasks.any_kets, copies=1, success=0.6, quick=""),
    ppt_map(tasks.any_kets, copies=1, success=0.6, ppt_failure=True),
    ppt_map(tasks.any_kets, copies=1, success=1e-3, accuracy=1e-7, quick=""),
    ppt_map(tasks.complex_bell_pauli, layout=channels(real=False), quick=""),
    ppt_map(tasks.rotated_bell_basis, layout=channels(real=True)),
    ppt_map(tasks.rotated_bell_basis, success=0.1, quick=""),
    ppt_map(tasks.weighted_bell_pauli, layout=channels(), quick=""),
    ppt_map(tasks.damped_bell_basis, layout=channels(), quick=""),
    ppt_map(tasks.generic_bell_basis, copies=1, success=0.6, layout=channels(paulis=()), quick=""),
    gate_ppt_ns(tasks.x_shaped_pair, quick=""),
    gate_ppt_ns(tasks.unequally_damped_pair),
    gate_ppt(tasks.unequally_damped_pair),
    gate_ns(tasks.unequally_damped_pair),
    gate_ns(tasks.unequally_damped_pair, as_written=True, flat=True),
]
