"""Each step of the bound on a box, against dense matrices and solves inside the box."""

import numpy as np
import pytest
from hypothesis import given
from scipy.linalg import eigvalsh

import fapure_jax as fp
from fapure_jax.protocols.problem import pose
from fapure_sdp.proofs import boxes as cube
from fapure_sdp.proofs.box_bound import Domain
from fapure_sdp.proofs.chart import rotation_vector
from fapure_sdp.proofs.corner import Corner, corner_of
from fapure_sdp.proofs.rates import UNBOUNDED, Rates
from fapure_sdp.proofs.response import Response, Symmetry
from fapure_sdp.records.verify import program_of
from tests.support import random_kets, random_kraus, random_task, seeds, tensor_power

RY, UNITARY, PAIR = ("ry",), ("unitary",), ("ry", "ry")
FLAT, FOLDED = Symmetry(flat=True), Symmetry(False, True, True)
DAMPING, DEPOLARIZING = fp.amplitude_damping(survival=0.6), fp.depolarizing(survival=0.5)
KETS = random_kets(np.random.default_rng(5), 3)


def complex_pair(seed, **options):
    rng = np.random.default_rng(seed)
    return fp.DistributedTask(*(fp.Channel(random_kraus(rng, rank=3)) for _ in "ab"), **options)


def weakly_noisy(seed):
    kraus = random_kraus(np.random.default_rng(seed), rank=3)
    return fp.GlobalTask(KETS, fp.Channel([0.999**0.5 * np.eye(2), *(0.001**0.5 * kraus)]))


class Family:
    """A class on a task, solved after any member of a family."""

    def __init__(self, task, protocol, kinds, **options):
        self.task, self.protocol, self.options = task, protocol, options
        problem = pose(task, protocol, **options)
        self.response = Response(problem.setup(), problem.settings)
        self.chart = self.response.chart(kinds, np.eye(2) if "unitary" in kinds else None)
        self.domain = Domain(self.response, self.chart)
        self.domain = Domain(self.response, self.chart, self.domain.symmetries)

    def solve(self, angles, **changes):
        sides = [u if u is None else fp.Channel(u) for u in self.chart.unitaries(angles)]
        pre = tuple(sides) if self.task.distributed else sides[0]
        return fp.solve(self.task, self.protocol, pre=pre, **self.options | changes)

    def corner(self, angles):
        result = self.solve(angles)
        setup = self.task.setup(result.pre)
        program = program_of(setup, result.settings, result.certificate, result.success)
        points, success = result.certificate.points, self.options.get("success")
        return corner_of(program, program.instance(setup), points, success)

    def box(self, rng, width):
        low = rng.uniform(0, 1 - width, self.chart.size)
        return np.array([[low, low + width]])


CASES = {
    "one copy": (random_task(0), "postp", RY, {}),
    "three copies": (random_task(1), "postp", RY, {"copies": 3}),
    "twelve copies": (random_task(2), "postp", RY, {"copies": 12}),
    "weak noise": (weakly_noisy(3), "postp", UNITARY, {"copies": 2}),
    "none": (random_task(4), "none", UNITARY, {}),
    "success 0.5": (random_task(5), "postp", RY, {"copies": 2, "success": 0.5}),
    "success 0.001": (random_task(6), "postp", RY, {"copies": 2, "success": 1e-3}),
    "two outputs": (random_task(7), "postp", RY, {"copies": 3, "outputs": 2, "success": 0.5}),
    "a code": (random_task(8), "postp", RY, {"encoder": np.eye(4)[[0, 3]], "success": 0.5}),
    "pair": (complex_pair(7), "none", PAIR, {}),
    "distillation": (complex_pair(8), "postp", ("ry", None), {"success": 0.3}),
    "dejmps": (complex_pair(9), "dejmps", PAIR, {}),
    "recurrence": (complex_pair(10), "recurrence", (None, "ry"), {"copies": 4}),
    "after the gate": (complex_pair(11, placement="after-gate"), "ns", (None, "ry"), {}),
}


