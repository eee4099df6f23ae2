"""Subscripts, primes, labels and @, from text to syntax and back."""

import pytest

from agesim.formula.display import Ascii, Plain
from agesim.formula.latex import Latex
from agesim.formula.parse import Call, Chain, Label, Name, Number, parse
from agesim.formula.tokens import FormulaError


@pytest.mark.parametrize("prime", ["'", "′", "’"])
def test_subscripts_and_primes(prime):
    subscripts = Name("age'"), Chain(("+",), (Name("town"), Number(1))), Label("[0,5)"), Name("time")
    expected = Call("i", (Name("t"),), subscripts=subscripts)
    assert parse(f'i[age{prime}, town + 1, "[0,5)", time](time)') == expected


@pytest.mark.parametrize("text", ['"0–4"', "'0–4'", "“0–4”", "‘0–4’"])
def test_a_label_is_kept_as_written(text):
    assert parse(text) == Label("0–4")


@pytest.mark.parametrize(
    "text",
    [
        "b * C[age', age] @ (i / N) / 2",
        "b * (C @ y)",
        """sum(i[age'](a) * (age == "+"), age') + w['5" tall']""",
    ],
)
def test_what_is_shown_can_be_read(text):
    assert Plain().formula(parse(text)) == text


def test_ascii_spells_a_label():
    assert Ascii().formula(parse('β["é"]')) == r'\beta["\xe9"]'


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("beta_1[x', 2]", r"{\beta_{1}}_{x', 2}"),
        (r'w["50% \x"]', r"w_{\text{50\% \textbackslash{}x}}"),
        ("sum(x * y, k) * z", r"\left(\sum_{k} x \, y\right) \, z"),
        ("b / c * C @ y / z", r"\frac{\frac{b \, C}{c} \mathbin{@} y}{z}"),
        ("b * (C @ y)", r"b \, (C \mathbin{@} y)"),
        ("A @ B @ (x * y)", r"A \mathbin{@} B \mathbin{@} (x \, y)"),
    ],
)
def test_latex(text, shown):
    assert Latex().formula(parse(text)) == shown


@pytest.mark.parametrize(
    ("text", "offset", "words"),
    [
        ("S[age", 1, "never closed"),
        ("(S[age) + 1", 2, "never closed"),
        ("S[75+]", 5, "Quote a label"),
        ("S[]", 2, "missing"),
        ("C[1][2]", 4, "one pair"),
        ("i(a)[age]", 4, "before any arguments"),
        ("2 * [x + 1]", 4, "round brackets"),
        ("x]", 1, "never opened"),
        ('age == "child', 7, "each end"),
    ],
)
def test_faults(text, offset, words):
    with pytest.raises(FormulaError) as caught:
        parse(text)
    assert caught.value.offset == offset
    assert words in f"{caught.value.message} {caught.value.hint}"


@pytest.mark.parametrize("text", ["x[1]", "x'", "x @ y", '"x"'])
def test_without_groups_these_signs_are_faults(text):
    with pytest.raises(FormulaError, match="cannot contain"):
        parse(text, with_groups=False)
