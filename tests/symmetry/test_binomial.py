"""Binomials in float64, against exact integers and 60-digit logarithms."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest

from fapure_sdp.families.recovery.spin import TensorPowers
from fapure_sdp.symmetry.binomial import log_binomial, log_choose
from fapure_sdp.symmetry.wigner import wigner_small, window


def exact(hits, trials, chance):
    ways = math.comb(trials, hits)
    shift = max(ways.bit_length() - 256, 0)
    with localcontext(prec=60):
        log_ways = Decimal(ways >> shift).ln() + shift * Decimal(2).ln()
        chance = Decimal(chance)
        return float(log_ways + hits * chance.ln() + (trials - hits) * (1 - chance).ln())


@pytest.mark.parametrize(
    ("trials", "chance", "hits"),
    [
        (0, 0.3, [0]),
        (7, 0.5, range(8)),
        (130, 1e-300, [0, 1, 127, 128, 130]),
        (30_000, 0.37, [0, 10_900, 11_100, 11_400, 30_000]),
        (10**6, 0.003, [2_800, 3_000, 3_150]),
    ],
)
def test_log_binomial(trials, chance, hits):
    found = log_binomial(np.array(hits), np.array(trials), np.array(chance))
    expected = [exact(count, trials, chance) for count in hits]
    np.testing.assert_allclose(found, expected, rtol=1e-15, atol=2e-13)


def test_log_choose():
    first, second = np.array([[0, 0, 5, 3, 200], [0, 9, 0, 999_997, 300]])
    expected = [math.log(math.comb(int(a + b), int(a))) for a, b in zip(first, second, strict=True)]
    np.testing.assert_allclose(log_choose(first, second), expected, rtol=1e-15, atol=1e-15)


@pytest.mark.parametrize("copies", [1, 30, 30_000, 10**6])
@pytest.mark.parametrize("minor", [0.0, 1e-7, 0.15, 0.499, 0.5])
def test_the_levels_of_a_tensor_power_weigh_one(copies, minor):
    powers = TensorPowers.of(np.diag([1 - minor, minor])[None], copies, np.eye(2))
    pairs = powers.sectors(1e-20)
    levels, decay = copies - 2 * pairs + 1, powers.decay()
    sectors = np.exp(powers.heaviest(pairs)[:, 0]) * np.expm1(-levels * decay) / np.expm1(-decay)
    assert sectors.sum() == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("tilt", [0.0, 1e-6, 0.3, 1.0])
def test_the_lowest_level_of_a_million_copies_has_norm_one(tilt):
    level, tilts = np.array([0]), np.array([tilt])
    vector = wigner_small(10**6, window(10**6, level, tilts), level, tilts)
    assert (vector**2).sum() == pytest.approx(1, abs=1e-13)