@pytest.mark.parametrize("name", CASES)
def test_no_point_of_a_box_exceeds_its_bound(name):
    task, protocol, kinds, options = CASES[name]
    family, rng = Family(task, protocol, kinds, **options), np.random.default_rng(0)
    domain = family.domain
    for width in 0.2, 0.04, 0.004:
        box = family.box(rng, width)
        known = {place: family.corner(domain.angles(place)) for place in domain.places(box)[0]}
        [upper], _ = domain.bounds(box, known)
        for place in box[0].mean(axis=0), rng.uniform(*box[0]):
            assert family.solve(domain.angles(place)).fidelity <= upper
    assert upper < max(corner.upper for corner in known.values()) + 2e-3


@pytest.mark.parametrize(("copies", "success"), [(1, 1.0), (2, 1.0), (2, 0.4), (2, 0.02)])
def test_a_box_holds_the_peak_that_its_corners_miss(copies, success):
    options = {"copies": copies} | ({"success": success} if success < 1 else {})
    family = Family(random_task(3), "postp", RY, **options)
    angles = np.linspace(0, 2 * np.pi, 13)[:-1, None]
    for step in 2 * np.pi / 12 / 3.0 ** np.arange(1, 5):
        fidelities = [family.solve(angle).fidelity for angle in angles]
        peak = angles[np.argmax(fidelities)]
        angles = peak + step * np.arange(-2, 3)[:, None]
    box = (peak + np.array([[[-0.06], [0.06]]])) % (2 * np.pi) / family.domain.spans
    known = {p: family.corner(family.domain.angles(p)) for p in family.domain.places(box)[0]}
    [upper], _ = family.domain.bounds(box, known)
    assert max(corner.upper for corner in known.values()) < max(fidelities) <= upper


def test_a_box_holds_the_kink_at_which_the_multiplier_jumps():
    """Behind full dephasing a protocol sees one of two outcomes. It keeps the better one, and makes
    up its success with the other. So its fidelity peaks where the first has just that probability,
    by a term of the first order in the width, which no curvature covers."""
    kets, angle = np.asarray(fp.x_states([0.02, 0.5])), 0.1
    task = fp.GlobalTask(kets, fp.phase_flip(error=0.5))
    turned = kets @ np.array([[np.cos(angle / 2)], [-np.sin(angle / 2)]])
    chances = abs(turned[:, 0]) ** 2 / 2
    success = chances.sum()
    peak = np.linalg.eigvalsh((kets.T * chances) @ kets.conj())[-1] / success

    family = Family(task, "postp", RY, success=success)
    assert family.solve(np.array([angle])).fidelity == pytest.approx(peak, abs=1e-8)
    box = (angle + np.array([[[-1e-3], [1e-3]]])) / family.domain.spans
    known = {p: family.corner(family.domain.angles(p)) for p in family.domain.places(box)[0]}
    [upper], _ = family.domain.bounds(box, known)
    same_slopes = {place: Corner(*corner[:2]) for place, corner in known.items()}
    [by_curvature], _ = family.domain.bounds(box, same_slopes)
    assert by_curvature < peak - 1e-6 and peak <= upper < peak + 1e-3


