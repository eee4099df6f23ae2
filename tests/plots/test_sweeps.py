"""Curves, heat maps, clouds and trajectories of sweeps."""

import numpy as np
import pytest

from tests.plots.support import cells, contours, crosses, grid_of, key, model, result, titles, words


def test_a_curve_is_in_rising_order_whatever_the_grid():
    sweep = result("line")
    curve, threshold = sweep.plot(variables="r0").axes[0].lines
    assert np.array_equal(curve.get_xydata().T, [[1, 6, 12], sweep.measures["r0"][[1, 2, 0]]])
    assert list(threshold.get_ydata()) == [1, 1]


def test_each_trajectory_has_the_name_of_its_point():
    sweep = result("line")
    (axes,) = sweep.plot(variables="I").axes
    drawn = dict(zip((text.get_text() for text in axes.get_legend().get_texts()), axes.lines, strict=True))
    for tau, course in zip(sweep.swept["tau"], sweep.trajectories["I"], strict=True):
        assert np.array_equal(drawn[f"tau = {tau:g}"].get_ydata(), course)


def test_a_map_shows_failures_and_the_want_of_an_endemic_state_apart():
    sweep = result("plane")
    figure = sweep.plot()
    assert np.array_equal(cells(figure.axes[1]), sweep.measures["endemic_I"], equal_nan=True)
    assert crosses(figure.axes[0]).tolist() == [[-0.004, tau] for tau in range(0, 15, 2)]
    assert set(key(figure)) == {"R₀ = 1", "the point failed", "no endemic state found"}
    assert "8 of 72 points failed." in words(figure)


def test_the_contour_lies_where_r0_is_one():
    """R0 is proportional to beta, so on the lines of the grid that hold tau the contour is exact."""
    points = contours(result("plane").plot(variables="endemic_I").axes[0])
    exact = points[np.isclose(points[:, 1] % 2, 0)]
    assert len(exact) >= 5
    for beta, tau in exact:
        assert model("tb-imperfect-treatment").with_parameters(beta=beta, tau=tau).r0().r0 == pytest.approx(1)


def test_further_axes_go_across_panels_or_are_held():
    r0, figure = result("four axes").measures["r0"], result("four axes").plot()
    assert titles(figure) == ["r1 = 0", "r1 = 0.4"]
    assert "At r2 = 0.2." in words(figure)
    assert np.array_equal(cells(figure.axes[1]), r0[1, :, 1, :])
    assert figure.axes[0].get_xscale() == "log"
    assert figure.axes[0].collections[0].get_clim() == figure.axes[1].collections[0].get_clim()


def test_along_and_at_choose_the_cut():
    sweep = result("four axes")
    (axes,) = sweep.plot(along="tau,beta", at={"r1": 0.35, "r2": 0.1}).axes
    assert np.array_equal(cells(axes), sweep.measures["r0"][1, :, 0, :].T)
    figure = sweep.plot(along="tau", at={"beta": 0.01, "r1": 0})
    assert key(figure)[:2] == ["r2 = 0.1", "r2 = 0.2"]
    assert np.array_equal(figure.axes[0].lines[1].get_ydata(), sweep.measures["r0"][0, 3, 1, :])


def test_a_list_of_points():
    sweep = result("points")
    for axes, values in zip(sweep.plot(variables="r0").axes, sweep.swept.values(), strict=True):
        assert np.array_equal(axes.lines[0].get_xydata().T, [values[1:], sweep.measures["r0"][1:]])
        assert crosses(axes)[:, 0] == [values[0]]
    assert "R₀ = 1" in key(sweep.plot(views="map"))
    assert "1 failed and are missing" in words(sweep.plot(variables="S"))


def test_a_million_points_are_thinned_without_losing_a_failure(tmp_path):
    x = y = np.linspace(0.5, 2, 1000)
    failed = np.zeros((1000, 1000), bool)
    failed[501, 777] = True
    (axes,) = grid_of("r0", np.outer(x, y), failed, u=x, v=y).plot(tmp_path / "large.svg").axes
    assert crosses(axes).tolist() == [[x[501], y[777]]]
    assert contours(axes).prod(axis=1) == pytest.approx(1)
    assert cells(axes).size <= 250_000
    assert (tmp_path / "large.svg").stat().st_size < 500_000


def test_a_logarithmic_axis_keeps_negative_values():
    values = np.array([-10, -0.01, 0.5, 300])
    (axes,) = grid_of("growth_rate", values, values > 1e9, u=np.arange(4.0)).plot(log="y").axes
    assert axes.get_yscale() == "symlog"
    assert axes.get_ylim()[0] < -10


@pytest.mark.parametrize("view", ["curves", "map", "surface"])
@pytest.mark.parametrize("value", [np.nan, np.inf, 0, 1])
def test_a_measure_that_is_the_same_everywhere(tmp_path, view, value):
    values, at = np.full((2, 2), value), np.array([1.0, 2.0])
    figure = grid_of("r0", values, np.isnan(values), u=at, v=at).plot(
        tmp_path / "a.png", views=view, log="r0", dpi=30
    )
    assert ("the point failed" in key(figure)) == np.isnan(value)
