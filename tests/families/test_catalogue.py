"""The catalogue's rules, and that one line in it is all that a new class needs."""

from dataclasses import dataclass

import jax
import numpy as np
import pytest

import fapure_jax as fp
from fapure_sdp.families import catalogue
from fapure_sdp.families.interface import Attained, ClosedForm, Family
from fapure_sdp.families.maps import DenseMap, Maps
from fapure_sdp.families.options import OPTIONS

TASK = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))


def test_an_option_at_its_default_asks_for_nothing():
    defaults = {name: option.default for name, option in OPTIONS.items()}
    assert defaults["memory"] == 2
    assert fp.solve(TASK, "none", **defaults).settings == fp.solve(TASK, "none").settings


@pytest.mark.parametrize("option", [{"memory": 3}, {"memory": 1}, {"ppt_failure": True}], ids=str)
def test_any_other_value_is_refused_where_it_does_not_apply(option):
    with pytest.raises(fp.InputError, match=f"{next(iter(option))} does not apply to 'postp'"):
        fp.solve(TASK, "postp", **option)


@dataclass(frozen=True)
class PrepareZero(ClosedForm):
    def solve(self, instance, success):
        return Attained(instance.weights @ abs(instance.targets[:, 0]) ** 2, {})

    def maps(self, instance, points, success):
        choi = np.kron(np.eye(2), np.diag([1.0, 0]))
        return Maps(lambda: abs(instance.targets[:, 0]) ** 2, post=DenseMap(choi, (2, 2)))


class Guess(Family):
    form = "guess"

    def programs(self):
        return [PrepareZero]


def test_a_new_class_needs_only_its_family_and_its_line(monkeypatch, tmp_path):
    entry = catalogue.Protocol("guess", catalogue.GLOBAL, Guess(), "prepare |0>")
    monkeypatch.setattr(catalogue, "PROTOCOLS", (*catalogue.PROTOCOLS, entry))
    monkeypatch.setattr(catalogue, "NAMES", (*catalogue.NAMES, "guess"))
    fp.save_result(fp.solve(TASK, "guess"), tmp_path / "guess.json")
    loaded = fp.load_result(tmp_path / "guess.json")
    assert loaded.fidelity == pytest.approx((0.3 + 0.9) / 2)
    assert loaded.by_state == pytest.approx([0.3, 0.9])

    def value(x):
        return fp.fidelity(fp.GlobalTask(fp.x_states([x, 0.9]), TASK.noise), "guess")

    assert jax.grad(value)(0.3) == pytest.approx(0.5)
