"""The equations that `agesim check` prints are those of the paper, and those that the solver gets."""

import random
import re

import pytest

from agesim.formula.evaluate import evaluate
from agesim.formula.latex import Latex
from agesim.formula.parse import parse
from agesim.model.listing import Listing, unused_names
from agesim.model.renewal import build_system
from agesim.scenario.checked import count
from agesim.scenario.load import load_scenario
from agesim.scenario.parameters import chosen_parameters
from tests.scenario.support import CLEAN, ROOT, SHIPPED, changed, read


def listing(scenario, **settings):
    return Listing(scenario, chosen_parameters(scenario, None, settings))


def lines(scenario, **options):
    return {" ".join(line.split()) for line in listing(scenario).text(width=200, **options).splitlines()}


def test_the_tuberculosis_model_as_in_its_paper():
    assert lines(load_scenario(ROOT / "scenarios/tb-imperfect-treatment.yaml")) >= {
        "dS/dt = Lambda - (beta * I + b) * S",
        "(∂/∂t + ∂/∂a) e(t, a) = -(sigma(a) + mu(a) + b + delta_e) * e(t, a)",
        "dI/dt = ∫ sigma(a) * e(t, a) da + ∫ k(a) * r(t, a) da - (r1 + r2 + b + delta_i) * I",
        "(∂/∂t + ∂/∂a) r(t, a) = -(k(a) + b) * r(t, a)",
        "e(t, 0) = beta * I * S + r2 * I",
        "r(t, 0) = ∫ mu(a) * e(t, a) da + r1 * I",
        "S = 30 at t = 0",
        "e(0, a) = 6 * exp(-0.3 * a)",
    }


@pytest.mark.parametrize(
    ("flow", "expected"),
    [
        ("to: R, rate: gamma", ["dR/dt = gamma * i", "i = ∫ i(t, a) da", "i(0, a) = 0.01 * Dirac(a)"]),
        ("to: R, after: 1 + beta", ["dR/dt = i(t, 1 + beta)", "(∂/∂t + ∂/∂a) i(t, a) = 0 for a < 1 + beta"]),
        ("to: {R: a, S: 1 - a}, after: beta", ["dR/dt = share1(beta) * i(t, beta)", "share1(a) = a"]),
        ("to: {R: a, S: 1 - a}, rate: 2", ["dR/dt = ∫ a * 2 * i(t, a) da"]),
        ("to: R, after: 1}\n  - {from: i, after: beta", ["dR/dt = weight1 * i(t, 1)"]),
        (
            "to: R, after: {density: a, until: 2}",
            [
                "dR/dt = ∫ hazard1(a) * i(t, a) da",
                "hazard1(a) = density1(a) / ∫[a, 2] density1(s) ds for a < 2",
            ],
        ),
        (
            "after: {distribution: gamma, mean: 2, sd: beta}",
            ["hazard1(a): the hazard of a stay in i: gamma, mean 2, sd beta"],
        ),
        (
            "rate: 1}\nevents:\n  - {at: 1, every: 2, from: S, to: i, fraction: 0.4",
            [
                "jump of S = -0.4 * S at t = 1, every 2",
                "jump of i(t, a) = 0.4 * S * Dirac(a) at t = 1, every 2",
            ],
        ),
    ],
)
def test_each_kind_of_move(flow, expected):
    assert lines(read(changed("to: R, rate: gamma", flow))) >= set(expected)


