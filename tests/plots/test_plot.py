"""`plot` on a user's own axis, and the tables that a notebook shows."""

from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import fapure_jax as fp

TASK = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
OVER = {"survival": [0.2, 0.5, 0.8], "angle": [-1.0, 0.0]}


@pytest.fixture
def ax():
    """One of two axes, of which the other must stay empty."""
    figure = Figure()
    other, given = figure.subplots(1, 2)
    yield given
    assert not other.has_data() and not figure.legends


def cells(shown):
    rows = ElementTree.fromstring(shown._repr_html_()).iter("tr")
    return [[cell.text for cell in row] for row in rows]


def test_a_success_curve(ax):
    curve = fp.success_curve(TASK, [1.0, 0.5], copies=2)
    assert isinstance(curve, list) and fp.plot(curve, ax) is ax
    expected = [[0.5, curve[1].fidelity], [1.0, curve[0].fidelity]]
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), expected)
    assert cells(curve)[2][:2] == ["0.5", f"{curve[1].fidelity:.9f}"]


def test_a_comparison(ax):
    table = fp.compare(TASK, protocols=["postp"])
    fp.plot(table, ax)
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0, table.gain("postp")])
    assert [row[0] for row in cells(table)] == ["protocol", "none", "postp"]


def test_a_crossover(ax):
    found = fp.crossover(TASK, pre=fp.Channel(fp.RotationY(-1.3).matrix()))
    fp.plot(found, ax)
    assert ax.get_legend() and ax.lines[1].get_ydata()[0] == found.assisted.fidelity
    assert cells(found)[-1][:2] == ["above", str(found.copies)]


def test_a_study_draws_one_panel_on_one_axis(ax):
    study = fp.sweep(TASK, "none", over=OVER | {"copies": [1, 2]})
    with pytest.raises(fp.InputError, match="a panel for each copies"):
        fp.plot(study, ax)
    fp.plot(study.sel(copies=1), ax, kind="curves", x="survival")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), study.fidelity.sel(copies=1, angle=-1))


def test_without_an_axis_it_makes_a_pyplot_figure_and_leaves_none_on_error():
    matplotlib.use("agg")
    from matplotlib import pyplot

    drawn = fp.plot(fp.sweep(TASK, "none", over=OVER))
    with pytest.raises(fp.InputError, match="plot takes a Result"):
        fp.plot([1, 2])
    assert pyplot.get_fignums() == [drawn.figure.number] and drawn.collections
    pyplot.close(drawn.figure)


def test_a_table_keeps_text_as_text():
    table = fp.Comparison({}, {"postp": "<script>1 & 2</script>"}, 0.5)
    assert cells(table)[1] == ["postp", "skipped: <script>1 & 2</script>"]


def test_angles_are_printed_rounded():
    result = fp.solve(TASK, "none", pre=fp.RotationY(-1.3111137580541783))
    assert "RotationY(angle=-1.31111)" in repr(result)
    assert ["pre", repr(result.pre)] in cells(result)
    assert repr(fp.Unitary([1e-12, -1e-9, np.pi])) == "Unitary(angles=[0.0, 0.0, 3.14159])"
