"""Matrices as researchers publish them. Each text is built from a matrix, and must give it back."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fapure_jax as fp
from tests.readers.support import (
    assert_channel,
    choi_of,
    damaged,
    edits,
    only_our_errors,
    projectors,
    write,
)
from tests.support import random_kets, random_kraus

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(5)
KRAUS = random_kraus(RNG, 2, rank=3)
UNITARY = random_kraus(RNG, 2, rank=1)[0]
KETS = {dim: random_kets(RNG, dim, dim) for dim in (2, 3, 4)}
MIXED = {dim: projectors(kets).mean(axis=0) for dim, kets in KETS.items()}
NUMBERS = {
    "python": "({0!r}{1:+}j)",
    "matlab": "{0!r} {2} {3!r}i",
    "julia": "{0!r} {2} {3!r}im",
    "mathematica": "{0!r} {2} {3!r}*I",
    "c++": "({0!r},{1!r})",
}


def spell(value, style="{0!r}{1:+}j"):
    if not isinstance(value, complex):
        return repr(float(value))
    real, imag = float(value.real), float(value.imag)
    return NUMBERS.get(style, style).format(real, imag, "+-"[imag < 0], abs(imag))


def rows(matrix, between=",", style="{0!r}{1:+}j", end="\n"):
    return end.join(between.join(spell(value, style) for value in row) for row in matrix)


def braces(matrix, style="mathematica", between="}, {"):
    return "{{" + rows(matrix, ", ", style, between) + "}}"


def labelled(matrix, labels, order, between=",", corner=""):
    lines = rows(matrix[np.ix_(order, order)], between).split("\n")
    names = [labels[k] for k in order]
    body = [name + between + line for name, line in zip(names, lines, strict=True)]
    return "\n".join([between.join([corner, *names]), *body])


def tagged(tag, matrix):
    return "".join(f"{tag},{line}\n" for line in rows(matrix).split())


def pairs(array):
    return np.stack([array.real, array.imag], axis=-1)


def side_by_side(matrix):
    halves = zip(rows(matrix.real).split("\n"), rows(matrix.imag).split("\n"), strict=True)
    return "\n".join(",,".join(row) for row in halves)


def printed(show, array):
    with np.printoptions(precision=16):
        return show(array)


def octave(name, matrix):
    head = f"# name: {name}\n# type: complex matrix\n# rows: {len(matrix)}\n"
    return f"{head}# columns: {matrix.shape[1]}\n {rows(matrix, ' ', 'c++')}\n\n\n"


PARTS = [
    ("Real part", "Imaginary part"),
    ("Re", "Im"),
    ("Re(M)", "Im(M)"),
    ("# real", "# imag"),
    ("% Real part of M", "% Imaginary part of M"),
    ("M_re =", "M_im ="),
    ("ReM", "ImM"),
    ("Mr", "Mi"),
    ("M.real", "M.imag"),
    ("Realteil", "Imaginärteil"),
    ("Partie réelle", "Partie imaginaire"),
    ("Run 7", "imaginary:"),
    ("Table 1: real part", "Table 2: imaginary part"),
    ("1. Real", "2. Imaginary"),
    ("实部", "虚部"),
]
SPELLINGS = [
    *(
        lambda m, names=names: f"{names[0]}\n{rows(m.real)}\n\n{names[1]}\n{rows(m.imag)}\n"
        for names in PARTS
    ),
    lambda m: f"Imag\n{rows(m.imag, ' ')}\nReal\n{rows(m.real, ' ')}",
    lambda m: f"Real and imaginary parts\n{rows(m.real)}\n\n{rows(m.imag)}",
    lambda m: f"Real{',' * (len(m) + 1)}Imaginary\n{side_by_side(m)}",
    lambda m: f"Real part    Imaginary part\n{rows(np.hstack([m.real, m.imag]), ' ')}",
    lambda m: ",".join(["re,im"] * len(m)) + "\n" + rows(pairs(m).reshape(len(m), -1)),
    lambda m: rows(pairs(m).reshape(len(m), -1), "\t"),
    lambda m: rows(m, "  ", "matlab"),
    lambda m: rows(m, " ", "{0!r}{2}i{3!r}"),
    lambda m: rows(m, ",", "{0!r}{2}j*{3!r}"),
    lambda m: rows(m, " ", "c++"),
    lambda m: rows(m, ",", "c++"),
    lambda m: rows(m, ";", "python").replace(".", ","),
    lambda m: rows(m, "\t", "mathematica"),
    lambda m: rows(m, ",", "{0!r}*^0 {2} {3!r}`16. I"),
    lambda m: f"{len(m)}×{len(m)} Matrix{{ComplexF64}}:\n {rows(m, '  ', 'julia')}",
    lambda m: f"ComplexF64[{rows(m, ' ', 'julia', '; ')}]",
    lambda m: f"% measured on day 2\nM = [{rows(m, ', ', 'matlab', '; % a row' + chr(10))}];",
    lambda m: f"M = 1/sqrt(4) * [\n{rows(2 * m, ' ')}\n];",
    lambda m: f"M_re = [{rows(m.real, ' ', end=';')}];\nM_im = [{rows(m.imag, ' ', end=';')}];",
    lambda m: (
        f"M =\n\n  Column 1\n\n{rows(m[:, :1], ' ', 'matlab')}\n\n"
        f"  Columns 2 through {len(m)}\n\n{rows(m[:, 1:], '   ', 'matlab')}"
    ),
    lambda m: tagged("Re", m.real) + tagged("Im", m.imag),
    lambda m: f"{len(m)} {len(m)}\n{rows(m, ' ', 'c++')}",
    lambda m: rows(m, ",", '"[{0!r}, {1!r}]"'),
    lambda m: "\\begin{pmatrix}\n" + rows(m, " & ", end=" \\\\\n") + "\n\\end{pmatrix}",
    lambda m: f"MatrixForm[{braces(m)}]",
    lambda m: f"const Matrix m{braces(m, 'std::complex<double>({0!r}, {1!r})')};",
    lambda m: json.dumps({"data": pairs(m).tolist(), "shape": m.shape}),
    braces,
    lambda m: (
        f"(* Created by hand *)\nm = {braces(m, between='},' + chr(10) + ' {')} // MatrixForm"
    ),
    lambda m: braces(3 * m, "Complex[{0!r}, {1!r}]") + "/Sqrt[9]",
    lambda m: f"std::complex<double> m[{len(m)}][{len(m)}] = {braces(m, '{{{0!r}, {1!r}}}')};",
    lambda m: (
        f"Eigen::MatrixXcd m(9, 9);\nm << {rows(m, ', ', 'complex({0}, {1})', ',' + chr(10))};"
    ),
    lambda m: printed(str, m),
    lambda m: printed(repr, m),
    lambda m: f"import numpy as np\nm = np.array({m.tolist()}, dtype=complex)",
    lambda m: f"Real part:\n{printed(str, m.real)}\nImaginary part:\n{printed(str, m.imag)}",
    lambda m: f"Matrix([[{rows(m, ', ', 'mathematica', '], [')}]])",
    lambda m: f"Quantum object: dims=[[2], [2]], type='oper'\nQobj data =\n{printed(str, m)}",
    lambda m: "# Created by Octave\n# name: f\n# type: function handle\nsin\n\n" + octave("m", m),
    lambda m: json.dumps({"matrix": pairs(m).tolist(), "tags": ["day", "two"]}),
    lambda m: json.dumps({"data": {"Re_M": m.real.tolist(), "Im_M": m.imag.tolist()}}),
    lambda m: json.dumps({"realPart": m.real.tolist(), "imaginaryPart": m.imag.tolist()}),
    lambda m: json.dumps(pairs(m).tolist()),
    lambda m: labelled(m, "0123", range(len(m))),
    lambda m: labelled(m, "1234", range(len(m)), " "),
    lambda m: labelled(m, ["|0>", "|1>", "|2>", "|3>"], range(len(m))[::-1], "\t", "M"),
    lambda m: (
        "row,col,re,im\n"
        + "\n".join(f"{i + 1},{j + 1},{v.real},{v.imag}" for (i, j), v in np.ndenumerate(m))
    ),
]


@pytest.mark.parametrize("spelling", SPELLINGS, ids=lambda spelling: spelling(np.eye(2) + 0j)[:30])
def test_every_reader_takes_every_spelling(tmp_path, spelling):
    def saved(matrix):
        return write(tmp_path, ".txt", spelling(matrix))

    for dim, mixed in MIXED.items():
        np.testing.assert_allclose(fp.read_density_matrices(saved(mixed)), [mixed], atol=1e-12)
        pure = projectors(KETS[dim][:1])
        read = fp.read_states(saved(pure[0]), dim=dim)
        np.testing.assert_allclose(projectors(read.states), pure, atol=1e-12)
    assert_channel(fp.read_channel(saved(UNITARY)), [UNITARY])
    assert_channel(fp.read_channel(saved(choi_of(KRAUS))), KRAUS)


@settings(max_examples=150)
@given(st.sampled_from(SPELLINGS), edits)
def test_damage_gives_only_our_errors(tmp_path, spelling, changes):
    path = write(tmp_path, ".txt", damaged(spelling(MIXED[2].round(2)).encode(), changes))
    for reader in (fp.read_density_matrices, fp.read_states, fp.read_channel):
        with only_our_errors():
            reader(path)


def each(template, join="\n"):
    return join.join(
        template.format(k=k, re=rows(m.real), im=rows(m.imag), m=rows(m, " ", end="; "))
        for k, m in enumerate(KRAUS)
    )


@pytest.mark.parametrize(
    "text",
    [
        each("K{k} real part\n{re}\nK{k} imaginary part\n{im}"),
        each("Operator {k}\nRe\n{re}\nIm\n{im}"),
        each("# Re(E{k})\n{re}\n# Im(E{k})\n{im}"),
        each("K{k}\n{re}\nimag\n{im}"),
        each("Re K{k}\n{re}") + "\n" + each("Im K{k}\n{im}"),
        "Real parts\n" + each("K{k}\n{re}") + "\nImaginary parts\n" + each("K{k}\n{im}"),
        "Real\n" + each("{re}", "\n\n") + "\nImag\n" + each("{im}", "\n\n"),
        "\n".join(f"K{k} (re),,,K{k} (im)\n{side_by_side(m)}" for k, m in enumerate(KRAUS)),
        "Re,Im,Re,Im\n" + rows(pairs(KRAUS).reshape(-1, 4)),
        rows(np.hstack(KRAUS)),
        "".join(
            tagged(f"K{k},re", m.real) + tagged(f"K{k},im", m.imag) for k, m in enumerate(KRAUS)
        ),
        json.dumps([{"name": "K", "matrix": pairs(m).tolist()} for m in KRAUS]),
        each("K{k} = [{m}];"),
        each("K(:,:,{k}) = [{m}];"),
        "K = {" + each("[{m}]", ", ") + "};",
        "3-element Vector{Matrix{ComplexF64}}:\n" + each(" [{m}]"),
        "{" + ", ".join(map(braces, KRAUS)) + "}",
        printed(str, KRAUS),
        printed(repr, list(KRAUS)),
        f"Kraus({KRAUS.tolist()},\n      input_dims=(2,), output_dims=(2,))",
        json.dumps({"kraus": {f"K{k}": pairs(m).tolist() for k, m in enumerate(KRAUS)}}),
        json.dumps({f"K{k}": pairs(m).tolist() for k, m in enumerate(KRAUS)}),
        "# name: K\n# type: cell\n# rows: 1\n# columns: 3\n"
        + "".join(octave("<cell-element>", m) for m in KRAUS),
        "# name: K\n# type: complex matrix\n# ndims: 3\n 2 2 3\n"
        + rows(KRAUS.mT.reshape(-1, 1), style="c++"),
    ],
    ids=lambda text: text[:30],
)
def test_several_kraus_operators(tmp_path, text):
    assert_channel(fp.read_channel(write(tmp_path, ".txt", text)), KRAUS)


def test_parts_side_by_side_under_no_heading(tmp_path):
    read = fp.read_density_matrices(write(tmp_path, ".csv", side_by_side(MIXED[4])))
    np.testing.assert_allclose(read, [MIXED[4]], atol=1e-12)
    # The two parts of a unitary are always the Kraus operators of another channel.
    with pytest.raises(fp.InputError, match=r"2 real Kraus operators.*or 1 complex"):
        fp.read_channel(write(tmp_path, ".csv", side_by_side(UNITARY)))


def test_two_columns_that_may_be_one_ket(tmp_path):
    for text, header in (("0.6,0\n0,0.8", "re,im"), ("0,0.6\n1,0.8j", "basis,amplitude")):
        with pytest.raises(fp.InputError, match=f"2 kets.*or one ket.*{header}"):
            fp.read_states(write(tmp_path, ".csv", text), dim=2)
        read = fp.read_states(write(tmp_path, ".csv", f"{header}\n{text}"), dim=2)
        np.testing.assert_allclose(read.states, [[0.6, 0.8j]])


def test_operators_that_are_not_square(tmp_path):
    kraus = np.linalg.qr(RNG.standard_normal((6, 2)))[0].reshape(2, 3, 2)
    text = f"K0\n{rows(kraus[0])}\nK1\n{rows(kraus[1])}"
    assert_channel(fp.read_channel(write(tmp_path, ".csv", text)), kraus)
    path = write(tmp_path, ".csv", f"{rows(kraus[0])}\n\n{rows(kraus[1])}")
    with pytest.raises(fp.InputError, match=r"3 real Kraus.*or 2 real Kraus.*dims=2x3"):
        fp.read_channel(path)
    assert_channel(fp.read_channel(path, dims=(2, 3)), kraus)


@pytest.mark.parametrize(
    "labels",
    [
        ["HH", "HV", "VH", "VV"],
        ["00", "01", "10", "11"],
        ["0", "1", "10", "11"],
        ["|gg⟩", "|ge⟩", "|eg⟩", "|ee⟩"],
        ["↑↑", "↑↓", "↓↑", "↓↓"],
    ],
)
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [0, 1, 3, 2], [3, 1, 2, 0]])
def test_labels_give_the_order_of_the_basis(tmp_path, labels, order):
    rho = MIXED[4]
    real, imag = (labelled(part, labels, order) for part in (rho.real, rho.imag))
    beside = "\n".join(map(",,".join, zip(real.split("\n"), imag.split("\n"), strict=True)))
    for text in (
        labelled(rho, labels, order),
        labelled(rho, labels, order, " ").replace("\n", "\n\n"),
        labelled(rho, labels, order).split("\n", 1)[1],
        f"Real\n{real}\nImaginary\n{imag}",
        f"Re{real}\nIm{imag}",
        f"Real,,,,,,Imaginary\n{beside}",
    ):
        read = fp.read_density_matrices(write(tmp_path, ".csv", text))
        np.testing.assert_allclose(read, [rho], atol=1e-12, err_msg=text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (labelled(MIXED[4], ["Φ+", "Φ-", "Ψ+", "Ψ-"], range(4)), "computational basis"),
        (labelled(MIXED[2], "DA", range(2)), "computational basis"),
        ("0.5(1),0.1(1)\n0.5,0\n0,0.5", "Line 1, column 1"),
        ("0.5,0\n0,0.5\ncos(t),sin(t)", "Line 3, column 1"),
        ("0.5,0\nN/A,N/A\n0,0.5", "Line 2, column 1"),
        ("half,0.5\n0.5,0\n0,0.5", "Line 1, column 1"),
        ("1.0e-01 *\n5 0\n0 5", "Line 1"),
        ("Re\n0.5,0\n0,0.5\nIm\n0,0", "Line 5 starts numbers of shape"),
        ("Re\n0.5,0\n0,0.5\nIm", "Line 4 announces"),
        ("Real part\n0.5,0\n0,0.5\nThe rest\n0,0\n0,0", "Line 5 .* neither"),
        ("Re A1\n0.5,0\n0,0.5\nIm A2\n0,0\n0,0", "Line 5 starts an imaginary part"),
        ("rho = [0.5 0.5i; -0.5i 0.5].';", "Line 1: .* not a plain array"),
        ("rho = [0.5 0; 0 0.5];\nrho(1,2) = 0.1;", "Line 2: .* calculation"),
        ("\n{{p, 0},\n {0, 1 - p}}", "Line 2"),
        ("rho = [1 0; 0 0]\n0 1", "Line 1"),
        ("rho = [1 0; 0]", "differ in length"),
        ("[[1. 0. ... 0.]\n [0. 0. ... 0.]]", "not a number"),
        ("0,5;(0,1)\n0,1;0,5", "ambiguous"),
        ("row,col,value\n0,0,0.5\n1,1,0.5\n0,0,1", "Line 4 repeats"),
    ],
    ids=lambda text: text[:30],
)
def test_what_cannot_be_accounted_for_is_refused(tmp_path, text, cause):
    with pytest.raises(fp.InputError, match=cause):
        fp.read_density_matrices(write(tmp_path, ".txt", text))


KET = KETS[4][0]


@pytest.mark.parametrize(
    "text",
    [
        rows(KET[:, None]),
        "psi\n" + rows(KET[:, None], style="matlab"),
        "4-element Vector{ComplexF64}:\n" + rows(KET[:, None], style="julia"),
        "re,im\n" + rows(pairs(KET)),
        rows(pairs(KET), " "),
        "state,amplitude\n" + "\n".join(f"{k:02b},{spell(KET[k])}" for k in (3, 0, 1, 2)),
        "\n".join(f"{b},{spell(a)}" for b, a in zip(["HH", "HV", "VH", "VV"], KET, strict=True)),
        f"Real\n{rows([KET.real])}\nImag\n{rows([KET.imag])}",
        f"# real\n{rows(KET.real[:, None])}\n# imag\n{rows(KET.imag[:, None])}",
        f"psi = [{rows(KET[:, None], end='; ')}];",
        "{" + rows([KET], ", ", "mathematica") + "}",
        printed(str, KET),
        printed(repr, KET[:, None]),
        json.dumps({"ket": pairs(KET).tolist()}),
        "VV,HH,HV,VH\n" + rows([KET[[3, 0, 1, 2]]]),
    ],
    ids=lambda text: text[:30],
)
@pytest.mark.parametrize("dim", [None, 4])
def test_one_ket(tmp_path, text, dim):
    read = fp.read_states(write(tmp_path, ".txt", text), dim=dim)
    np.testing.assert_allclose(read.states, [KET], atol=1e-12)


def test_the_first_row_of_kets_is_never_dropped(tmp_path):
    for first in ("sqrt(1/5),sqrt(4/5)", "1/Sqrt[5],2/Sqrt[5]", "5^-0.5,2*5^(-1/2)"):
        read = fp.read_states(write(tmp_path, ".csv", f"{first}\n0,1"))
        np.testing.assert_allclose(read.states, [[0.2**0.5, 0.8**0.5], [0, 1]])
    for first in (
        "cos(a),sin(a)",
        "0.6±0.1,0.8±0.1",
        "O.6,O.8",
        "?,?",
        "=SQRT(A1),=SQRT(A2)",
        "about 1,0",
        "one,0",
    ):
        for header in ("", "Two kets\n"):
            with pytest.raises(fp.InputError, match=f"Line {1 + bool(header)}"):
                fp.read_states(write(tmp_path, ".csv", f"{header}{first}\n0,1\n1,0"))


@pytest.mark.parametrize(
    ("text", "dim", "line"),
    [("x,y,z\n,0,1\n1,0,0", 2, 2), ("a,0,0,b\n1,0,0,0", 4, 1), ("1,0,a,b\n0,1\n1,0", 2, 2)],
)
def test_a_faulty_state_is_no_header(tmp_path, text, dim, line):
    with pytest.raises(fp.InputError, match=f"Line [1-{line}]"):
        fp.read_states(write(tmp_path, ".csv", text), dim=dim)


def test_brackets_in_titles_and_labels(tmp_path):
    for text in ("Data [2024; v2]\n1,0\n0,1", 'label,a0,a1\n"{1, 0}",1,0\n"{0, 1}",0,1'):
        np.testing.assert_allclose(fp.read_states(write(tmp_path, ".csv", text)).states, np.eye(2))


def test_kets_in_columns_and_mixed_targets(tmp_path):
    kets = random_kets(RNG, 5, 2)
    read = fp.read_states(write(tmp_path, ".csv", rows(kets.T)), dim=2)
    np.testing.assert_allclose(read.states, kets)
    for suffix in (".csv", ".npy"):
        with pytest.raises(fp.InputError, match="must be pure"):
            fp.read_states(write(tmp_path, suffix, target=MIXED[2]))
    rounded = projectors(KETS[4][:1]).round(4)
    read = fp.read_states(write(tmp_path, ".npz", target=rounded[0]))
    np.testing.assert_allclose(projectors(read.states), rounded, atol=2e-4)
