"""Random formulas, each written twice: for agesim and for Python."""

import math

from agesim.formula.evaluate import evaluate
from agesim.scenario.checked import parameter
from tests.scenario.support import read

NAMES = "x", "y", "z"
_SMOOTH = "exp", "log", "sqrt", "sin", "cos", "tan", "tanh"
PYTHON = {name: getattr(math, name) for name in (*_SMOOTH, "pi")} | {
    "floor": lambda x: float(math.floor(x)),
    "mod": lambda x, y: x % y,
    "where": lambda condition, x, y: x if condition else y,
}


def formula(rng, depth=3):
    """Operands and operators in a row, with no brackets around them, so that precedence decides."""
    text = _operand(rng, depth)
    for _ in range(rng.choice([0, 1, 1, 2, 3])):
        text += f" {rng.choice(['+', '-', '*', '/', '+', '*', '**'])} {_operand(rng, depth)}"
    return text


def _operand(rng, depth):
    def inner():
        return formula(rng, depth - 1)

    def comparison():
        signs = rng.choices(["<", "<=", ">", ">=", "==", "!="], k=rng.choice([1, 1, 2]))
        return rng.choice(["", "", "not "]) + inner() + "".join(f" {sign} {inner()}" for sign in signs)

    match rng.randrange(14 if depth else 7):
        case 0 | 1 | 2 | 3:
            return rng.choice(NAMES)
        case 4 | 5:
            return rng.choice(["2.", "0.3", ".7", "1.5e0", "25E-1", "pi"])
        case 6:
            return rng.choice("--+") + _operand(rng, depth)
        case 7 | 8:
            return f"({inner()})"
        case 9 | 10:
            return f"{rng.choice([*_SMOOTH, 'abs', 'floor'])}({inner()})"
        case 11:
            return f"{rng.choice(['min', 'max', 'mod'])}({inner()}, {inner()})"
        case 12:
            return f"where({comparison()}, {inner()}, {inner()})"
    logic = "".join(f" {rng.choice(['and', 'or'])} {comparison()}" for _ in range(rng.randrange(3)))
    return f"({comparison()}{logic})"


def in_python(text, values):
    """None where Python has no real, finite answer."""
    try:
        value = float(eval(text, PYTHON | values))
    except (ArithmeticError, ValueError, TypeError):
        return None
    return value if math.isfinite(value) else None


def tree(text):
    return (
        read(f"parameters: {{x: 1, y: 1, z: 1}}\ncompartments: {{S: }}\noutputs: {{o: '{text}'}}")
        .outputs["o"]
        .node
    )


def value_of(node, values):
    return evaluate(node, {parameter(name): value for name, value in values.items()})


def samples(rng, count):
    """Formulas and points at which Python's answer does not hang on the last bits of a step."""
    while count:
        text, values = formula(rng, 2), {name: rng.uniform(0.2, 3) for name in NAMES}
        nearby = [
            in_python(text, {name: value * (1 + step * rng.random()) for name, value in values.items()})
            for step in (0, -1e-11, 1e-11, -1e-11, 1e-11)
        ]
        if None not in nearby and max(nearby) - min(nearby) < 1e-8 * abs(nearby[0]) + 1e-300:
            count -= 1
            yield text, values, nearby[0]