@pytest.mark.parametrize("corners", [0.2, 0.5, 0.7, 0.99])
@pytest.mark.parametrize("bend", [1e-3, 0.3, 5.0])
def test_a_circuit_whose_two_chances_bend_apart_stays_in_its_box(corners, bend):
    """With x from −1 to 1, it gives the target with a chance in proportion to 1 + bend (1 − x²),
    and another state in proportion to 1 + bend x². No faster rise of the fidelity is allowed."""

    class Bending:
        def rates(self, boxes):
            widths = boxes[:, 1] - boxes[:, 0]
            relative = np.stack([4 * bend / widths, 8 * bend / widths**2])
            return Rates(np.full(relative.shape, UNBOUNDED), relative)

    domain = Family(complex_pair(9), "dejmps", ("ry", None)).domain
    domain.frames, box = [Bending()], np.array([[[0.2], [0.3]]])
    [upper], _ = domain.bounds(box, dict.fromkeys(domain.places(box)[0], Corner(corners, 0.1)))
    right, wrong = corners * (1 + bend), (1 - corners) / (1 + bend)
    rise = right / (right + wrong) - corners
    assert corners + rise <= upper
    if bend < 0.01 and corners >= 0.5:
        assert upper - corners <= 1.01 * rise


@given(seed=seeds)
def test_the_rates_bound_the_derivatives_of_the_dense_power(seed):
    rng = np.random.default_rng(seed)
    copies, kinds = int(rng.integers(1, 5)), (RY, UNITARY)[seed % 2]
    task = fp.GlobalTask(random_kets(rng, 2), fp.Channel(random_kraus(rng, rank=4)))
    family = Family(task, "postp", kinds, copies=copies)
    box = family.box(rng, 10 ** rng.uniform(-3, -1)) * family.domain.spans

    def powers(angles, is_undone):
        [unitary] = family.chart.unitaries(angles)
        states = np.asarray(task.instance(fp.Channel(unitary), 1).noisy)
        states = unitary.conj().T @ states @ unitary if is_undone else states
        return np.array([tensor_power(state, copies) for state in states])

    for frame, is_undone in zip(family.domain.frames, (False, False, True), strict=True):
        absolute, relative = (rates[:, 0] for rates in frame.rates(box))
        at, other = rng.uniform(*box[0]), powers(rng.uniform(*box[0]), is_undone)
        for axis, step in enumerate(1e-4 * np.eye(len(at))):
            low, middle, high = (powers(at + k * step, is_undone) for k in (-1, 0, 1))
            for order, slope in enumerate([(high - low) / 2e-4, (high + low - 2 * middle) / 1e-8]):
                norm = abs(np.linalg.eigvalsh(slope)).sum(axis=1).mean() / 2
                assert norm <= absolute[order, axis] + 1e-6
                ratio = max(abs(eigvalsh(a, b)).max() for a, b in zip(slope, other, strict=True))
                assert ratio <= relative[order, axis] * (1 + 1e-4)


@pytest.mark.parametrize(
    "case",
    [
        (random_task(1), "postp", RY, {"copies": 2}),
        (fp.GlobalTask(KETS, DAMPING), "postp", RY, {"copies": 10}),
        (fp.GlobalTask([KETS[0], KETS[0], KETS[1]], DAMPING), "postp", RY, {"copies": 1}),
        (complex_pair(2), "postp", PAIR, {}),
        (fp.DistributedTask(DAMPING, DAMPING), "postp", PAIR, {"copies": 2, "ppt_failure": True}),
    ],
    ids=["blocks", "many copies", "equal states", "conic", "PPT failure"],
)
def test_a_corner_bounds_the_protocols_of_every_other_success(case):
    task, protocol, kinds, options = case
    family = Family(task, protocol, kinds, success=0.4, **options)
    angles = np.full(family.chart.size, 0.7)
    upper, success, *slopes = family.corner(angles)
    assert upper == pytest.approx(family.solve(angles).fidelity, abs=2e-8)
    assert slopes[0] == slopes[1]
    for other in 0.01, 0.38, 0.42, 0.95:
        line = success * upper + slopes[0] * (other - success)
        assert other * family.solve(angles, success=other).fidelity <= line + 1e-12


