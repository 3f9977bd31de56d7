"""What every protocol must do, on each row of the table."""

import functools

import jax
import numpy as np
import pytest

import fapure_jax as fp
from fapure_sdp.families.catalogue import PROTOCOLS
from tests.conformance.collected import CASES, DISTRIBUTED, GLOBAL
from tests.simulation import assert_attained

STEP = 2e-3


def each_case(check, cases=CASES):
    marks = {case: [] if check in case.quick else [pytest.mark.slow] for case in cases}
    rows = [pytest.param(case, id=str(case), marks=marks[case]) for case in cases]
    return pytest.mark.parametrize("case", rows)


def one_of_each_kind(cases):
    """A batch compiles for seconds, so it runs on the first row with each program and options."""
    first = {}
    for case in (case for case in cases if case.interior):
        options = frozenset(case.options) - {"copies", "tol"}
        first.setdefault((case.protocol, options, case.layout.get("program")), case)
    return [case for case in cases if case in first.values() or "batch" in case.quick]


@pytest.mark.parametrize("entry", PROTOCOLS, ids=lambda entry: f"{entry.name}-{entry.distributed}")
def test_every_entry_of_the_catalogue_has_rows_for_its_programs_and_options(entry):
    table = DISTRIBUTED if entry.distributed else GLOBAL
    rows = [case for case in table if case.protocol == entry.name]
    assert any("value" in case.quick for case in rows), "Add a row that is not slow."
    # A row names its program in `layout`, which is compared with that of its result.
    named = {kind.name for family in entry.families for kind in family.programs()}
    # Where these are chosen, a dense program is too large. They are tested with their families.
    named -= {None, "truncated", "bell-strings", "unlike gates"}
    assert named <= {case.layout.get("program") for case in rows}
    names = {other.name for other in PROTOCOLS if type(other.family) is type(entry.family)}
    used = {option for case in table if case.protocol in names for option in case.options}
    assert entry.family.options <= used


@each_case("value")
def test_it_equals_the_dense_program(case):
    result = case.result
    assert case.layout.items() <= result.certificate.layout.items()
    # A solver's accuracy is a bound on its residuals, and its value is off by several times that.
    error = 10 * case.accuracy
    assert -error <= result.upper - case.dense(result, case.accuracy) <= result.tol + error
    if case.floor is None:
        assert result.status == "optimal"
        assert 0 <= result.gap <= result.tol
    else:
        assert case.floor(result, case.accuracy) - error <= result.fidelity <= result.upper


@each_case("value")
def test_its_maps_are_in_the_class_and_attain_the_fidelity(case):
    assert_attained(case.result)


@each_case("value")
def test_it_is_saved_verified_and_loaded(case, tmp_path):
    result, path = case.result, tmp_path / "result.npz"
    fp.save_result(result, path)
    (verified,) = fp.verify(path).values()
    for name in ("protocol", "copies", "fidelity", "upper", "success", "status"):
        assert getattr(verified, name) == pytest.approx(getattr(result, name), abs=1e-10)
    assert set(verified.independent) == set(case.independent)
    loaded = fp.load_result(path)
    assert loaded.settings == result.settings
    assert_attained(loaded)


@functools.cache
def neighbours(case):
    return [case.call(fp.solve, x).fidelity for x in (-STEP, STEP)]


def assert_slope(case, slope):
    below, above = neighbours(case)
    expected, error = (above - below) / (2 * STEP), case.result.tol / STEP
    assert case.flat or abs(expected) > 20 * error, "Choose a task whose fidelity moves with x."
    assert float(slope) == pytest.approx(expected, rel=2e-3, abs=error)


@each_case("gradient")
def test_its_gradient_matches_finite_differences(case):
    slope = jax.grad(functools.partial(case.call, fp.fidelity))
    if case.interior:
        assert_slope(case, slope(0.0))
        return
    with pytest.raises(fp.InputError, match="no interior"):
        slope(0.0)


@each_case("batch", one_of_each_kind(GLOBAL) + one_of_each_kind(DISTRIBUTED))
def test_a_compiled_batch_equals_single_solves(case):
    def value_and_slope(x):
        return jax.jvp(functools.partial(case.call, fp.fidelity), (x,), (1.0,))

    batch, points = jax.jit(jax.vmap(value_and_slope)), np.array([-STEP, 0, STEP])
    if not case.traces:
        with pytest.raises(fp.InputError, match="jit or vmap"):
            batch(points)
        return
    values, slopes = batch(points)
    expected = np.insert(neighbours(case), 1, case.result.fidelity)
    np.testing.assert_allclose(values, expected, rtol=0, atol=case.result.tol)
    assert_slope(case, slopes[1])
