"""What a file says about its numbers is understood, or is quoted in a warning or a refusal."""

import json
import logging

import numpy as np
import pytest

import fapure_jax as fp
from tests.readers.support import assert_channel, choi_of, projectors, write
from tests.readers.test_channel_forms import FORMS, ONE, X, Y, Z, chi
from tests.readers.test_published import labelled, pairs, printed, rows
from tests.support import random_kets, random_kraus

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(20)
RHO = projectors(random_kets(RNG, 3, 4)).mean(axis=0)
KRAUS = random_kraus(RNG, 2, rank=2)
UNITAL = np.array([0.8 * random_kraus(RNG, 2, rank=1)[0], 0.6 * random_kraus(RNG, 2, rank=1)[0]])
BELL = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / 2**0.5
ORDER, SWAP = [0, 3, 1, 2], [0, 2, 1, 3]


def permuted(matrix, order):
    return matrix[np.ix_(order, order)]


def measured(folder, text, **options):
    return fp.read_density_matrices(write(folder, ".txt", text), **options)


def assert_equal(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "# basis: HH, VV, HV, VH\n{}",
        "Rows and columns in the order |00>, |11>, |01>, |10>\n{}",
        "rho (gg ee ge eg)\n{}",
        "{}\n# ordering: 00 11 01 10",
        "% basis 0, 3, 1, 2\n{}",
        "up_up,down_down,up_down,down_up\n{}",
    ],
)
def test_an_order_that_the_words_give(tmp_path, text):
    assert_equal(measured(tmp_path, text.format(rows(permuted(RHO, ORDER)))), [RHO])


@pytest.mark.parametrize("key", ["labels", "basis", "basis_order", "order"])
@pytest.mark.parametrize("labels", [["HH", "VV", "HV", "VH"], "00,11,01,10"])
def test_an_order_that_a_field_gives(tmp_path, key, labels):
    matrix = permuted(RHO, ORDER)
    for document in (
        {key: labels, "rho": pairs(matrix).tolist()},
        {
            "meta": {key: labels},
            "noisy": {"re": [matrix.real.tolist()], "im": [matrix.imag.tolist()]},
        },
    ):
        assert_equal(measured(tmp_path, json.dumps(document)), [RHO])
    path = write(tmp_path, ".npz", rho=matrix, **{key: labels})
    assert_equal(fp.read_density_matrices(path), [RHO])


def test_labels_as_many_as_the_states_are_their_names(tmp_path):
    noisy, kets = [np.diag([0.1, 0.9]), np.diag([0.8, 0.2])], [[0, 1], [1, 0]]
    path = write(tmp_path, ".json", noisy=noisy, targets=kets, labels=["V", "H"])
    assert_equal(fp.read_density_matrices(path), noisy)
    assert (fp.read_states(path).states.tolist(), fp.read_states(path).labels) == (kets, ("V", "H"))


def test_two_orders_are_refused(tmp_path):
    text = f"# basis HH HV VH VV\n{rows(RHO)}\n# basis HH HV VV VH\n{rows(RHO)}"
    with pytest.raises(fp.InputError, match=r"HH HV VH VV.*HH HV VV VH.*differ in order"):
        measured(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "state,amplitude\n|010>,0.6\n|111>,0.8j",
        "|VVV⟩ 0.8j\n|HVH⟩ 0.6",
        "basis,re,im\n010,0.6,0\n111,0,0.8",
        "basis,amplitude\n10,0.6\n111,0.8j",
        "010,111\n0.6,0.8j",
        "label,|010>,|111>\ncat,0.6,0.8j",
        "basis,psi\n010,0.6\n111,0.8j",
        '{"ket": {"010": 0.6, "111": "0.8j"}}',
        '{"ket": [0.6, "0.8j"], "basis": ["010", "111"]}',
    ],
)
def test_a_ket_that_lists_only_its_nonzero_entries(tmp_path, text):
    ket = 0.6 * np.eye(8)[2] + 0.8j * np.eye(8)[7]
    assert_equal(fp.read_states(write(tmp_path, ".txt", text)).states, [ket])


def test_labels_that_leave_out_some_of_a_basis(tmp_path):
    path = write(tmp_path, ".csv", "basis,amplitude\n|00>,0.6\n|11>,0.8")
    assert_equal(fp.read_states(path, dim=9).states, [0.6 * np.eye(9)[0] + 0.8 * np.eye(9)[4]])
    path = write(tmp_path, ".csv", "basis,even,odd\n|00>,0.6,0.8\n|11>,0.8,-0.6")
    assert_equal(fp.read_states(path).states, [[0.6, 0, 0, 0.8], [0.8, 0, 0, -0.6]])
    corners = np.zeros((4, 4))
    corners[::3, ::3] = [[0.6, 0.3], [0.3, 0.4]]
    for text in (",HH,VV\nHH,0.6,0.3\nVV,0.3,0.4", "i,j,x\n00,00,.6\n00,11,.3\n11,00,.3\n11,11,.4"):
        assert_equal(measured(tmp_path, text), [corners])


