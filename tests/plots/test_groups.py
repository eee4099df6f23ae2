"""Pictures of results with groups."""

import numpy as np
import pytest

import agesim
from tests.fixtures.kinds import KEPT_RUN, kept_with_groups
from tests.plots.support import cells, titles, words, written

MANY = """\
groups: {g: 12}
parameters: {beta: 0.1}
definitions:
  weight[g](a): exp(-a) + g / 100
compartments:
  S[g]: {initial: 1}
  i[g]: {aged: true, infected: true, initial_density: 0.01 * exp(-a)}
flows:
  - {to: S, flux: 0.5}
  - {from: S, rate: 0.5}
  - {from: S, to: i, rate: beta * sum(integral(weight(a) * i(a)))}
  - {from: i, rate: 0.5 + g / 10}
simulation: {end: 4, every: 1}
"""


def kept(kind):
    return agesim.read(kept_with_groups(kind))


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    return written(tmp_path_factory.mktemp("many"), MANY).run()


def test_a_line_for_each_group_or_for_their_total():
    run = kept("run")
    (axes,) = run.plot(views="course", variables="S").axes
    assert legend(axes) == ["child", "[18,65)"]
    np.testing.assert_array_equal([line.get_ydata() for line in axes.lines[:2]], run.trajectory["S"].T)
    assert [line.get_ydata()[0] for line in axes.lines[2:]] == pytest.approx([0.125, 0.25])
    figure = run.plot(views="course", variables="S,R", totals=True)
    assert titles(figure) == ["S, all groups", "R"]
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), run.trajectory["S"].sum(axis=1))


def test_single_groups_are_picked_by_name():
    run = kept("run")
    (axes,) = run.plot(views="overlay", variables="spread[[18,65), 2],S,i[child]").axes
    assert legend(axes) == ["spread[[18,65),2]", "S", "i[child]"]
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), run.trajectory["spread"][:, 1, 1])
    figure = run.plot(views="profile", variables="i[[18,65)]", log="i[[18,65)]")
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), run["profiles/i/density"][-1, :, 1])
    assert figure.axes[0].get_yscale() == "log"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": "S[kid]"}, "age has no label 'kid'"),
        ({"variables": "R[child]"}, "'R' has no groups"),
        ({"variables": "S[child]", "views": "density"}, "no view chosen shows"),
    ],
)
def test_a_group_that_is_not_there_is_refused(options, message):
    with pytest.raises(agesim.InputError, match=message):
        kept("run").plot(**options)


def test_totals_need_groups():
    with pytest.raises(agesim.InputError, match="--totals has no effect"):
        agesim.read(KEPT_RUN).plot(totals=True)


def test_many_groups_are_a_heat_map(many):
    axes = many.plot(views="course", variables="i").axes[0]
    np.testing.assert_array_equal(cells(axes), many.trajectory["i"])
    assert [label.get_text() for label in axes.get_yticklabels()] == [str(k) for k in range(1, 13)]
    shown = cells(many.plot(views="profile").axes[0])
    assert shown.max(axis=0) == pytest.approx(many["profiles/i/density"][-1].max(axis=0))


def test_rates_are_never_summed(many):
    (axes,) = many.plot(views="rates", totals=True).axes
    assert legend(axes) == ["weight(a), range over groups", "hazard of leaving, range over groups"]
    assert [line.get_ydata()[0] for line in axes.lines] == pytest.approx([1.01, 1.12, 0.6, 1.7])
    (line,) = kept("run").plot(views="rates").axes[0].lines
    assert line.get_ydata() == pytest.approx(0.5)


def test_the_eigenvectors_and_the_equilibria_by_group():
    figure = kept("r0").plot(views="spread,groups", variables="S")
    widths = [[bar.get_width() for bar in axes.patches] for axes in figure.axes]
    wanted = [[6 / 7, 1 / 7], [6 / 7, 1 / 7], [1, 1], [0.75, 0.25, 0.25, 0.125]]
    assert widths == [pytest.approx(row) for row in wanted]
    (axes,) = kept("r0").plot(views="profile").axes
    assert [line.get_ydata()[0] for line in axes.lines] == pytest.approx([0.05, 0.0125])


def test_branches_and_the_courses_of_a_sweep():
    (axes,) = kept("bifurcate").plot(variables="S").axes
    assert legend(axes) == ["S[child]", "S[[18,65)]"]
    sweep = kept("sweep")
    figure = sweep.plot(views="trajectories", variables="S,S[child]")
    assert titles(figure) == ["S, all groups", "S[child]"]
    np.testing.assert_array_equal(figure.axes[1].lines[1].get_ydata(), sweep.trajectories["S"][1, :, 0])
    assert "final_S[[18,65)]" in words(sweep.plot(variables="r0,final_S[[18,65)]", along="weakness[child]"))
