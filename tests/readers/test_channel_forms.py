"""Transfer matrices, χ matrices and superoperators; arrays with two readings; MATLAB workspaces."""

import io
import itertools
import struct
from functools import reduce

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import fapure_jax as fp
from tests.readers.support import assert_channel, choi_of, encoded, write
from tests.support import random_kraus

pytestmark = pytest.mark.filterwarnings("error")

ONE, X, Y, Z = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
KRAUS = random_kraus(np.random.default_rng(1), 2, rank=2)


def strings(dim, single=(ONE, X, Y, Z)):
    return [reduce(np.kron, p) for p in itertools.product(single, repeat=dim.bit_length() - 1)]


def ptm(kraus):
    dim = len(kraus[0])
    images = [sum(k @ p @ k.conj().T for k in kraus) for p in strings(dim)]
    return np.array([[np.trace(p @ image).real for image in images] for p in strings(dim)]) / dim


def chi(kraus, single=(ONE, X, Y, Z)):
    dim = len(kraus[0])
    shares = np.array([[np.vdot(p, k) for p in strings(dim, single)] for k in kraus]) / dim
    return shares.T @ shares.conj()


FORMS = {
    "ptm": ptm,
    "chi": chi,
    "superop": lambda kraus: sum(np.kron(k.conj(), k) for k in kraus),
    "superop-rows": lambda kraus: sum(np.kron(k, k.conj()) for k in kraus),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dim", [2, 4])
def test_named_by_key_or_option(tmp_path, form, dim):
    kraus = random_kraus(np.random.default_rng(dim), dim, rank=2)
    matrix = FORMS[form](kraus)
    named = write(tmp_path, ".npz", **{form: matrix})
    assert_channel(fp.read_channel(named, convention="standard"), kraus)
    assert_channel(fp.read_channel(write(tmp_path, ".json", data=matrix, form=form)), kraus)
    assert_channel(fp.read_channel(write(tmp_path, ".csv", a=matrix), form=form), kraus)


@pytest.mark.parametrize("project", [False, True])
@pytest.mark.parametrize("error", [0, 2e-3])
@pytest.mark.parametrize(
    ("form", "words"),
    [("ptm", "Pauli transfer matrix"), ("chi", "χ matrix"), ("superop", "superop")],
)
def test_recognised_when_unnamed(tmp_path, form, words, error, project):
    weak = [0.99**0.5 * ONE, *(0.1 * KRAUS)]
    noisy = FORMS[form](weak) + error * np.random.default_rng(0).standard_normal((4, 4))
    with pytest.raises(fp.InputError, match=f"{words}.*form='{form}'") as caught:
        fp.read_channel(write(tmp_path, ".npy", a=noisy), project=project)
    assert "project" not in str(caught.value).partition(".npy")[2]


@pytest.mark.parametrize("form", ["ptm", "chi", "superop"])
def test_recognised_in_place_of_a_kraus_operator(form):
    with pytest.raises(fp.InputError, match=f"looks like.*form='{form}'"):
        fp.Channel(FORMS[form]([0.99**0.5 * ONE, *(0.1 * KRAUS)]), project=True)


@pytest.mark.parametrize("seed", range(8))
def test_a_measured_choi_matrix_of_weak_noise_is_still_projected(tmp_path, seed):
    # With trace 1, that of no noise is also the superoperator of complete depolarization.
    noisy = choi_of([ONE]) / 2 + 2e-3 * np.random.default_rng(seed).standard_normal((4, 4))
    path = write(tmp_path, ".npy", a=noisy)
    with pytest.warns(UserWarning, match="Projected|may also hold a superoperator"):
        channel = fp.read_channel(path, order="input-first", project=True)
    assert_channel(channel, [ONE], atol=0.03)


def test_named_by_a_heading_or_by_labels(tmp_path):
    for heading, form in [
        ("Pauli transfer matrix", "ptm"),
        ("# χ", "chi"),
        ("PTM of gate 3", "ptm"),
    ]:
        text = heading.encode() + b"\n" + encoded(".csv", a=FORMS[form](KRAUS))
        assert_channel(fp.read_channel(write(tmp_path, ".csv", text), convention="standard"), KRAUS)
    assert_channel(fp.read_channel(write(tmp_path, ".npz", chi_measured=chi(KRAUS))), KRAUS)
    for matrix in (ptm(KRAUS), chi(KRAUS)):
        order = [0, 3, 1, 2]
        lines = [",".join(["IXYZ"[i], *(str(matrix[i, j]) for j in order)]) for i in order]
        text = "\n".join([",I,Z,X,Y", *lines])
        assert_channel(fp.read_channel(write(tmp_path, ".csv", text)), KRAUS)


def test_other_conventions_of_chi(tmp_path):
    qutip, info = pytest.importorskip("qutip"), pytest.importorskip("qiskit.quantum_info")
    theirs = qutip.to_chi(qutip.kraus_to_super(list(map(qutip.Qobj, KRAUS)))).full()
    for matrix in (
        chi(KRAUS, (ONE, X, -1j * Y, Z)),
        info.Chi(info.Kraus(list(KRAUS))).data,
        theirs,
    ):
        assert_channel(fp.read_channel(write(tmp_path, ".npz", chi=matrix)), KRAUS)


def test_printed_objects_say_their_form(tmp_path):
    qutip, info = pytest.importorskip("qutip"), pytest.importorskip("qiskit.quantum_info")
    ours = qutip.kraus_to_super(list(map(qutip.Qobj, KRAUS)))
    printed = [str(convert(ours)) for convert in (qutip.to_super, qutip.to_choi, qutip.to_chi)]
    kinds = info.Kraus, info.Choi, info.PTM, info.Chi, info.SuperOp
    for text in printed + [repr(kind(info.Kraus(list(KRAUS)))) for kind in kinds]:
        assert_channel(fp.read_channel(write(tmp_path, ".txt", text)), KRAUS, atol=1e-7)


def test_two_valid_readings_are_both_named(tmp_path):
    gate = np.array([[1, 1j], [1j, 1]]) / 2**0.5
    pairs = np.stack([gate.real, gate.imag], axis=-1)
    with pytest.raises(fp.InputError, match=r"2 real Kraus operators.*or 1 complex.*pairs"):
        fp.read_channel(write(tmp_path, ".json", gate=pairs))
    assert_channel(fp.read_channel(write(tmp_path, ".json", unitary=pairs)), [gate])
    assert_channel(fp.read_channel(write(tmp_path, ".json", kraus=pairs)), pairs)
    with pytest.warns(UserWarning, match="holds 2 real Kraus operators.*also hold 1 complex"):
        assert_channel(fp.read_channel(write(tmp_path, ".npy", a=pairs)), pairs)
    rotation = ptm([gate])
    with pytest.warns(UserWarning, match="also hold a Pauli transfer matrix"):
        assert_channel(fp.read_channel(write(tmp_path, ".npy", a=rotation)), [rotation])


def cells(nested, shape):
    array = np.empty(shape, object)
    for place, item in zip(np.ndindex(shape), nested, strict=True):
        array[place] = item
    return array


def test_left_and_right_operators(tmp_path):
    both = cells([KRAUS[0], KRAUS[0], 2 * KRAUS[1], KRAUS[1] / 2], (2, 2))
    assert_channel(fp.read_channel(write(tmp_path, ".mat", Phi=both)), KRAUS)
    four = random_kraus(np.random.default_rng(2), 2, rank=4)
    assert_channel(fp.read_channel(write(tmp_path, ".mat", Phi=cells(four, (2, 2)))), four)


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + b"\0" * (-len(data) % 8)


def test_a_workspace_with_other_things_in_it(tmp_path):
    def body(**variables):
        file = io.BytesIO()
        scipy.io.savemat(file, variables)
        return file.getvalue()[136:]

    def flags(kind):
        return element(6, struct.pack("<II", kind, 0))

    # MATLAB keeps a string as class 17, with no dimensions, and a function handle as class 16.
    names = b"".join(element(1, name) for name in (b"note", b"MCOS", b"string"))
    string = element(14, flags(17) + names + element(14, body(a=np.ones((6, 1), np.uint32))))
    head = flags(16) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"f")
    handle = element(14, head + element(14, body(a={"function": "sin"})))
    sparse = scipy.sparse.csc_array(choi_of(KRAUS))
    ragged = cells([np.eye(2), "text"], (1, 2))
    data = encoded(".mat", J=sparse, empty=np.empty((0, 0), object), ragged=ragged)
    assert_channel(fp.read_channel(write(tmp_path, ".mat", data + string + handle)), KRAUS)