@pytest.mark.parametrize("seed", range(20))
def test_printed_equations_have_the_values_of_the_solvers(seed):
    rng, state = random.Random(seed), {"X": 0.3, "Y": 1.7, "Z": 2.9}
    sizes = ["X", "2 - Y", "X / Y", "1 / (Z * X)", "-X + Z", "Y^2", "X < Y", "X or Y", "-(X - Z) * Y"]
    flows = [
        f"  - {{from: {rng.choice(['X', 'Y', '[X, Z]'])}, {rng.choice(['rate', 'flux'])}: {rng.choice(sizes)}"
        + rng.choice(["}", ", to: Z}", ", to: {X: 1 - X, Y: X}}"])
        for _ in range(rng.randint(1, 5))
    ]
    text = "compartments: {X: , Y: , Z: }\nflows:\n" + "\n".join(flows)
    values = {count(name): value for name, value in state.items()}
    for name, equation in zip(state, listing(read(text)).data()["equations"], strict=True):
        printed = read(f"{text}\noutputs:\n  o: {equation['right']}").outputs["o"].node
        assert evaluate(printed, values) == pytest.approx(
            evaluate(build_system(read(text)).plain[name], values)
        )


def test_parameters_are_those_in_force():
    scenario = read(changed("gamma: 0.2", "gamma: beta / 4"))
    assert "gamma = beta / 4   = 0.5" in listing(scenario, beta=2).text()
    assert "gamma = 3" in listing(scenario, gamma=3).text()
    assert listing(scenario, beta=2).data()["parameters"] == {"beta": 2, "gamma": 0.5}


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_the_fallback_is_ascii_and_the_latex_is_balanced(path):
    shown = listing(load_scenario(path))
    assert shown.text(ascii_only=True).isascii()
    for opening, closing in [("{", "}"), (r"\left", r"\right"), (r"\begin", r"\end")]:
        assert shown.latex().count(opening) == shown.latex().count(closing) > 0


def test_a_greek_letter_in_ascii_is_not_taken_for_its_name():
    assert r"dS/dt = -beta * \beta * i * S" in lines(
        read(changed("gamma:", "β: 1\n  gamma:", changed("beta * i", "beta * β * i"))), ascii_only=True
    )


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("gamma_S * tau0 / (1 + β)", r"\frac{\gamma_{S} \, \tau_{0}}{1 + \beta}"),
        ("(x / y)^2 * 3", r"\left(\frac{x}{y}\right)^{2} \cdot 3"),
        ("x - (y - 2e-7)", r"x - (y - 2 \times 10^{-7})"),
        ("x * -y", r"x \, (-y)"),
        ("2 * (0 < x <= 1)", r"2 \cdot \mathbf{1}\left[0 < x \le 1\right]"),
        ("integral(x + s, s, 1, inf)", r"\int_{1}^{\infty} (x + s) \, \mathrm{d}s"),
        ("endemic(S)^2", "(S^{*})^{2}"),
        ("input + my_long_name", r"\textit{input} + \textit{my\_long\_name}"),
        ("r1 + r_1", r"\textit{r1} + \textit{r\_1}"),
        ("sqrt(x)", r"\textit{sqrt}(x)"),
    ],
)
def test_latex(text, latex):
    assert Latex(["r1", "r_1", "sqrt"], ["sqrt"]).formula(parse(text)) == latex


def test_the_authors_text_is_no_latex_command():
    column = r"}\write18{x} ^^5cdef $ % # & ~"
    text = CLEAN + f"definitions:\n  f(a): {{table: f.csv, x: 1, y: '{column}'}}"
    latex = listing(read(text, f=f"x,{column}\n0,1\n1,2".encode())).latex()
    assert r"\}\textbackslash{}write18\{x\} \textasciicircum{}\textasciicircum{}5cdef \$ \% \# \& " in latex
    assert not re.search(r"\\write|\^\^|~|(?<!\\)[$%#]", latex)


def test_unused_names_are_those_on_which_nothing_depends():
    scenario = read(changed("gamma:", "k: 1\n  R0: 2\n  gamma:") + "definitions: {f(x): k * x}")

    def unused(**settings):
        return [
            problem.message for problem in unused_names(scenario, chosen_parameters(scenario, None, settings))
        ]

    assert unused(beta="R0 * gamma") == [
        "the parameter 'k' is never used",
        "the definition 'f' is never used",
    ]
    assert "the parameter 'R0' is never used" in unused()
