"""What is drawn of a run is what the result holds."""

import copy

import numpy as np
import pytest

from agesim import InputError
from agesim.plots.thinning import envelope
from agesim.results.result import tree_of
from tests.plots.support import cells, key, result, titles, words, written


def test_the_default_picture_has_every_course_and_a_row_for_each_aged_compartment():
    rows = [[f"{x}(t, a)", f"{x} at t = 200", f"Rates by age in {x}"] for x in "er"]
    assert titles(result("run").plot()) == ["S", "e", "I", "r", *rows[0], *rows[1]]


def test_a_course_and_its_equilibrium():
    run = result("run")
    figure = run.plot(variables="I")
    course, level = figure.axes[0].lines
    assert np.array_equal(course.get_xydata().T, [run.time, run.trajectory["I"]])
    assert list(level.get_ydata()) == [run.threshold.endemic["I"]] * 2
    assert key(figure) == ["endemic equilibrium"]
    assert "R₀ = 2.926" in words(figure)


def test_a_range_of_time_also_narrows_the_values():
    (axes,) = result("run").plot(variables="S", ranges={"time": (100, 150)}).axes
    assert axes.get_xlim() == (100, 150)
    assert axes.get_ylim()[1] < 17 < result("run").trajectory["S"][0]


def test_values_means_the_height_of_a_curve_and_the_colours_of_a_map():
    course, density = result("run").plot(views="course,density", variables="e", log="values").axes
    assert [course.get_yscale(), density.get_yscale(), density.child_axes[0].get_yscale()] == [
        "log",
        "linear",
        "log",
    ]


def test_a_heat_map_has_time_across_and_age_up():
    run = result("run")
    shown, stored = cells(run.plot(views="density", variables="r").axes[0]), run["profiles/r/density"]
    assert shown[[0, -1]][:, [0, -1]] == pytest.approx(stored[[0, -1]][:, [0, -1]])


def test_a_profile_at_a_chosen_time_against_the_equilibrium():
    run = result("run")
    figure = run.plot(views="profile", variables="r", at={"time": 10.1}, ranges={"age": (0, 40)})
    profile, steady = figure.axes[0].lines
    assert titles(figure) == ["r at t = 10"]
    assert np.array_equal(profile.get_ydata(), run["profiles/r/density"][run["profiles/r/time"] == 10][0])
    assert steady.get_ydata()[0] == run["threshold/endemic_profiles/r/density"][0]


def test_a_function_of_age_is_chosen_by_its_name():
    (axes,) = result("run").plot(variables="sigma").axes
    age, sigma = axes.lines[0].get_xydata().T
    assert len(axes.lines) == 1
    assert np.array_equal(sigma, 0.3 * (age >= 1))


def test_point_masses_follow_their_characteristics_and_are_stems_in_a_profile():
    heat_map, _, stems = result("pulses").plot(views="density,profile", at={"time": 10}).axes
    time, age = np.concatenate(heat_map.collections[-1].get_segments()).T
    assert set(time - age) == set(np.arange(2.5, 60, 5))
    ages, masses = stems.lines[0].get_xydata().T
    assert list(ages) == [7.5, 2.5]
    assert masses.sum() == pytest.approx(result("pulses").trajectory["v"][10], rel=1e-5)


def test_what_cannot_be_trusted_is_marked():
    run = copy.deepcopy(result("run"))
    tree_of(run).groups["trajectory"].attributes["trusted_until"] = 120.0
    figure = run.plot(views="course,density,profile,surface", variables="e")
    for axes in figure.axes[:2]:
        (veil,) = axes.patches
        assert veil.get_window_extent().transformed(axes.transData.inverted()).intervalx == pytest.approx(
            [120, 200]
        )
    assert titles(figure)[2] == "e at t = 200 (not to be trusted)"
    assert sum("not to be trusted after t = 120" in label for label in key(figure)) == 2


def test_many_compartments_become_stripes_that_name_them_all(tmp_path):
    names = [f"x{k}" for k in range(30)]
    text = "compartments:\n" + "".join(f"  {name}: {{initial: {k + 1}}}\n" for k, name in enumerate(names))
    run = written(tmp_path, f"{text}flows: [{{from: x0, to: x1, rate: 1}}]\nsimulation: {{end: 1}}").run()
    panels = run.plot().axes
    assert [label.get_text() for axes in panels for label in axes.get_yticklabels()] == names
    assert cells(panels[0])[-1, 0] == pytest.approx(np.exp(-1), rel=1e-5)
    lines = run.plot(views="overlay", variables=names[:28]).axes[0].lines
    assert len({(line.get_color(), str(line._unscaled_dash_pattern)) for line in lines}) == 28
    with pytest.raises(InputError, match="28 curves apart, but there are 30"):
        run.plot(views="overlay")


def test_thinning_keeps_spikes_and_gaps():
    x = np.linspace(0, 1, 1_000_001)
    y = np.sin(x)
    y[[123_457, 654_321, 777_777]] = 5, -5, np.nan
    kept = envelope(x, y)
    assert {0, 123_457, 654_321, 777_777, 1_000_000} <= set(kept)
    assert len(kept) < 10_000
