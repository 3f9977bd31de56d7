import numpy as np
import pytest

import fapure_jax as fp
from fapure_sdp.circuits import simulation
from fapure_sdp.circuits.hardware import Hardware, as_nodes
from fapure_sdp.circuits.steps import (
    WORK,
    Check,
    Circuit,
    CircuitProtocol,
    Cnot,
    Load,
    Turn,
    Twirl,
)
from tests.circuits.dense import protocol_output, random_pair, random_unitary

AGREE = np.array([[0, 0], [1, 1]])
NODES = (
    Hardware(0.02, (0.01, 0.05), 0.01, fp.amplitude_damping(survival=0.9)),
    Hardware(0.05, 0.03, 0.02, fp.phase_flip(error=0.1)),
)


def circuit_of(rng, steps, outputs):
    count = len(steps[-1].outcomes)
    corrections = np.array([random_unitary(rng) for _ in range(count * len(outputs) * 2)])
    corrections = corrections.reshape(count, -1, 2, 2, 2)
    corrections[0, 0, 0] = np.eye(2)
    return Circuit(tuple(steps), outputs, np.arange(count) == 1, corrections)


def gates(rng, control, target, sides=(0, 1)):
    turns = [Turn(s, q, random_unitary(rng)) for s in sides for q in (control, target, target)]
    return turns + [Cnot(side, control, target) for side in sides]


@pytest.mark.parametrize("outputs", [(0,), (2, 0)])
def test_every_kind_of_step_agrees_with_density_matrices(outputs):
    rng = np.random.default_rng(0)
    steps = [Load(0), Load(1), Turn(0, 1, random_unitary(rng)), Twirl(1), Cnot(0, 0, 1)]
    steps += [Cnot(1, 1, 0), *gates(rng, 0, 1), Turn(0, 0, random_unitary(rng))]
    steps += [Check(((1,), (1,)), AGREE), Load(2), *gates(rng, WORK, 2, [1])]
    steps += [Check(((), (WORK,)), np.array([[0, 1]])), Load(1), Load(1), *gates(rng, 2, 0)]
    steps += [*gates(rng, 1, 2), *gates(rng, 0, WORK, [0]), Turn(1, 0, random_unitary(rng))]
    steps += [Check(((WORK, 1), (1,)), np.array([[0, 1], [1, 0], [2, 1]]))]
    protocol = CircuitProtocol(5, ((circuit_of(rng, steps, outputs),),), reloads=True)
    pairs = [random_pair(rng) for _ in range(5)]
    [found] = simulation.output(protocol, [pair[None] for pair in pairs], NODES)
    np.testing.assert_allclose(found, protocol_output(protocol, pairs, NODES), atol=1e-14)


def test_a_coin_and_a_fall_back_agree_with_density_matrices():
    rng = np.random.default_rng(1)
    two = circuit_of(rng, [Load(0), Load(1), *gates(rng, 0, 1), Check(((1,), (1,)), AGREE)], (0,))
    one = circuit_of(rng, [Load(2), Check(((), ()), AGREE[:1])], (2,))
    protocol = CircuitProtocol(3, ((two, one), (two,)), (0.3, 0.7))
    pairs = [random_pair(rng) for _ in range(3)]
    [found] = simulation.output(protocol, [pair[None] for pair in pairs], NODES)
    np.testing.assert_allclose(found, protocol_output(protocol, pairs, NODES), atol=1e-14)


def test_hardware_comes_back_from_its_stored_form():
    assert as_nodes([node.stored() for node in NODES]) == NODES


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"gate_error": 1.5}, "gate_error must be a probability"),
        ({"gate_error": float("nan")}, "gate_error must be a probability"),
        ({"one_qubit_error": "0.1"}, "one_qubit_error must be a probability"),
        ({"readout_error": (0.1, 0.1, 0.1)}, "or two for the outcomes"),
        ({"idle": 0.01}, "idle must be a channel on one qubit"),
        ({"idle": fp.Channel([np.eye(3)])}, "dimensions"),
        ({"registers": 0}, "registers must be an integer"),
        ({"max_gates": 2.5}, "max_gates must be an integer"),
        ({"coupling": "ring"}, "coupling"),
    ],
)
def test_bad_hardware_is_refused(fields, message):
    with pytest.raises(fp.InputError, match=message):
        Hardware(**fields)


def test_a_joint_state_that_is_a_product_gives_what_its_pairs_give():
    rng = np.random.default_rng(2)
    steps = [Load(2), Load(0), *gates(rng, 2, 0), Check(((0,), (0,)), AGREE)]
    protocol = CircuitProtocol(3, ((circuit_of(rng, steps, (2,)),),))
    pairs = [random_pair(rng) for _ in range(3)]
    joint = np.kron(np.kron(pairs[0], pairs[1]), pairs[2])
    [found] = simulation.output(protocol, joint[None], NODES)
    np.testing.assert_allclose(found, protocol_output(protocol, pairs, NODES), atol=1e-14)


def test_kraus_operators_are_the_same_faults():
    node = Hardware(0.2, (0.1, 0.3), 0.4, fp.Channel([np.diag([1, 0.6j]), [[0, 0.8], [0, 0]]]))

    def image(fault, state):
        return sum(k @ state @ k.conj().T for k in node.kraus(fault))

    pair, qubit = random_pair(np.random.default_rng(3)), np.array([[0.3, 0.2j], [-0.2j, 0.7]])
    np.testing.assert_allclose(image("gate", pair), 0.8 * pair + 0.05 * np.eye(4), atol=1e-14)
    np.testing.assert_allclose(image("one_qubit", qubit), 0.6 * qubit + 0.2 * np.eye(2))
    np.testing.assert_allclose(image("readout", qubit), np.diag([0.48, 0.52]))
    np.testing.assert_allclose(image("idle", qubit), [[0.748, 0.12], [0.12, 0.252]])
    assert all(Hardware().kraus(fault) is None for fault in ("gate", "readout", "idle"))
