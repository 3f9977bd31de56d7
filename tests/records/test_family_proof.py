"""A saved proof over a family is rechecked. Each fault is planted under a valid checksum."""

import copy
import json
import subprocess
import sys

import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.io.document import read_document, write_document
from tests.support import random_task


@pytest.fixture(scope="module")
def result():
    return fp.optimize(random_task(0), "postp", pre=fp.RotationY(), prove=1e-6, starts=1)


@pytest.fixture(scope="module")
def record(result, tmp_path_factory):
    fp.save_result(result, path := tmp_path_factory.mktemp("proof") / "proof.npz")
    return read_document(path)[0]["result"]


@pytest.mark.parametrize("name", ["proof.npz", "proof.json"])
def test_a_proof_is_saved_verified_and_loaded(result, tmp_path, name):
    fp.save_result(result, tmp_path / name)
    verified, loaded = fp.verify(tmp_path / name)["result"], fp.load_result(tmp_path / name)
    assert verified.status == loaded.status == "proven"
    assert verified.family_upper == loaded.family_upper == result.family_upper
    fp.save_result(loaded, tmp_path / "again.npz")
    assert fp.load_result(tmp_path / "again.npz").summary() == result.summary()


@pytest.mark.slow
def test_the_command_verifies_it_without_jax(result, tmp_path):
    fp.save_result(result, path := tmp_path / "proof.npz")
    script = (
        "import sys; from fapure_jax.cli.main import main; main(['verify', '--json', sys.argv[1]]);"
        "assert not {'jax', 'cvxpy', 'clarabel'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, check=True)
    assert json.loads(done.stdout)["results"]["result"]["family_upper"] == result.family_upper


def test_only_the_proof_says_anything_of_the_family(record, tmp_path):
    bare = {name: value for name, value in record.items() if name != "proof"}
    write_document(tmp_path / "bare.npz", {"result": bare | {"family_upper": 0.1}})
    verified = fp.verify(tmp_path / "bare.npz")["result"]
    assert (verified.status, verified.family_upper) == ("best found", None)
    assert fp.load_result(tmp_path / "bare.npz").family_upper is None


def remove_a_box(proof):
    proof["cover"]["boxes"] = np.delete(proof["cover"]["boxes"], 3, axis=0)


def repeat_a_box_in_place_of_another(proof):
    proof["cover"]["boxes"][0] = proof["cover"]["boxes"][1]


def merge_all_boxes(proof):
    proof["cover"]["boxes"] = np.array([[[0.0], [1.0]]])


def lower_the_bound(proof):
    proof["family_upper"] -= 1e-9


def spoil_a_dual_point(proof):
    proof["certificates"][0]["certificate"]["points"]["duals"][-1] *= 0.9


def give_corners_each_others_certificates(proof):
    proof["cover"]["places"] = proof["cover"]["places"][::-1]


def move_a_corner(proof):
    proof["cover"]["places"][2] += 1e-9


def claim_a_symmetry(proof):
    proof["cover"]["symmetries"][0, 2] = True


def claim_a_flat_angle(proof):
    proof["cover"]["symmetries"][0, 0] = True


def claim_a_larger_family(proof):
    proof["family"] = ["unitary"]


def claim_every_channel(proof):
    proof["family"] = ["channel"]


def drop_the_cover(proof):
    proof["cover"] = None


def shrink_the_axes(proof):
    proof["cover"]["ends"] *= 0.5


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (remove_a_box, "do not cover the family"),
        (repeat_a_box_in_place_of_another, "do not cover the family"),
        (merge_all_boxes, "but the proof gives"),
        (lower_the_bound, "but the proof gives"),
        (spoil_a_dual_point, "but the proof gives"),
        (give_corners_each_others_certificates, "but the proof gives"),
        (move_a_corner, "has no certificate"),
        (claim_a_symmetry, "not those of the task"),
        (claim_a_flat_angle, "not those of the task"),
        (claim_a_larger_family, "another family"),
        (claim_every_channel, "another family"),
        (drop_the_cover, "has no boxes"),
        (shrink_the_axes, "not those of a rotation"),
    ],
)
def test_a_faulty_proof_is_neither_verified_nor_loaded(record, tmp_path, fault, message):
    record = copy.deepcopy(record)
    fault(record["proof"])
    write_document(path := tmp_path / "faulty.npz", {"result": record})
    for read in fp.verify, fp.load_result:
        with pytest.raises(fp.VerificationError, match=message):
            read(path)
