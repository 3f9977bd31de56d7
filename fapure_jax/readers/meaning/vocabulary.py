"""What titles, comments and fields say about the numbers beside them."""

import re
from collections.abc import Sequence

from fapure_jax.readers.formats.block import Block
from fapure_jax.readers.formats.table_blocks import LABEL_COLUMN

# For each topic, what a file states, and the text in which it does.
Said = dict[str, dict[str, str]]

_ERRORS = r"uncertaint\w+|error.?bars?|std\w*|standard.(dev|err)\w*|variances?|±"
ERROR_BARS = re.compile(rf"(?i)(?<![a-z])({_ERRORS}|err(ors?)?|s\.?d|sigma|σ)(?![a-z])")
_QISKIT = r"(?-i:(DensityMatrix|Statevector|Operator|Kraus|Choi|PTM|Chi|SuperOp)\()"
_STACKED = r"{0}s?.?(major|stack|vec|wise)|(stack|vec)\w* (by |of |the )*{0}s?|order\W+{0}s?"
_PHRASES = {
    "form": {
        "kraus": r"kraus|unitary",
        "choi": r"choi|process.?matrix",
        "ptm": r"ptm|pauli.?(transfer|basis|liouville)|transfer.?matrix|superrep='pauli|superpauli",
        "chi": r"chi(?!.?squared?)|χ(?!²)|pauli.?basis|process.?matrix",
        "superop": r"(?<!pauli.)liouville|super.?op(erator)?|type='super'(?!.*superrep='[cp])",
    },
    "encoder": {"kraus": r"kraus", "codewords": r"code.?words?|isometry"},
    "states": {"bloch": r"bloch.vectors?", "degrees": r"in degrees|units?\W+deg\w*|^(deg\w*\W*)+$"},
    "order": {
        "input-first": r"in(put)?( system)?.first|in(put)? ?(⊗|x|\(x\)|\\?otimes) ?out(put)?",
        "output-first": r"out(put)?( system)?.first|out(put)? ?(⊗|x|\(x\)|\\?otimes) ?in(put)?",
    },
    "trace": {
        "1": r"trace\W*((of|is|to) )?(1|one)(\.0*)?(?![\d.])|unit.trace",
        "d": r"trace\W*((of|is|to) )?(d|[2-9])",
    },
    "stacking": {
        "rows": _STACKED.format("row") + r"|c.order|order\W+c",
        "columns": _STACKED.format("col(umn)?") + r"|f(ortran)?.order|order\W+f",
    },
    "convention": {
        "qutip": r"quantum object|superpauli|to.chi|qutip\W+(\w+ )?(convention|basis|super|chi)\w*|"
        r"x\W+-y",
        "qpt": r"qutip.*qpt|qpt.*qutip",
        "cirq": r"cirq|kraus.to.superoperator",
        "nielsen-chuang": r"x\W+-i\*?y",
        "standard": rf"qiskit|{_QISKIT}",
    },
    "qubits": {
        "reversed": rf"{_QISKIT}.*dims=|little.?endian|qiskit('s)?\W+(\w+ )?(order|convention)\w*|"
        r"(order\w*|convention)\W+qiskit|q(ubit)?.?0\W+(is |the )*(least.sig\w+|lsb|rightmost)",
        "kept": r"big.?endian|q(ubit)?.?0\W+(is |the )*(most.sig\w+|msb|leftmost)|alice('s)? first",
        "open": rf"qiskit|{_QISKIT}",
    },
    "basis": {
        "bell": r"bell(.states?)?.basis(?!.(meas|state))|basis\W+bell",
        "computational": r"(computational|standard|canonical|z|fock|number|h/?v|logical).basis|"
        r"basis\W+(computational|standard|canonical|z|fock|number|logical)",
    },
    "errors": {"given": _ERRORS},
}
_PATTERNS = {
    (topic, value): re.compile(rf"(?i)(?<![a-z])(?<!not )(?:{phrase})(?![a-z])")
    for topic, values in _PHRASES.items()
    for value, phrase in values.items()
}
# Words that bear on the meaning. Those that name a topic are settled by a statement on it.
_TOPIC = re.compile(
    r"(?i)(?<![a-z])((?<!pauli.)basis(?!.(state|gate|meas))|convention|endian\w*|vectori[sz]\w+|"
    r"(?<!first.)(?<!second.)(?<!higher.)(?<!lexicographic )"
    r"order(ing|ed)?(?! to\b| of mag|: (auto|\d+)$))\b"
)
_CHANGE = re.compile(
    r"(?i)(?<![a-z])(?<!not )(transpose|\w*\^t\b|conjugate|(?<!self.)adjoint|heisenberg.picture|"
    r"reversed|magnitudes?\W*$|modul(us|i)\b|absolute.val|abs\b|"
    r"^\W*phases?\W*(rad|deg|$)|bob('s)? first)"
)
_SCALE = re.compile(r"(?i)normali[sz]|per.?cent|%|scale|units of|multiplied|divided|[×x*] ?10")
_FIELD = re.compile(r"(?i)basis$|order|label|trace|scale|norm|dims")
_ON_TOPIC = ("order", "stacking", "convention", "qubits", "basis")


def texts_in(blocks: Sequence[Block]) -> list[str]:
    """Every title, comment, header and field of text, once."""
    texts = []
    for block in blocks:
        for text, over, row in block.words:
            # As the name of a column of labels, "basis" states nothing.
            is_header = row and block.margins and any(map(LABEL_COLUMN.fullmatch, row.cells))
            texts.append(", ".join(over) if over and is_header else text)
        if not block.name or not 0 < block.array.size <= 5000:
            continue
        if block.entries() in ([True], [False]):
            texts += [block.key] if block.array.any() else []
        elif not block.holds_numbers or (_FIELD.search(block.key) and not block.is_matrix):
            texts.append(f"{block.key}: {', '.join(block.texts())}")
    # One heading stands for all that differ by their number alone.
    distinct = {text.strip("0123456789"): text[:10_000] for text in reversed(texts) if text}
    return list(reversed(distinct.values()))[:300]


def statements(texts: Sequence[str]) -> Said:
    """What these texts state."""
    said: Said = {topic: {} for topic in _PHRASES}
    for text in texts:
        for (topic, value), pattern in _PATTERNS.items():
            if pattern.search(text.replace("_", " ").replace("−", "-")):
                said[topic].setdefault(value, text)
    return said


def is_unclear(text: str, lists_a_basis: bool = False) -> bool:
    """Whether a text bears on the meaning of the numbers, in a way that is not understood."""
    plain, said = text.replace("_", " "), statements([text])
    understood = any(said[topic].keys() - {"open", "standard"} for topic in _ON_TOPIC)
    bears = _CHANGE.search(plain) or (_TOPIC.search(plain) and not (understood or lists_a_basis))
    return bool(bears) and not re.match("(?i)(label|name)s?:", text)


def may_explain(text: str) -> bool:
    """Whether a text is worth quoting where the numbers are refused."""
    return is_unclear(text) or any(pattern.search(text) for pattern in (_SCALE, ERROR_BARS))
