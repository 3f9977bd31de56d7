"""The benchmark harness: its verdicts, its limits, and one tiny case from end to end."""

import dataclasses
import fnmatch
import json
import math
import sys
import venv
from pathlib import Path

import pytest

from experiments.benchmarks import run
from experiments.benchmarks.__main__ import main
from experiments.benchmarks.cases import all_cases
from experiments.benchmarks.model import Contender, Measurement
from experiments.benchmarks.process import measure
from experiments.benchmarks.report import write_report
from experiments.benchmarks.targets import TARGETS
from experiments.benchmarks.timing import Timer

CASES = {case.name: case for case in all_cases()}


def took(seconds):
    return Measurement("ok", cold=seconds + 1, first=seconds, warm=seconds, memory=1e8, error=0.0)


def made_up(ours, theirs):
    return {
        name: {c.name: took(ours if c.is_ours else theirs) for c in case.contenders}
        for name, case in CASES.items()
    }


def test_report_judges_every_target_and_lists_the_losses(tmp_path):
    results = made_up(ours=1e-3, theirs=1.0)
    results["distil-4"]["reduced, QICS"] = took(1e-4)
    results["workers"] = {"one worker": took(100), "two workers": took(65)}
    results["workers-start"] = {"one worker": took(10), "two workers": took(15)}
    for name in fnmatch.filter(results, "prove-bell*"):
        results[name]["fapure"].counts = {"solves": [10], "grid": [300], "sharp grid": [40]}
    text = write_report(CASES, results, tmp_path, tmp_path)
    report = json.loads((tmp_path / "report.json").read_text())
    assert len(report["targets"]) == len(TARGETS)
    missed = [row["target"] for row in report["targets"] if row["verdict"] != "met"]
    assert missed == ["Two workers against one, first speed-up"]
    assert "start-up apart | ≥ 1.6 | 1.8 | met |" in text
    assert [(row["case"], row["to"]) for row in report["losses"]] == [("distil-4", "reduced, QICS")]
    assert "| distil-4 | reduced, QICS | warm and cold | 0.1 |" in text


@pytest.mark.parametrize(
    ("scs", "clarabel", "expected"),
    [
        (took(2), took(50), ("2", "missed")),
        (took(50), took(4), ("4", "met")),
        (took(50), Measurement("time limit", at_least=6), ("> 6", "met")),
        (took(50), Measurement("time limit", at_least=2), ("> 2", "undecided")),
        (took(2), Measurement("time limit", at_least=6), ("2", "missed")),
        (took(4), Measurement("failed"), ("4", "met")),
        (Measurement("failed"), Measurement("failed"), ("None", "undecided")),
    ],
)
def test_a_target_takes_the_better_baseline(scs, clarabel, expected):
    target = next(target for target in TARGETS if target.cases[0] == "bell-basis")
    results = made_up(ours=1, theirs=1)
    results["bell-basis"] |= {"dense, SCS": scs, "dense, Clarabel": clarabel}
    figure, verdict = target.judge(CASES, results)
    assert (str(figure), verdict) == expected
    results["bell-basis"]["fapure"] = Measurement("failed")
    assert target.judge(CASES, results) == (None, "missed")


def test_a_sampled_loop_is_scaled():
    target = next(target for target in TARGETS if target.cases[0] == "gradients")
    figure, _ = target.judge(CASES, made_up(ours=1.0, theirs=2.0))
    assert figure.value == 2 * CASES["gradients"].instances / CASES["gradients"].sample


@pytest.mark.parametrize(("tol", "setting"), [(2e-5, 1e-4), (1e-9, None)])
def test_a_baseline_gets_its_loosest_sufficient_setting(tmp_path, tol, setting):
    contender = Contender("toy", "", {}, (1e-3, 1e-4, 1e-5))
    interval, found = {"values": [0.5], "upper": [0.5]}, Measurement("failed", limit=60)
    timer = Timer(contender, found, 0, tol, interval, tmp_path / "progress")
    seconds = timer.search(lambda accuracy: {"values": 0.5 + accuracy / 10})
    if setting is None:
        assert (seconds, found.status) == (None, "inaccurate")
        assert found.error == pytest.approx(1e-6)
    else:
        assert found.setting == setting


