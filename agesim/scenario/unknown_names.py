"""What the author of a formula may have meant by a name that nothing declares."""

from collections.abc import Iterable

from agesim.formula.builtins import CONSTANTS
from agesim.formula.parse import Call, Name
from agesim.formula.tokens import without_primes
from agesim.scenario.findings import nearest, quoted
from agesim.scenario.tables.labels import find_label
from agesim.scenario.vocabulary import VARIABLES, Vocabulary

_ADVICE = {
    "e": "Write exp(x) for a power of e.",
    "ln": "The natural logarithm is log(x).",
    "log10": "Write log(x) / log(10).",
    "pow": "Write a power as x^y.",
    "nan": "NaN is not a value that a model can use.",
    "null": "Leave the key out if it has no value.",
    **dict.fromkeys(("if", "ifelse"), "Write a choice as where(condition, x, y)."),
}


def unknown_name_hint(use: Name | Call, known: Vocabulary, scope: Iterable[str]) -> str:
    name = use.name
    if isinstance(use, Call):
        candidates = [*known.built_in, *known.aged, *filter(known.signatures.get, known.signatures)]
    else:
        declared = [*known.groups, *known.compartments, *known.signatures, *known.parameters]
        candidates = [*CONSTANTS, *VARIABLES, *declared, *scope]
    halves = [(name[:cut], name[cut:]) for cut in range(1, min(len(name), 30))]
    products = (pair for pair in halves if all(half in known or half in VARIABLES for half in pair))
    product = next(products, None)
    close = nearest(name, candidates)
    if name in known.outputs:
        return "It is an output, which formulas cannot use. Move its formula to `definitions`."
    if without_primes(name) in known:
        return (
            "Only an index takes a prime. Write x[age'] for another group's x, and C[age', age] to transpose."
        )
    if close and close.casefold() == name.casefold():
        return f"Did you mean {quoted(close)}? Letter case matters in names."
    for title, grouping in known.groups.items():
        if find_label(name, grouping.labels) is not None:
            return f'Outside brackets a label takes quotes, as in {title} == "{name}".'
    if name.lower() in _ADVICE:
        return _ADVICE[name.lower()]
    if product:
        return f"Did you mean {' * '.join(product)}" + (f", or {quoted(close)}?" if close else "?")
    if close:
        return f"Did you mean {quoted(close)}?"
    return "Add it to `definitions`." if isinstance(use, Call) else "Add it to `parameters`."
