"""Formulas mean what they mean in Python, and their derivatives are those of their values."""

import math
import random

import pytest
from scipy import stats

from agesim.formula.derivative import derivative
from agesim.formula.display import Plain
from agesim.formula.parse import parse
from agesim.formula.tokens import FormulaError, read_number
from agesim.scenario.checked import parameter
from tests.formula.random_formulas import in_python, samples, tree, value_of

POINT = {"x": 1.5, "y": 0.25, "z": 4.0}


def test_values_agree_with_python():
    for text, values, expected in samples(random.Random(1), 600):
        assert value_of(tree(text), values) == pytest.approx(expected, rel=1e-10, abs=1e-13), text


def test_derivatives_agree_with_differences_of_pythons_values():
    compared = 0
    for text, values, value in samples(random.Random(2), 400):
        step = 1e-5
        around = [in_python(text, values | {"x": values["x"] + k * step}) for k in (-2, -1, 1, 2)]
        if None in around:
            continue
        wide, narrow = (around[3] - around[0]) / (4 * step), (around[2] - around[1]) / (2 * step)
        scale = abs(narrow) + abs(value) + 1e-3
        if abs(wide - narrow) < 1e-7 * scale:  # else a switch point or a pole is near
            slope = value_of(derivative(tree(text), parameter("x")), values)
            assert slope == pytest.approx(narrow, abs=1e-6 * scale), text
            compared += narrow != 0
    assert compared > 150


def test_a_displayed_formula_reads_back_as_the_same_tree():
    for text, _, _ in samples(random.Random(3), 300):
        assert tree(Plain().formula(parse(text))) is tree(text), text


@pytest.mark.parametrize(
    ("text", "clean"),
    [
        ("x − y", "x - y"),
        ("x – y", "x - y"),
        ("2 × x·y ⋅ z", "2 * x * y * z"),
        ("x² + y⁻¹", "x^2 + y^-1"),
        ("−x²", "-(x^2)"),
        ("2·10⁻³", "2 * 10^-3"),
        ("x\u00a0+\u2009y\u200b", "x + y"),
        ("x\u2062exp\u2061(y)", "x * exp(y)"),
        ("x ** y ^ z", "x^(y^z)"),
        ("y ≤ x ≠ z", "(y <= x) * (x != z)"),
        ("1E-3 + .5 + 010", "0.001 + 0.5 + 10"),
        ("π * time", "pi * t"),
        ("min(x, ∞)", "min(x, inf)"),
    ],
)
def test_pasted_signs_mean_what_they_show(text, clean):
    assert tree(text) is tree(clean)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("gamma_pdf", lambda p, q: stats.gamma(p, scale=q)),
        ("weibull_pdf", lambda p, q: stats.weibull_min(p, scale=q)),
        ("lognormal_pdf", lambda p, q: stats.lognorm(q, scale=math.exp(p))),
    ],
)
@pytest.mark.parametrize(
    ("x", "y", "z"), [(-1, 2, 1), (0, 1, 2), (0, 3, 2), (0.7, 0.5, 3), (1.01, 300, 1), (29, 30, 1)]
)
def test_densities_agree_with_scipy(name, law, x, y, z):
    found = value_of(tree(f"{name}(x, y, z)"), {"x": x, "y": y, "z": z})
    assert found == pytest.approx(law(y, z).pdf(x), rel=1e-11, abs=1e-300)


def test_a_long_sum_and_a_long_product_keep_their_signs():
    assert value_of(tree("x" + " - y + z" * 500), POINT) == 1.5 + 500 * 3.75
    assert value_of(tree("x" + " / z * 2" * 50), POINT) == 1.5 / 2**50


def test_zero_times_an_undefined_value_is_zero():
    assert value_of(tree("(x > 2) * sqrt(x - 2)"), POINT) == 0


@pytest.mark.parametrize(
    ("text", "offset", "words"),
    [
        ("2x", 1, "Write * for a product"),
        ("x y", 2, "operator is missing"),
        ("2(x + 1)", 1, "operator is missing"),
        ("(x)(y)", 3, "operator is missing"),
        ("x * 0,5", 5, "decimal point"),
        ("1 000", 2, "in one piece"),
        ("0·5", 1, "decimal point or a product"),
        ("x * (y + 1", 4, "never closed"),
        ("x + 1)", 5, "never opened"),
        ("x +", 3, "missing after '+'"),
        ("x if y else z", 2, "where("),
        ("x = 1", 2, "=="),
        ("5%", 1, "fraction"),
        ("x + not y", 4, "brackets"),
        ("1e999", 0, "too large"),
        ("1e-999", 0, "too small"),
        ("__import__('os')", 11, "cannot contain"),
        ("x.real", 1, "cannot contain"),
        (" ", 0, "empty"),
    ],
)
def test_a_fault_has_its_offset_and_its_mend(text, offset, words):
    with pytest.raises(FormulaError) as caught:
        parse(text, with_groups=False)
    assert caught.value.offset == offset
    assert words in f"{caught.value.message} {caught.value.hint}"


@pytest.mark.parametrize("text", ["", "nan", "0,5", "1e", "0x10", "1 2", "--1", "1e400"])
def test_what_is_not_a_number_is_refused(text):
    with pytest.raises(ValueError, match="number"):
        read_number(text)