@pytest.mark.slow
def test_a_process_is_killed_at_its_memory_limit():
    contender, python = CASES["postp-30"].contenders[0], Path(sys.executable)
    found = measure(contender, python, limit=60, tol=1e-8, reference={}, memory_limit=3e7)
    assert (found.status, found.warm) == ("memory limit", None)


@pytest.mark.slow
def test_a_process_is_killed_at_its_time_limit():
    contender, python = CASES["ppt-ns-3"].contenders[0], Path(sys.executable)
    found = measure(contender, python, limit=0.01, tol=1e-4, reference={})
    assert (found.status, found.warm) == ("time limit", None)
    assert found.at_least > 0.01


@pytest.mark.slow
def test_a_tiny_case_runs_and_resumes(tmp_path, monkeypatch):
    case = next(case for case in all_cases(smoke=True) if case.name == "postp-30")
    names = "fapure", "Clebsch-Gordan, Clarabel", "Clebsch-Gordan, QICS"
    case = dataclasses.replace(case, contenders=[c for c in case.contenders if c.name in names])
    found = run.Runner(tmp_path, tmp_path / "no-peers", time_limit=120).run(case)
    assert [found[name].status for name in names] == ["ok", "ok", "missing"]
    for name in names[:2]:
        assert 0 <= found[name].error <= 1e-8
        assert found[name].cold > found[name].first > 0
        assert found[name].memory > 1e7

    def rerun(redo):
        monkeypatch.setattr(run, "measure", lambda *_, **__: Measurement("ok", note="again"))
        again = run.Runner(tmp_path, tmp_path, redo=redo).run(case)
        return [again[name].note == "again" for name in names]

    assert rerun("none") == [False, False, True]
    assert rerun("fapure")[:2] == [True, False]


@pytest.mark.slow
def test_the_checkout_never_stands_in_for_the_release(tmp_path):
    release = CASES["postp-6"].contenders[-1]
    assert (release.name, release.is_ours) == ("release", False)
    venv.create(tmp_path, symlinks=True)
    paths = "\n".join(path for path in sys.path if path.endswith("site-packages"))
    (site,) = tmp_path.glob("lib/*/site-packages")
    (site / "fapure_jax").mkdir()
    (site / "fapure_jax" / "__init__.py").write_text("raise RuntimeError('The installed one.')")
    (site / "others.pth").write_text(paths)
    found = measure(release, tmp_path / "bin" / "python", limit=60, tol=1e-8, reference={})
    assert found.note == "RuntimeError: The installed one."


def test_the_command_lists_cases_and_refuses_unknown_ones(capsys):
    assert main(["--list", "--only", "distil-*"]) == 0
    listed = capsys.readouterr().out
    assert "distil-12" in listed
    assert "bell-basis" not in listed
    with pytest.raises(SystemExit, match="2"):
        main(["--only", "distill"])
    assert "No case matches 'distill'" in capsys.readouterr().err


def test_later_runs_give_a_median_and_a_range(tmp_path, monkeypatch):
    own, rivals = iter([0.1, 0.4, 0.2]), []

    def fake(contender, python, **_):
        if contender.is_ours:
            return took(next(own) if contender.name == "fapure" else 1.0)
        rivals.append(contender.name)
        if "data" in contender.arguments:
            Path(contender.arguments["data"]).touch()
        if contender.name == "dense, Clarabel":
            return Measurement("time limit", limit=1e9, at_least=500.0)
        return took(10.0)

    monkeypatch.setattr(run, "measure", fake)
    assert main(["--only", "bell-basis", "--runs", "3", "--out", str(tmp_path)]) == 0
    assert "| ≥ 3 | 50 (25 to 100) | met, met, met |" in (tmp_path / "medians.md").read_text()
    counts = [rivals.count(name) for name in ("reference", "dense, Clarabel", "dense, SCS")]
    assert counts == [1, 1, 3]


@pytest.mark.slow
def test_a_proof_is_counted_against_the_grid_that_bernstein_needs():
    from experiments.benchmarks.contenders.fapure_proofs import bell

    answer = bell("bell-pauli", 1.0, 1, [0.7])(1e-4)
    [solves], [grid], [sharp] = answer["counts"].values()
    # Two angles on [0, π/2], with 2h²/16 = 1e-4.
    assert grid == (math.ceil(math.pi / 2 / math.sqrt(8e-4)) + 1) ** 2
    assert 0 < solves < sharp < grid
