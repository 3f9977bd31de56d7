import json

import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.cli.main import main
from fapure_jax.cli.study_report import as_text, summarise
from fapure_jax.plots.studies import draw_study
from fapure_jax.studies.chunk import Chunk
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


def test_an_interrupted_study_says_that_it_resumes(tmp_path, capsys, monkeypatch):
    def press(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Chunk, "solve", press)
    (tmp_path / "study.toml").write_text(STUDY)
    assert main(["sweep", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 130
    assert capsys.readouterr().err.endswith("interrupted; the same command resumes the study\n")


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
    assert main([*map(str, words), "--as-written"]) == 2
    assert "as_written does not apply" in capsys.readouterr().err
    assert list(printed(capsys, "plot", tmp_path)) == ["distribution"]
    panel = draw_study(fp.load_study(tmp_path))["distribution"].axes[0]
    assert sum(bar.get_height() for bar in panel.patches if bar.get_x() >= 0) == (gain > 0).sum()


@pytest.mark.slow
def test_the_heat_map_is_centred_on_zero_and_blank_where_unfinished(tmp_path):
    study = fp.sweep(damped(), over=OVER, out=tmp_path, chunk_size=100)
    chunk_files(tmp_path)[0].unlink()
    mesh = draw_study(fp.load_study(tmp_path), "angle", "survival")["gain"].axes[0].collections[0]
    assert mesh.norm.vmin == -mesh.norm.vmax
    drawn = mesh.get_array().ravel()
    assert drawn.mask.sum() == 100
    np.testing.assert_allclose(drawn[100:], study.gain.values.ravel()[100:], atol=2e-8)


def test_an_axis_of_several_decades_is_drawn_on_a_logarithmic_scale():
    over = {"error": [0.001, 0.01, 0.1, 1], "angle": np.linspace(0.01, 1, 7)}
    figures = draw_study(fp.sweep(damped(), "none", over=over), "error")
    for figure in figures.values():
        assert (figure.axes[0].get_xscale(), figure.axes[0].get_yscale()) == ("log", "linear")
    assert figures["gain"].axes[0].get_xlim() == pytest.approx((10**-3.5, 10**0.5))
    assert figures["curves"].legends[0].get_texts()[-1].get_text() == "(6 of 7 curves)"


def test_a_fidelity_that_is_conditional_says_so():
    noise = fp.amplitude_damping(survival=0.5)
    study = fp.sweep(fp.DistributedTask(noise, noise), over={"protocol": ["none", "dejmps"]})
    assert "at success 0.3125," in as_text(summarise(study) | {"out": None})
    [label, _] = draw_study(study)["curves"].legends[0].get_texts()
    assert label.get_text() == "fidelity (given success)"