def test_a_numbering_of_two_rows_under_any_name(tmp_path):
    path = write(tmp_path, ".csv", "level,re,im\n0,0.6,0\n1,0,0.8")
    assert_equal(fp.read_states(path).states, [[0.6, 0.8j]])


def test_decimal_commas_are_no_labels(tmp_path):
    text = "0,0;1,0\n0,0;0,0\n1,0;0,0\n0,0;0,0"
    assert_channel(
        fp.read_channel(write(tmp_path, ".csv", text)), [np.eye(2, k=1), np.diag([1, 0])]
    )


def test_one_column_is_no_channel(tmp_path):
    with pytest.raises(fp.InputError, match="from dimension 1"):
        fp.read_channel(write(tmp_path, ".csv", "0.6\n0.8"))


def test_the_bell_basis(tmp_path):
    weights = np.diag([0.7, 0.2, 0.06, 0.04])
    names = ["PhiPlus", "PhiMinus", "PsiPlus", "PsiMinus"]
    for text in (
        labelled(weights, names, ORDER),
        f"In the basis Φ+, Ψ−, Φ−, Ψ+\n{rows(permuted(weights, ORDER))}",
    ):
        assert_equal(measured(tmp_path, text), [BELL.T @ weights @ BELL])
    # The order of the four states is open here, and their phases in the next.
    for text, matrix in (
        (f"# Bell basis\n{rows(weights)}", weights),
        (labelled(RHO, names, ORDER), RHO),
    ):
        with pytest.raises(fp.InputError, match=r"(Bell basis|PhiPlus).*--convention bell"):
            measured(tmp_path, text)
        assert_equal(measured(tmp_path, text, convention="bell"), [BELL.T @ matrix @ BELL])
    path = write(tmp_path, ".csv", "phi+,psi-\n0.6,0.8")
    with pytest.raises(fp.InputError, match="--convention bell"):
        fp.read_states(path)
    assert_equal(fp.read_states(path, convention="bell").states, [0.6 * BELL[0] + 0.8 * BELL[3]])
    assert_equal(fp.read_states(write(tmp_path, ".csv", f"Bell basis\n{rows(BELL)}")).states, BELL)


@pytest.mark.parametrize(
    "words",
    [
        "in the magic basis",
        "X basis",
        "qubit order: B, A",
        "transposed",
        "column-major",
        "abs(rho)",
    ],
)
def test_what_is_not_understood_is_quoted(tmp_path, words):
    document = {"rho": pairs(RHO).tolist(), "note": words}
    for text in (f"# {words}\n{rows(RHO)}", f"{rows(RHO)}\n# {words}", json.dumps(document)):
        with pytest.warns(UserWarning, match="--convention standard") as caught:
            assert_equal(measured(tmp_path, text), [RHO])
        assert words in str(caught[0].message)
        measured(tmp_path, text, convention="standard")


def test_unknown_labels_and_a_scale_are_quoted(tmp_path):
    with pytest.warns(UserWarning, match="S, T0, Tp, Tm"):
        measured(tmp_path, labelled(RHO, ["S", "T0", "Tp", "Tm"], range(4)))
    document = {"labels": ["S", "T0", "Tp", "Tm"], "rho": pairs(RHO).tolist()}
    with pytest.warns(UserWarning, match="S, T0, Tp, Tm"):
        measured(tmp_path, json.dumps(document))
    with pytest.raises(fp.InputError, match=r"trace 1.*says 'rho, in per cent'"):
        measured(tmp_path, f"# rho, in per cent\n{rows(100 * RHO)}")
    with pytest.warns(UserWarning, match="'Real part' has no imaginary part"):
        measured(tmp_path, f"Real part\n{rows(RHO.real)}")


@pytest.mark.parametrize(
    "words",
    [
        "Bell-diagonal state of qubits 1, 0",
        "computational basis, row-major, normalised to trace 1",
        "basis: |00>, |01>, |10>, |11>",
        "real device, to first order, fidelity 0.91 ± 0.01",
        "V1,V2,V3,V4",
    ],
)
def test_plain_words_get_no_warning(tmp_path, words):
    assert_equal(measured(tmp_path, f"{words}\n{rows(RHO)}"), [RHO])


