"""Hardware through the command and study files."""

import json

import pytest

import fapure_jax as fp
from fapure_jax.cli.main import main
from fapure_jax.readers.hardware_spec import parse_hardware
from tests.families.hardware.links import faulty
from tests.families.local.simulation import werner

TASK = [
    "--states",
    "phi+",
    "--noise",
    "depolarizing:error=0.2",
    "--noise-b",
    "depolarizing:error=0",
]


def test_a_spec_and_a_file_give_the_same_node(tmp_path):
    idle = fp.pauli_channel(x=0.01, y=0.0, z=0.02)
    node = fp.Hardware(0.01, (0.005, 0.02), 0.001, idle, 3, 8, "line")
    spec = (
        "gate-error=0.01, idle=pauli:x=0.01,y=0,z=0.02, readout_error=0.005:0.02,"
        "one-qubit-error=1e-3,registers=3,max-gates=8,coupling=Line"
    )
    assert parse_hardware(spec) == node
    (tmp_path / "node.json").write_text(json.dumps(node.stored()))
    (tmp_path / "node.toml").write_text('gate_error = 0.01\nidle = "phase-flip:error=0.1"')
    assert parse_hardware("node.json", tmp_path) == node
    assert parse_hardware("node.toml", tmp_path) == fp.Hardware(0.01, idle=fp.phase_flip(error=0.1))


@pytest.mark.parametrize(
    ("spec", "message"),
    [("gates=3", "gates"), ("0.01", "settings such as"), ("registers=2,registers=3", "twice")],
)
def test_a_bad_spec_is_refused(spec, message):
    with pytest.raises(fp.InputError, match=message):
        parse_hardware(spec)


@pytest.mark.slow
def test_the_command_takes_two_nodes_and_a_target(tmp_path, capsys):
    flags = ["--hardware", "gate-error=0.01,registers=2", "--hardware-b", "readout-error=0.02"]
    flags += ["--protocol", "locc", "--copies", "2", "--target-fidelity", "0.86", "--json"]
    files = ["--save", str(tmp_path / "link.npz"), "--plot", str(tmp_path / "cost.svg")]
    assert main(["solve", *TASK, *flags, *files]) == 0
    printed = json.loads(capsys.readouterr().out)
    nodes = fp.Hardware(0.01, registers=2), fp.Hardware(readout_error=0.02)
    expected = fp.solve(werner(0.85), "recurrence", hardware=nodes)
    assert printed["fidelity"] == pytest.approx(expected.fidelity)
    assert printed["pairs_per_output"] == pytest.approx(expected.pairs_per_output)
    assert "raw pairs per output" in (tmp_path / "cost.svg").read_text()
    assert main(["verify", str(tmp_path / "link.npz")]) == 0


def test_a_study_file_sweeps_hardware(tmp_path):
    (tmp_path / "study.toml").write_text(
        'states = "phi+"\nnoise_a = "depolarizing:error=0.2"\nnoise_b = "depolarizing:error=0"\n'
        'protocol = "double-selection"\n[over.hardware]\n'
        'good = "gate-error=0.01,readout-error=0.01"\nbad = "gate-error=0.03,readout-error=0.03"'
    )
    assert main(["sweep", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 0
    study = fp.load_study(tmp_path / "out")
    for label, error in (("good", 0.01), ("bad", 0.03)):
        result = fp.solve(werner(0.85), "double-selection", hardware=faulty(error))
        point = study.sel(hardware=label)
        assert (point.fidelity, point.pairs_per_output) == pytest.approx(
            (result.fidelity, result.pairs_per_output)
        )


@pytest.mark.slow
def test_a_sweep_over_targets_is_known_by_its_hardware(tmp_path):
    def swept(error):
        over, hardware = {"target_fidelity": [0.8, 0.86]}, faulty(error, registers=2)
        return fp.sweep(werner(0.85), "locc", copies=2, over=over, hardware=hardware, out=tmp_path)

    two = fp.solve(werner(0.85), "recurrence", hardware=faulty(0.01))
    assert swept(0.01).pairs_per_output.values == pytest.approx([1, two.pairs_per_output])
    with pytest.raises(fp.InputError, match="hardware"):
        swept(0.02)