@pytest.mark.parametrize(
    ("task", "protocol", "kinds", "expected"),
    [
        (random_task(0), "postp", UNITARY, [Symmetry()] * 3),
        (fp.GlobalTask(KETS, DAMPING), "postp", UNITARY, [FLAT, Symmetry(), Symmetry()]),
        (fp.GlobalTask(KETS, DAMPING), "none", UNITARY, [Symmetry()] * 3),
        (fp.GlobalTask(KETS, DEPOLARIZING), "postp", UNITARY, [FLAT] * 3),
        (fp.GlobalTask(KETS, fp.bit_flip(error=0.2)), "postp", RY, [Symmetry(half_turn=True)]),
        (fp.DistributedTask(DAMPING, DAMPING), "none", PAIR, [Symmetry(), Symmetry(mirror=True)]),
        (
            fp.DistributedTask(DEPOLARIZING, DEPOLARIZING, targets="bell-basis"),
            "postp",
            PAIR,
            [FOLDED] * 2,
        ),
    ],
)
def test_the_symmetries_that_are_found_keep_the_fidelity(task, protocol, kinds, expected):
    family = Family(task, protocol, kinds)
    assert family.domain.symmetries == expected
    angles = np.array([0.4, 1.1, 2.0])[: len(expected)]
    fidelity = family.solve(angles).fidelity
    if "unitary" not in kinds:
        place = family.domain.place(far := 5 * angles + 2)
        folded, direct = (family.solve(a).fidelity for a in (family.domain.angles(place), far))
        assert ((place >= 0) & (place <= 1)).all() and folded == pytest.approx(direct, abs=2e-8)
    for axis, (flat, half_turn, mirror) in enumerate(expected):
        for holds, angle in (flat, 0), (half_turn, angles[axis] + np.pi), (mirror, -angles[axis]):
            if holds:
                image = np.where(np.arange(len(angles)) == axis, angle, angles)
                assert family.solve(image).fidelity == pytest.approx(fidelity, abs=2e-8)


def test_a_symmetry_that_is_broken_slightly_is_not_used():
    noise = fp.compose(DEPOLARIZING, fp.amplitude_damping(error=1e-9))
    assert Family(fp.GlobalTask(KETS, noise), "postp", RY).domain.symmetries == [Symmetry()]


def test_a_symmetry_that_is_broken_within_rounding_is_charged():
    noise = fp.compose(DEPOLARIZING, fp.amplitude_damping(error=1e-14))
    exact, nearly = (
        Family(fp.GlobalTask(KETS, channel), "postp", RY, copies=1000).domain
        for channel in (DEPOLARIZING, noise)
    )
    assert exact.symmetries == nearly.symmetries == [FLAT]
    box = cube.whole(1)
    known = dict.fromkeys(exact.places(box)[0], Corner(0.9, 1e-4))
    [low], [high] = (domain.bounds(box, known).upper for domain in (exact, nearly))
    assert low < 0.9 + 1e-12 and high > 0.9 + 1000 * 1e-14 / 1e-4


@given(seed=seeds)
def test_a_rotation_vector_gives_the_same_channel(seed):
    [unitary] = random_kraus(np.random.default_rng(seed), rank=1)
    for matrix in unitary, -np.eye(2), np.diag([1.0, -1]):
        found = fp.Unitary(rotation_vector(matrix)).choi()
        np.testing.assert_allclose(found, fp.Channel(matrix).choi(), atol=1e-13)


@given(seed=seeds)
def test_halved_boxes_cover_the_cube_unless_one_is_missing(seed):
    rng = np.random.default_rng(seed)
    boxes = cube.whole(size := int(rng.integers(1, 4)))
    for _ in range(40):
        boxes = rng.permutation(boxes)
        boxes = np.concatenate([boxes[1:], cube.halves(boxes[:1], rng.integers(size, size=1))[0]])
    assert cube.covers(boxes)
    assert not cube.covers(boxes[1:])
    assert not cube.covers(np.concatenate([boxes[1:], boxes[1:2]]))
    boxes[0, 1, 0] -= 1e-12
    assert not cube.covers(boxes)
