"""What a command keeps and says when a later step, the disk or the console fails it."""

import errno
import io
import os
import sys

import pytest

import fapure_jax as fp
from fapure_jax.cli.main import main

TASK = ["--states", "bb84", "--noise", "amplitude-damping:survival=0.5"]


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    ("words", "step"),
    [
        ("solve", "state_rows"),
        ("solve", "emit"),
        ("solve --success 0.5 1", "emit"),
        ("compare --protocols postp", "emit"),
        ("crossover --pre ry:0.3", "emit"),
    ],
)
def test_a_later_step_does_not_lose_the_saved_result(words, step, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(f"fapure_jax.cli.runs.{step}", raising(RuntimeError("a later step")))
    assert main([*words.split(), *TASK, "--save", str(tmp_path / "result.npz")]) == 1
    assert "a later step" in capsys.readouterr().err
    assert fp.verify(tmp_path / "result.npz")


@pytest.mark.parametrize("flag", ["--save", "--csv"])
def test_a_full_disk_names_the_file_and_loses_no_number(flag, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(os, "fsync", raising(OSError(errno.ENOSPC, "No space left on device")))
    assert main(["solve", *TASK, flag, path := str(tmp_path / "result")]) == 1
    printed, told = capsys.readouterr()
    assert "0.85355" in printed
    assert told == f"fapure: error: {path}: No space left on device.\n"
    assert not list(tmp_path.iterdir())


def test_a_cp1252_console_takes_every_output(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(sys, "stderr", console)
    noise = fp.amplitude_damping(survival=0.5)
    for task in fp.GlobalTask(fp.bb84(), noise), fp.DistributedTask(noise, noise):
        result = fp.solve(task, "postp", copies=2)
        print(task, result, repr(result), result.post, vars(result.post))
    assert main(["solve", "--states", "Ψ−量", "--noise", "depolarizing:error=0"]) == 2
    assert "Psi-?" in console.buffer.getvalue().decode("cp1252")
