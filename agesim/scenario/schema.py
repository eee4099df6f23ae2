"""The keys of a scenario file and the shape of their values. What they mean is checked afterwards."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from pydantic import Field, SkipValidation, WithJsonSchema
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from agesim.scenario.checked import Distribution
from agesim.scenario.document import Value
from agesim.scenario.fields import (
    ByLabel,
    CountOrLabels,
    Flag,
    FormulaText,
    FormulaTexts,
    GroupedText,
    Listed,
    Named,
    Numbers,
    Prose,
    Section,
    SingleOrMapping,
    Target,
    Word,
    Words,
    choice,
)
from agesim.scenario.tables.sections import ArraySection, DecimalChoice, LabelsSection

FORMAT = 1

Interpolation = Literal["linear", "step", "cubic"]

if TYPE_CHECKING:
    ParameterValue = Value
else:  # which of these it may be depends on the parameter's indices, so it is checked once they are known
    ParameterValue = SkipValidation[FormulaText | list[Any] | ArraySection | ByLabel]


def _one_of(plural: str, words: Any) -> Any:
    return [choice(plural, *get_args(words)), WithJsonSchema({"enum": list(get_args(words))})]


def _key(description: str, default: Any = None, alias: str | None = None) -> Any:
    return Field(default, description=description, alias=alias)


class TableSection(Section):
    """A function of one argument, or a matrix over bands of two, read from a text table or a workbook."""

    required = ("table",)

    table: Word = _key("The file, relative to the scenario.")
    x: Word = _key("The column of ages or times: its header, or its number from 1.")
    y: Word = _key("The column of values: its header, or its number from 1.")
    edges: Numbers = _key("For a matrix: the lower ends of its bands, unless its labels give them.", [])
    by: Words = _key("For a function with indices, the columns of labels: one for each index.", [])
    interpolate: Annotated[Interpolation | None, *_one_of("interpolations", Interpolation)] = _key(
        "How to fill in between rows; linear by default. Cubic preserves the shape."
    )
    where: Named[Word] = _key("Use only the rows with these values in these columns.", {})
    outside: FormulaText = _key("The value beyond the table's ends; by default its end values.")
    decimal: DecimalChoice = _key("The decimal mark, for a file whose numbers leave it open.")
    sheet: Word = _key("The sheet of a workbook; by default the first.")


class CompartmentSection(Section):
    """A head count or, if aged, a density over the time since entering. At most one start."""

    likely_key = "initial"
    aged: Flag = _key("Whether it keeps track of the time since entering, `a`.")
    clock: Word = _key(
        "Makes it aged. Compartments that name one clock share `a`: a move between them keeps it."
    )
    infected: Flag = _key("Whether its members count as infected, for R0 and the disease-free state.")
    initial: GroupedText = _key("The head count at the start; in an aged compartment all have age 0.")
    initial_density: FormulaText = _key("The density at the start, a formula in `a`.")
    history: FormulaText = _key("The inflow before the start, a formula in `t` <= 0.")


class StaySection(Section):
    """A length of stay that varies: a density of your own, or a named distribution."""

    density: FormulaText = _key("The density of the length of stay, a formula in `a`. It is normalised.")
    until: FormulaText = _key("The longest stay: the density or distribution is cut there.")
    distribution: Annotated[Distribution | None, *_one_of("distributions", Distribution)] = _key(
        "The family of the distribution."
    )
    mean: FormulaText = _key("The mean stay (exponential, gamma, lognormal).")
    sd: FormulaText = _key("The standard deviation of the stay (gamma, lognormal).")
    shape: FormulaText = _key("The shape (gamma, weibull).")
    scale: FormulaText = _key("The scale (gamma, weibull).")
    rate: FormulaText = _key("One over the scale (exponential, gamma).")
    meanlog: FormulaText = _key("The mean of the logarithm of the stay (lognormal).")
    sdlog: FormulaText = _key("The standard deviation of the logarithm of the stay (lognormal).")
    low: FormulaText = _key("The shortest stay (uniform).")
    high: FormulaText = _key("The longest stay (uniform).")


class MoveSection(Section):
    sources: Words = _key(
        "A compartment, such as S or S[age], or a list of them. Absent: from outside.", [], "from"
    )
    to: SingleOrMapping[Target, Named[FormulaText]] = _key(
        "A compartment, or shares by compartment that sum to 1. Absent: death."
    )


class FlowSection(MoveSection):
    """A continuous move, with exactly one of `rate`, `flux`, `after` and `at_age`."""

    name: Word = _key("Names the flow in the results. Flows of one name form one pathway of R0.")
    rate: FormulaText = _key("Per head per unit time. May use `t`, the state, and `a` if the source is aged.")
    flux: FormulaText = _key("The total per unit time. Not from an aged compartment.")
    after: SingleOrMapping[FormulaText, StaySection] = _key("The length of stay in an aged compartment.")
    at_age: FormulaText = _key("The age at which a `fraction` of those who reach it move.")
    fraction: FormulaText = _key("With `at_age`: the part that moves.")
    new_infection: Flag = _key("Overrides whether R0 counts this flow as new infections.")


class EventSection(MoveSection):
    """An instant move, with exactly one of `at` and `when`, and of `fraction` and `count`."""

    at: FormulaTexts = _key("A time or a list of times.", [])
    when: FormulaText = _key("A condition, such as I > 200. The event happens each time it becomes true.")
    every: FormulaText = _key("Repeat at this interval.")
    until: FormulaText = _key("Do not repeat after this time.")
    fraction: FormulaText = _key("The part of the source that moves. May use `a` if the source is aged.")
    count: FormulaText = _key("The number that move.")


class LyapunovSection(Section):
    """Functionals that should never rise along a run."""

    endemic: FormulaText = _key("A functional for the endemic equilibrium.")
    disease_free: FormulaText = _key("A functional for the disease-free state.")


class ProfilesSection(Section):
    """Where age profiles are recorded. The defaults are chosen from the model."""

    every: FormulaText = _key("The time between profiles.")
    age_step: FormulaText = _key("The spacing of their ages.")
    max_age: FormulaText = _key("Their greatest age.")


class SimulationSection(Section):
    """How far to run, and what to record."""

    likely_key = "end"
    required = ("end",)

    end: FormulaText = _key("The last time. Time starts at 0.")
    every: FormulaText = _key("The spacing of the output. It does not change the accuracy.")
    tolerance: FormulaText = _key("The relative error allowed, from 1e-12 to 1e-2; by default 1e-6.")
    profiles: ProfilesSection = _key("Where age profiles are recorded.")


class ScenarioSection(Section):
    """An agesim scenario: compartments joined by flows."""

    required = ("compartments",)

    format: Word = _key(f"The version of the scenario format: {FORMAT}.")
    name: Prose = _key("Names the result files; by default the name of this file.", "")
    description: Prose = _key("What the model is about.", "")
    reference: Prose = _key("Where the model was published.", "")
    time_unit: Prose = _key("Labels times in the output. Nothing is converted.", "")
    groups: Named[SingleOrMapping[CountOrLabels, LabelsSection]] = _key(
        "The groupings, each a list of labels, a count or a column of a table. Names take them as S[age].", {}
    )
    parameters: Named[ParameterValue] = _key(
        "Numbers, or formulas of other parameters. With indices, also lists, mappings by label and tables.",
        {},
    )
    presets: Named[Named[ParameterValue]] = _key("Named sets of parameter values, chosen with --preset.", {})
    definitions: Named[SingleOrMapping[GroupedText, TableSection]] = _key(
        "Named formulas and tables, with or without arguments: N, beta(a), K(a, b), beta[age](a).", {}
    )
    compartments: Named[CompartmentSection] = _key("The compartments, by name.", {})
    flows: Listed[FlowSection] = _key("Continuous moves.", [])
    events: Listed[EventSection] = _key("Instant moves.", [])
    outputs: Named[FormulaText] = _key("More formulas to record in the trajectory.", {})
    lyapunov: LyapunovSection = _key("Functionals for `agesim lyapunov`.")
    simulation: SimulationSection = _key("Needed by the commands that simulate.")


class _EditorSchema(GenerateJsonSchema):
    """Without the defaults and titles, which describe our classes and not the file."""

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        described = super().model_schema(schema)
        described.pop("title", None)
        if required := schema["cls"].required:
            described["required"] = list(required)
        elif schema["cls"] is CompartmentSection:
            described["type"] = ["object", "null"]
        return described


def json_schema() -> dict[str, Any]:
    """The format as a JSON Schema, for completion in editors. It holds each key in its standard spelling."""
    schema = ScenarioSection.model_json_schema(schema_generator=_EditorSchema)
    return {"$schema": _EditorSchema.schema_dialect, "title": "agesim scenario", **schema}
