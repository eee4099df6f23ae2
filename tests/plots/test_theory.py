"""Threshold reports, roots, functionals and bifurcation diagrams."""

import numpy as np
import pytest

from tests.plots.support import key, result, titles, words


def bars(axes):
    labels = [label.get_text() for label in axes.get_yticklabels()]
    return dict(zip(labels, (bar.get_width() for bar in axes.patches), strict=True))


def test_pathways_and_elasticities_are_bars_with_their_names():
    report = result("r0")
    figure = report.plot()
    assert titles(figure) == ["Pathways", "Elasticities", "Equilibria", "e by age"]
    assert bars(figure.axes[0]) == report.pathways | {"R₀": report.r0}
    assert bars(figure.axes[1]) == report.elasticities
    assert f"R₀ = 1 at alpha = {report.critical['alpha']:.6g}." in words(figure)


def test_roots_come_with_their_conjugates_and_growing_ones_stand_out():
    roots = result("stability").equilibria[1].roots
    axes = result("stability").plot().axes[1]
    decaying, growing = ({complex(*at) for at in line.get_xydata()} for line in axes.lines[:2])
    assert growing == {roots[0], roots[0].conjugate()}
    assert decaying == {*roots[1:], *roots[1:].conj()}
    assert axes.get_title("left").endswith(": unstable")


def test_a_functional_that_rises_is_shown_close_up():
    report = result("lyapunov")
    whole, close_up = report.plot().axes
    assert whole.get_title("left") == "Endemic functional: it rises"
    assert np.array_equal(whole.lines[0].get_xydata().T, [report.time, report.value])
    assert np.array_equal(
        whole.lines[1].get_ydata(), report["lyapunov/starts/value"][report["lyapunov/starts/rise"].argmax()]
    )
    rise = close_up.lines[1].get_ydata()
    assert rise[-1] - rise[0] == pytest.approx(report.largest_rise, rel=0.02)


def test_branches_are_dashed_exactly_between_their_special_points():
    figure = result("bifurcation").plot()
    fold, crossing = (point.value for point in result("bifurcation").points)
    spans = {"-": [], "--": [], "None": []}
    for line in figure.axes[0].lines:
        spans[line.get_linestyle()].append([min(line.get_xdata()), max(line.get_xdata())])
    assert np.array(spans["-"]) == pytest.approx(np.array([[3, crossing], [fold, 10]]))
    assert np.array(spans["--"]) == pytest.approx(np.array([[crossing, 10], [fold, crossing]]))
    assert {f"fold at {fold:.4g}", f"transcritical point at {crossing:.4g}"} <= set(key(figure))
