"""The benchmark of local protocols, at its smallest."""

import dataclasses

import pytest

from experiments.benchmarks.contenders import fapure_local
from experiments.benchmarks.local_search import local_cases
from experiments.benchmarks.run import Runner


def test_a_search_that_ends_below_the_known_fidelity_fails():
    assert fapure_local.search("werner-pair", 2, 0.745, 0.813758)(1e-6)["upper"][0] < 0.83
    with pytest.raises(RuntimeError, match="is known"):
        fapure_local.search("werner-pair", 2, 0.745, 0.8138)(1e-6)


@pytest.mark.slow
def test_layered_circuits_reach_the_best_protocol_on_two_pairs(tmp_path):
    case = local_cases(smoke=True)[-1]
    case = dataclasses.replace(case, contenders=case.contenders[:2])
    found = Runner(tmp_path, tmp_path, time_limit=120).run(case)
    assert [each.status for each in found.values()] == ["ok", "ok"]