@pytest.mark.parametrize("heading", ["Errors", "std. dev.", "# 1 sigma", "Uncertainty of rho"])
def test_error_bars_are_left_out(tmp_path, heading):
    bars = rows(np.full((4, 4), 0.004))
    for text in (rows(RHO), f"Re\n{rows(RHO.real)}\nIm\n{rows(RHO.imag)}"):
        with pytest.warns(UserWarning, match=f"error bars under '{heading.strip('# ')}'"):
            assert_equal(measured(tmp_path, f"{text}\n\n{heading}\n{bars}"), [RHO])


@pytest.mark.parametrize("headings", [("no error", "error"), ("no jump", "sigma_minus")])
def test_a_weak_operator_is_no_error_bar(tmp_path, headings):
    kraus = [np.diag([1, 0.99**0.5]), 0.1 * np.eye(2, k=1)]
    text = "\n".join(f"{heading}\n{rows(k)}" for heading, k in zip(headings, kraus, strict=True))
    assert_channel(fp.read_channel(write(tmp_path, ".csv", text)), kraus)


@pytest.mark.parametrize("heading", ["Unsicherheit\n", ""])
def test_no_other_block_passes_for_an_imaginary_part(tmp_path, heading):
    text = f"{rows(RHO.real)}\n\n{heading}{rows(np.full((4, 4), 0.004))}"
    with pytest.raises(fp.InputError, match=r"states\[1\]"):
        measured(tmp_path, text, project=True)


def test_qiskits_order_of_qubits(tmp_path):
    info = pytest.importorskip("qiskit.quantum_info")
    theirs = permuted(RHO, SWAP)
    assert_equal(measured(tmp_path, printed(repr, info.DensityMatrix(theirs))), [RHO])
    assert_equal(measured(tmp_path, f"# little-endian\n{rows(theirs)}"), [RHO])
    assert_equal(measured(tmp_path, rows(theirs), convention="qiskit"), [RHO])
    with pytest.warns(UserWarning, match="'from Qiskit'.*--convention qiskit"):
        assert_equal(measured(tmp_path, f"# from Qiskit\n{rows(theirs)}"), [theirs])
    with pytest.warns(UserWarning, match="DensityMatrix.*--convention qiskit"):
        measured(tmp_path, f"rho = DensityMatrix({theirs.tolist()})")
    ket = info.Statevector(random_kets(RNG, 1, 6)[0], dims=(2, 3))
    read = fp.read_states(write(tmp_path, ".txt", printed(repr, ket)))
    assert_equal(read.states, [ket.reverse_qargs().data])
    channel = info.Kraus(list(random_kraus(RNG, 4, rank=2)))
    for kind in (info.Kraus, info.PTM):
        read = fp.read_channel(write(tmp_path, ".txt", printed(repr, kind(channel))))
        assert_equal(read.choi(), fp.Channel(channel).choi())


FLIPPED = (ONE, X, -Y, Z)
SIGNS = np.outer([1, 1, -1, 1], [1, 1, -1, 1])


@pytest.mark.parametrize(
    ("name", "matrix", "flag", "options", "words"),
    [
        ("liouville", FORMS["superop-rows"], "superop-rows", {"form": "superop-rows"}, "row-major"),
        ("superoperator", FORMS["superop-rows"], "superop-rows", {"convention": "cirq"}, "Cirq"),
        ("ptm", lambda k: FORMS["ptm"](k) * SIGNS, "qutip", {"convention": "qutip"}, "I, X, -Y, Z"),
        ("chi", lambda k: chi(k).T, "qpt", {"convention": "qpt"}, "qutip.qpt"),
        ("chi", lambda k: 4 * chi(k), "standard", {"convention": "standard"}, "Qiskit"),
    ],
)
def test_conventions_that_give_another_channel(tmp_path, name, matrix, flag, options, words):
    path = write(tmp_path, ".npz", **{name: matrix(UNITAL)})
    with pytest.warns(UserWarning, match=f"but it may also hold .* --[a-z-]+ {flag}"):
        assert abs(fp.read_channel(path).choi() - choi_of(UNITAL)).max() > 0.1
    assert_channel(fp.read_channel(path, **options), UNITAL)
    assert_channel(
        fp.read_channel(write(tmp_path, ".npz", note=words, **{name: matrix(UNITAL)})), UNITAL
    )
    real = [np.diag([1, 0.8]), 0.6 * np.eye(2, k=1)]
    assert_channel(fp.read_channel(write(tmp_path, ".npz", **{name: matrix(np.array(real))})), real)


