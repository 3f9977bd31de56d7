"""Studies in other processes: local workers, a Dask cluster on loopback, and killed runs."""

import contextlib
import os
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import xarray as xr

import fapure_jax as fp
from fapure_jax.studies.workers import LocalWorkers
from tests.pinned import POSTP
from tests.studies.support import Faulty, chunk_files, damped, wait_until

# Like many a user's script, this has no `__main__` guard.
SCRIPT = """
import os, signal, sys, time
import numpy as np
import fapure_jax as fp

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
os.fsync = lambda _: time.sleep(0.05)  # a slow disk, so that the signal comes midway
task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
over = {"survival": np.linspace(0, 1, 60), "angle": np.linspace(-3, 3, 50)}
fp.sweep(task, "none", over=over, chunk_size=10, out=sys.argv[1], workers=int(sys.argv[2]))
"""
OVER = {"survival": np.linspace(0, 1, 60), "angle": np.linspace(-3, 3, 50)}


@contextlib.contextmanager
def started(*words, **keywords):
    process = subprocess.Popen([sys.executable, *map(str, words)], **keywords)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_killed_study_resumes_to_the_uninterrupted_one(tmp_path):
    script, out = tmp_path / "script.py", tmp_path / "study"
    script.write_text(SCRIPT)
    moments = random.Random(0)
    for stop, workers in (signal.SIGKILL, 2), (signal.SIGINT, 1):
        enough = len(chunk_files(out)) + moments.randint(5, 40)
        with started(script, out, workers, stderr=subprocess.DEVNULL) as process:
            wait_until(lambda n=enough: len(chunk_files(out)) >= n or process.poll() is not None)
            children = psutil.Process(process.pid).children()
            process.send_signal(stop)
            assert process.wait(60) != 0
        assert (len(children) >= 2) == (workers == 2)
        wait_until(lambda children=children: all(map(is_gone, children)), 60)
        assert enough * 10 <= (fp.load_study(out).status == "optimal").sum() < 3000
    resumed = fp.sweep(damped(), "none", over=OVER, out=out)
    xr.testing.assert_identical(resumed, fp.sweep(damped(), "none", over=OVER))


@pytest.mark.slow
def test_a_point_that_kills_its_worker_is_found_and_the_rest_go_on(tmp_path, monkeypatch):
    arguments = {"over": {"level": [0.0, 3.0]}, "pre": lambda level: Faulty(level), "out": tmp_path}
    with pytest.warns(UserWarning, match="worker process died"):
        study = fp.sweep(damped(), "none", workers=2, chunk_size=1, **arguments)
    assert study.status.values.tolist() == ["optimal", "crashed"]
    assert fp.load_study(tmp_path).status.values.tolist() == ["optimal", "crashed"]
    monkeypatch.setattr(Faulty, "choi", lambda _: fp.bit_flip(error=0).choi())
    assert (fp.sweep(damped(), "none", workers=1, **arguments).status == "optimal").all()


@pytest.mark.slow
def test_a_worker_that_grows_within_its_share_keeps_what_it_compiled():
    def grow():
        sys.ballast = np.ones(50_000_000)  # 400 MB
        time.sleep(1.5)  # loky looks at a worker's memory once a second
        return os.getpid()

    with contextlib.closing(LocalWorkers(1)) as workers:
        pool = workers._start()
        assert pool.submit(grow).result() == pool.submit(os.getpid).result()


def test_a_small_study_starts_no_process(monkeypatch):
    monkeypatch.delattr(LocalWorkers, "_start")
    assert (fp.sweep(damped(), "none", over={"error": [0, 0.5, 1]}).status == "optimal").all()


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_a_study_pinned_to_one_core_finishes_with_either_solver():
    code = f"""
import os
os.sched_setaffinity(0, [{min(os.sched_getaffinity(0))}])
import numpy as np
import fapure_jax as fp

task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
for solver, points in ("jax", 201), ("scs", 5):
    study = fp.sweep(task, over={{"survival": np.linspace(0, 1, points)}}, solver=solver, tol=1e-6)
    assert (study.status == "optimal").all()
    assert abs(study.fidelity.sel(survival=0.5) - {POSTP["pair"][1]}) < 1e-6
"""
    with started("-c", code) as process:
        assert process.wait(300) == 0


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_matches_a_local_run(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    out = tmp_path / "study"
    cluster = distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with cluster, distributed.Client(cluster) as client, contextlib.ExitStack() as stack:
        command = "-m", "dask", "worker", cluster.scheduler_address, "--host", "127.0.0.1"
        flags = "--nthreads", 1, "--no-nanny", "--no-dashboard", "--local-directory", tmp_path
        # The workers start in float32, which the study must undo.
        quiet = {"env": os.environ | {"JAX_ENABLE_X64": "0"}, "stderr": subprocess.DEVNULL}
        flags += "--dashboard-address", "127.0.0.1:0"
        workers = [stack.enter_context(started(*command, *flags, **quiet)) for _ in range(2)]
        client.wait_for_workers(2, timeout=120)
        with ThreadPoolExecutor(1) as thread, monkeypatch.context() as patch:
            patch.setattr(os, "fsync", lambda _: time.sleep(0.02))
            arguments = {"over": OVER, "chunk_size": 20, "out": out}
            running = thread.submit(
                fp.sweep, damped(), "none", client=cluster.scheduler_address, **arguments
            )
            wait_until(lambda: len(chunk_files(out)) >= 10 or running.done())
            workers[0].kill()
            assert len(chunk_files(out)) < 150
            study = running.result(300)
        xr.testing.assert_identical(study, fp.sweep(damped(), "none", over=OVER))
        assert len(client.nthreads()) == 1
        sampled = fp.monte_carlo(damped(), "none", samples=20, client=client, chunk_size=3)
        xr.testing.assert_identical(sampled, fp.monte_carlo(damped(), "none", samples=20))


@pytest.mark.parametrize(
    ("arguments", "message"), [({"client": 5}, "Client"), ({"client": 5, "workers": 2}, "not both")]
)
def test_bad_places_to_run(arguments, message):
    pytest.importorskip("distributed")
    with pytest.raises(fp.InputError, match=message):
        fp.sweep(damped(), over={"error": [0]}, **arguments)
