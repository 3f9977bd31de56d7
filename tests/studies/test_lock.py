"""A study's lock on file systems that have no flock, as some network ones do not."""

import errno
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import fapure_jax as fp
from fapure_jax.studies.store import _lock
from tests.studies.support import damped

fcntl = pytest.importorskip("fcntl")


def run(out):
    return fp.sweep(damped(), "none", over={"survival": [0.5]}, workers=1, out=out)


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], autouse=True)
def no_flock(request, monkeypatch):
    def flock(*args):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)


def leave_lock(directory, host):
    """Leave what a killed run on `host` would."""
    ended = subprocess.check_output([sys.executable, "-S", "-c", "import os; print(os.getpid())"])
    lock = _lock(directory)
    lock.release()
    path = Path(lock.lock_file)
    path.write_text(f"{int(ended)}\n{host}\n")
    return path


def test_a_running_study_keeps_others_out(tmp_path):
    lock = _lock(tmp_path)
    with pytest.raises(fp.InputError, match="Another run"):
        run(tmp_path)
    lock.release()
    assert run(tmp_path).equals(run(tmp_path))


def test_the_message_names_the_file_that_clears_a_stale_lock(tmp_path):
    stale = leave_lock(tmp_path, "another-node")
    with pytest.raises(fp.InputError, match=re.escape(f"delete {stale}")):
        run(tmp_path)
    stale.unlink()
    assert run(tmp_path).fidelity.notnull().all()


def test_the_lock_of_a_run_that_died_on_this_machine_is_cleared(tmp_path):
    leave_lock(tmp_path, socket.gethostname())
    assert run(tmp_path).fidelity.notnull().all()