def test_text_under_the_suffix_mat(tmp_path):
    damping = np.array([[[1, 0], [0, 0.6]], [[0, 0.8], [0, 0]]])
    text = encoded(".csv", a=choi_of(damping)).decode().replace(",", "   ")
    assert_channel(fp.read_channel(write(tmp_path, ".mat", text)), damping)
    octave = (
        "# name: note\n# type: string\n# elements: 1\n# length: 2\nhi\n\n\n"
        "# name: none\n# type: cell\n# rows: 0\n# columns: 0\n\n\n"
        "# name: K0\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n1\n0.6\n\n\n"
        "# name: K1\n# type: sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n1 2 0.8\n"
    )
    assert_channel(fp.read_channel(write(tmp_path, ".mat", octave)), damping)


@pytest.mark.parametrize("suffix", [".npy", ".json", ".csv"])
def test_single_precision_files(tmp_path, suffix):
    for name, array in (("kraus", KRAUS), ("choi", choi_of(KRAUS))):
        channel = fp.read_channel(write(tmp_path, suffix, **{name: array.astype(np.complex64)}))
        assert_channel(channel, KRAUS, atol=3e-7)
        assert np.linalg.eigvalsh(channel.choi())[0] > -1e-9
        with pytest.raises(fp.InputError, match="trace preserving"):
            fp.read_channel(write(tmp_path, suffix, **{name: array * (1 + 1e-7)}))
