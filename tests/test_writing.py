import errno
import os

import pytest

from fapure_jax.writing import require_writable
from fapure_sdp.errors import InputError


def test_an_unwritable_folder_is_tried_once_on_windows(tmp_path, monkeypatch):
    """There `os.access` calls any folder writable, and `tempfile` takes a refusal for a clash."""
    tries = []

    def refuse(path, *args, **keywords):
        tries.append(path)
        assert len(tries) == 1, "the folder was tried again"
        raise PermissionError(errno.EACCES, "Permission denied")

    # Only `tempfile` sees Windows: pathlib could not make its paths here.
    windows = type(os)("os")
    vars(windows).update(vars(os), name="nt", open=refuse, access=lambda *args: True)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="Permission denied"):
        patch.setattr("tempfile._os", windows)
        patch.setattr(os, "open", refuse)
        require_writable(tmp_path / "result.npz")


def test_the_probe_leaves_the_folder_as_it_was(tmp_path):
    (old := tmp_path / "old.txt").write_text("old")
    for path in (old, tmp_path / "new.txt"):
        assert require_writable(path) == path
    assert list(tmp_path.iterdir()) == [old] and old.read_text() == "old"
