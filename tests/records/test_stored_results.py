"""Results of each format version verify, load, and give back protocols that attain them."""

import json
from pathlib import Path

import pytest

import fapure_jax as fp
from fapure_jax.cli.main import main
from fapure_jax.io.document import read_document
from tests.simulation import assert_attained

SAVED = Path(__file__).parent / "saved"
KINDS = "programs", "proofs", "comparison", "crossover"
FILES = [*sorted(SAVED.glob("version*")), *(SAVED / f"ef72533-{kind}.npz" for kind in KINDS)]
RECORDS = {(path, name): r for path in FILES for name, r in read_document(path)[0].items()}
# Every stored proof reached its gap.
STATUS = {key: "proven" if "proof" in r else r["status"] for key, r in RECORDS.items()}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_a_stored_file_verifies(path, capsys):
    assert main(["verify", str(path), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)["results"]
    assert list(printed) == [name for file, name in RECORDS if file == path]
    for name, found in printed.items():
        for key in ("fidelity", "upper", "success"):
            assert found[key] == pytest.approx(RECORDS[path, name][key], abs=1e-10)
        assert found["status"] == STATUS[path, name]


@pytest.mark.parametrize(
    ("path", "name"),
    [
        pytest.param(path, name, marks=pytest.mark.slow if "ef72533" in path.name else [])
        for path, name in RECORDS
    ],
    ids=lambda item: Path(item).name,
)
def test_a_stored_result_loads_rebuilds_its_maps_and_saves_again(tmp_path, path, name):
    result, record = fp.load_result(path, name), RECORDS[path, name]
    for key in ("fidelity", "upper", "success", "solver"):
        assert getattr(result, key) == record[key]
    assert result.status == STATUS[path, name]
    assert_attained(result)
    assert result.family_upper == record.get("proof", {}).get("family_upper")
    fp.save_result(result, tmp_path / "again.json")
    assert fp.load_result(tmp_path / "again.json").summary() == result.summary()