def test_the_only_convention_that_gives_a_channel_is_taken(tmp_path):
    for matrix in (4 * chi(KRAUS), 4 * chi(KRAUS, FLIPPED)):
        assert_channel(fp.read_channel(write(tmp_path, ".npz", chi=matrix)), KRAUS)


def test_a_form_that_is_given_names_the_other_convention(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "fapure.read"):
        fp.read_channel(write(tmp_path, ".npy", a=FORMS["ptm"](KRAUS)), form="ptm")
    assert "I, X, Y, Z" in caplog.text and "--convention qutip" in caplog.text


def test_what_qutip_prints(tmp_path):
    qutip = pytest.importorskip("qutip")
    operators = list(map(qutip.Qobj, UNITAL))
    whole = qutip.kraus_to_super(operators)
    for value in (operators, qutip.to_superpauli(whole), qutip.to_chi(whole), whole):
        assert_channel(fp.read_channel(write(tmp_path, ".txt", printed(repr, value))), UNITAL)


def test_words_settle_the_order_of_a_choi_matrix(tmp_path):
    text = rows(choi_of(UNITAL, "output-first"))
    for words in ("Choi matrix, output first", "# J on out ⊗ in"):
        assert_channel(fp.read_channel(write(tmp_path, ".csv", f"{words}\n{text}")), UNITAL)
    with pytest.warns(UserWarning, match="'output first', which was not applied.*input-first"):
        read = fp.read_channel(write(tmp_path, ".csv", f"output first\n{rows(choi_of(KRAUS))}"))
    assert_channel(read, KRAUS)


def test_complex_numbers_with_a_tag_of_their_type(tmp_path):
    def tagged(z):
        return {"cirq_type": "complex", "real": z.real, "imag": z.imag}

    document = {"cirq_type": "KrausChannel", "_kraus_ops": KRAUS.tolist(), "_key": None}
    path = write(tmp_path, ".json", json.dumps(document, default=tagged))
    assert_channel(fp.read_channel(path), KRAUS)


@pytest.mark.parametrize(("parts", "axis"), [("halves", 0), ("each", 1), ("pairs", 3)])
def test_the_axis_of_the_parts(tmp_path, parts, axis):
    path = write(tmp_path, ".json", kraus=np.stack([KRAUS.real, KRAUS.imag], axis))
    assert_channel(fp.read_channel(path, parts=parts), KRAUS)


def test_an_open_axis_of_the_parts_names_its_flag(tmp_path):
    flips = np.array([0.8 * ONE.real, 0.6 * Z.real])
    with pytest.raises(fp.InputError, match=r"ambiguous.*--parts halves.*--parts each"):
        fp.read_channel(write(tmp_path, ".json", kraus=np.stack([flips, 0 * flips], 1)))


def test_units_in_words(tmp_path):
    kets = [[np.cos(np.pi / 120), np.sin(np.pi / 120)]]
    for text in ("# angles in degrees\ntheta,phi\n3,0", '{"angles": [[3, 0]], "units": "deg"}'):
        assert_equal(fp.read_states(write(tmp_path, ".txt", text)).states, kets)


def test_octaves_logical_and_permutation_matrices(tmp_path):
    def variable(name, kind, body):
        return f"# name: {name}\n# type: {kind}\n{body}\n\n\n"

    cycle = "# size: 3\n# orient: c\n2\n3\n1"
    text = variable("U", "permutation matrix", cycle)
    assert_channel(fp.read_channel(write(tmp_path, ".mat", text)), [np.roll(np.eye(3), 1, axis=0)])
    up, down = ("# ndims: 2\n 2 2\n" + "\n".join(digits) for digits in ("0010", "1000"))
    text = variable("K", "cell", "# rows: 2\n# columns: 1") + "".join(
        variable("<cell-element>", "bool matrix", body) for body in (up, down)
    )
    assert_channel(
        fp.read_channel(write(tmp_path, ".mat", text)), [np.eye(2, k=1), np.diag([1, 0])]
    )
    text = variable("mask", "bool matrix", up)
    text += variable("gate", "matrix", "# rows: 2\n# columns: 2\n0.6 0.8\n0.8 -0.6")
    with pytest.warns(UserWarning, match="'mask' is not used"):
        assert_channel(fp.read_channel(write(tmp_path, ".mat", text)), [0.6 * Z + 0.8 * X])


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("{" * 300_000, "32 levels"),
        ("m = " + "{1," * 300_000, "32 levels"),
        ("1,0\r" * 2_000_000, "lines"),
    ],
    ids=["braces", "lists", "rows"],
)
def test_depth_and_size_are_refused_before_any_parsing(tmp_path, text, limit):
    with pytest.raises(fp.LimitError, match=limit):
        fp.read_states(write(tmp_path, ".txt", text))
