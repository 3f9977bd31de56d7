import json

import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.cli.main import main
from fapure_jax.plots.studies import draw_study
from tests.studies.support import OVER, chunk_files, damped

STUDY = """
noise = "depolarizing"
protocol = "none"
[over]
states = {"$x^$" = "bb84", "=1+1" = "x:0.3"}
survival = [0.2, 0.6, 1]
angle = [0, 1]
"""


def printed(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_sweep_and_plot(tmp_path, capsys):
    (tmp_path / "study.toml").write_text(STUDY)
    words = "sweep", tmp_path / "study.toml", "--out", tmp_path / "out"
    summary = printed(capsys, *words)
    assert summary["status"] == {"optimal": 12}
    assert summary["verdict"] == {"undecided": 6, "loss": 6}
    assert main(list(map(str, words))) == 0
    assert "12 optimal" in capsys.readouterr().out
    assert fp.load_study(tmp_path / "out").fidelity[0, 1, 0] == pytest.approx(0.8)
    assert list(printed(capsys, "plot", tmp_path / "out")) == ["gain", "curves"]
    assert (tmp_path / "out" / "gain.png").read_bytes().startswith(b"\x89PNG")
    printed(capsys, "plot", tmp_path / "out", "--x", "states", "--out", tmp_path / "by.svg")
    assert "$x^$" in (tmp_path / "by.svg").read_text().replace("\\", "")
    assert main(["plot", str(tmp_path / "out"), "--x", "angel"]) == 2
    assert "Did you mean 'angle'" in capsys.readouterr().err


def test_a_failed_solve_sets_the_exit_status(tmp_path, capsys):
    text = (
        'states = "x:0.3,0.9"\nnoise = "bit-flip"\ntol = 1e-17\nsolver = "scs"\nover.error = [0.2]'
    )
    (tmp_path / "study.toml").write_text(text)
    assert main(["sweep", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 1
    assert "1 unconverged" in capsys.readouterr().out


def test_monte_carlo_and_plot(tmp_path, capsys):
    words = [
        "montecarlo",
        "--states",
        "x:0.9",
        "--noise",
        "bit-flip",
        "--out",
        tmp_path,
    ]
    words += ["--protocol", "none", "--samples", "50", "--over", "survival=0.1,0.9"]
    first, _ = printed(capsys, *words)["distributions"]
    gain = fp.monte_carlo(
        fp.GlobalTask(fp.x_states([0.9]), fp.bit_flip(survival=0.1)), "none", samples=50
    ).gain
    assert first["at"] == {"survival": 0.1}
    assert first["counts"]["gain"] == (gain > 0).sum() > 0
    assert first["gain"]["median"] == pytest.approx(gain.median().item())
    assert main(list(map(str, words))) == 0
    assert "median gain" in capsys.readouterr().out
    assert main([*map(str, words), "--seed", "1"]) == 2
    assert "other settings (seed)" in capsys.readouterr().err
    assert list(printed(capsys, "plot", tmp_path)) == ["distribution"]
    panel = draw_study(fp.load_study(tmp_path))["distribution"].axes[0]
    assert sum(bar.get_height() for bar in panel.patches if bar.get_x() >= 0) == (gain > 0).sum()


def test_the_heat_map_is_centred_on_zero_and_blank_where_unfinished(tmp_path):
    study = fp.sweep(damped(), over=OVER, out=tmp_path, chunk_size=100)
    chunk_files(tmp_path)[0].unlink()
    mesh = draw_study(fp.load_study(tmp_path), "angle", "survival")["gain"].axes[0].collections[0]
    assert mesh.norm.vmin == -mesh.norm.vmax
    drawn = mesh.get_array().ravel()
    assert drawn.mask.sum() == 100
    np.testing.assert_allclose(drawn[100:], study.gain.values.ravel()[100:], atol=2e-8)
