"""Writing arrays in each format, and damaging files."""

import contextlib
import io
import json
import warnings

import numpy as np
import scipy.io
from hypothesis import strategies as st

import fapure_jax as fp

_NOISE = [
    b"",
    b"\0",
    b"\xff",
    b"\n",
    b",",
    b";",
    b'"',
    b"[",
    b"}",
    b"-",
    b"e999",
    b"nan",
    b"9",
    b" ",
]

# Each edit replaces a few bytes, at a fraction of the way through the file.
edits = st.lists(
    st.tuples(
        st.integers(0, 9999),
        st.integers(0, 3) | st.just(10**6),
        st.sampled_from(_NOISE) | st.binary(min_size=1, max_size=3),
    ),
    min_size=1,
    max_size=3,
)


def damaged(data, changes):
    for place, length, insert in changes:
        start = place * len(data) // 10000
        data = data[:start] + insert + data[start + length :]
    return data


@contextlib.contextmanager
def only_our_errors():
    with warnings.catch_warnings(), contextlib.suppress(fp.InputError, fp.VerificationError):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", UserWarning)
        yield


def encoded(suffix, **fields):
    """The bytes of a file that holds these fields; for .npy and .csv, the first alone."""
    buffer, first = io.BytesIO(), next(iter(fields.values()))
    if suffix == ".npy":
        np.save(buffer, first)
    elif suffix == ".npz":
        np.savez(buffer, **fields)
    elif suffix == ".mat":
        scipy.io.savemat(buffer, fields)
    elif suffix == ".csv":
        np.savetxt(buffer, np.reshape(first, (-1, np.shape(first)[-1])), delimiter=",")
    else:
        plain = {name: np.asarray(value).tolist() for name, value in fields.items()}
        return json.dumps(plain, default=str).encode()
    return buffer.getvalue()


def choi_of(kraus, order="input-first"):
    vectors = [(k.T if order == "input-first" else k).ravel() for k in np.asarray(kraus)]
    return sum(np.outer(vector, vector.conj()) for vector in vectors)


def assert_channel(channel, kraus, atol=1e-12):
    np.testing.assert_allclose(channel.choi(), choi_of(kraus), atol=atol)


def projectors(kets):
    return np.einsum("si,sj->sij", kets, np.conj(kets))


def write(folder, suffix, content=None, **fields):
    path = folder / f"file{suffix}"
    content = encoded(suffix, **fields) if content is None else content
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
