"""The building blocks of the schema: pydantic types that read values of a YAML document.

A validator here reports to the `Findings` in the validation context and gives an empty value, where
pydantic's own would raise. So the rest of the file is still checked, and each message has a place.
"""

import unicodedata
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    GetPydanticSchema,
    Tag,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema
from pydantic_core import core_schema

from agesim.errors import Place
from agesim.scenario.document import Mapping, Scalar, Sequence, Value, report_repeat
from agesim.scenario.findings import Findings, listed, nearest, quoted, suggestion

_FLAGS = dict.fromkeys(("true", "yes", "on", "y", "1"), True)
_FLAGS |= dict.fromkeys(("false", "no", "off", "n", "0"), False)
_SPACE_AFTER_COLON = "Put a colon and a space between a key and its value."


def _findings(info: ValidationInfo) -> Findings:
    assert isinstance(info.context, Findings)
    return info.context


def expected(what: str, value: Value, findings: Findings, hint: str | None = None) -> None:
    if isinstance(value, Scalar):
        found = "nothing" if value.blank else quoted(value.text)
    else:
        found = "a list" if isinstance(value, Sequence) else "a mapping"
    findings.error(f"expected {what} here, but found {found}", value.place, hint)


def single(what: str, value: Value, findings: Findings, if_several: str | None = None) -> Scalar | None:
    if isinstance(value, Scalar) and not value.blank:
        return value
    hint = "Give a value, or leave the key out." if isinstance(value, Scalar) else if_several
    expected(what, value, findings, hint)
    return None


def _folded(word: str) -> str:
    return word.strip().casefold().replace("-", "_").replace(" ", "_")


def _single(what: str, if_several: str | None = None) -> Callable[[Value, ValidationInfo], Scalar | None]:
    return lambda value, info: single(what, value, _findings(info), if_several)


def _several(what: str) -> Callable[[Value, ValidationInfo], list[Scalar]]:
    def read(value: Value, info: ValidationInfo) -> list[Scalar]:
        items = value.items if isinstance(value, Sequence) else [value]
        if not items:
            _findings(info).error(f"this list is empty; it needs {what}", value.place)
        return [scalar for item in items if (scalar := _single(what)(item, info))]

    return read


def _prose(value: Value, info: ValidationInfo) -> str:
    if isinstance(value, Scalar):
        return "" if value.blank else unicodedata.normalize("NFC", value.text.strip())
    expected("text", value, _findings(info), "Put quotes around it.")
    return ""


def _flag(value: Value, info: ValidationInfo) -> bool | None:
    if isinstance(value, Scalar) and _folded(value.text) in _FLAGS:
        return _FLAGS[_folded(value.text)]
    expected("true or false", value, _findings(info))
    return None


def choice(plural: str, *options: str) -> GetPydanticSchema:
    """One of a few words, in any letter case."""

    def read(value: Value, info: ValidationInfo) -> str | None:
        if not (scalar := _single(f"one of the {plural}")(value, info)):
            return None
        for option in options:
            if _folded(option).replace("_", "") == _folded(scalar.text).replace("_", ""):
                return option
        message = f"{quoted(scalar.text)} is not one of the {plural}"
        _findings(info).error(message, scalar.place, suggestion(scalar.text, options, plural))
        return None

    return _read_by(read)


def _entries(value: Value, info: ValidationInfo, hint: str = _SPACE_AFTER_COLON) -> dict[Scalar, Value]:
    if isinstance(value, Mapping):
        return value.entries
    if isinstance(value, Sequence):
        expected("`name: value` pairs", value, _findings(info), "Write the entries without dashes or [ ].")
    elif not value.blank:
        expected("`name: value` pairs", value, _findings(info), hint)
    return {}


def _items(value: Value, info: ValidationInfo) -> list[Value]:
    if isinstance(value, Sequence):
        return value.items
    if not (isinstance(value, Scalar) and value.blank):
        expected("a list", value, _findings(info), "Start each entry with a dash and a space.")
    return []


def _shape(value: Value) -> str:
    return "mapping" if isinstance(value, Mapping) else "single"


# Other YAML readers take `no` for a flag and `2020` for a number, so the JSON Schema allows them as text.
_SINGLE = {"type": ["string", "number", "boolean"]}
_LIST = {"type": "array", "items": _SINGLE, "minItems": 1}
_SEVERAL = {"anyOf": [_SINGLE, _LIST]}
_TARGET = "a compartment, or shares such as {S: 0.3, I: 0.7},"
_TARGET_IN_QUOTES = 'YAML reads [ ] as a list. For each source\'s own compartment, add quotes: "[age + 1]".'
_BY_GROUP = (
    "Values by group are a parameter: put them under `parameters`, as in n[age]: [1, 2], and use its name."
)


def _read_by(function: Callable[[Any, Any], Any]) -> GetPydanticSchema:
    """`PlainValidator` would also work out how to write the type back, which slows every start."""
    return GetPydanticSchema(lambda *_: core_schema.with_info_plain_validator_function(function))


_AS_IT_IS = GetPydanticSchema(lambda *_: core_schema.any_schema())
First = TypeVar("First")
Second = TypeVar("Second")

Key = Annotated[Scalar, _AS_IT_IS, WithJsonSchema({"type": "string"})]
FormulaText = Annotated[Scalar | None, _read_by(_single("a number or a formula")), WithJsonSchema(_SINGLE)]
GroupedText = Annotated[
    Scalar | None, _read_by(_single("a number or a formula", _BY_GROUP)), WithJsonSchema(_SINGLE)
]
CountOrLabels = Annotated[
    Value,
    _AS_IT_IS,
    WithJsonSchema({"anyOf": [{"type": "integer", "minimum": 1}, _LIST]}),
]
ByLabel = Annotated[dict[str, Any], WithJsonSchema({"type": "object", "not": {"required": ["table"]}})]
FormulaTexts = Annotated[list[Scalar], _read_by(_several("a time")), WithJsonSchema(_SEVERAL)]
Numbers = Annotated[list[Scalar], _read_by(_several("a number")), WithJsonSchema(_SEVERAL)]
Word = Annotated[Scalar | None, _read_by(_single("a name or a number")), WithJsonSchema(_SINGLE)]
Target = Annotated[Scalar | None, _read_by(_single(_TARGET, _TARGET_IN_QUOTES)), WithJsonSchema(_SINGLE)]
Words = Annotated[list[Scalar], _read_by(_several("a name")), WithJsonSchema(_SEVERAL)]
Prose = Annotated[str, _read_by(_prose), WithJsonSchema(_SINGLE)]
Flag = Annotated[bool | None, _read_by(_flag), WithJsonSchema({"type": "boolean"})]
Named = Annotated[dict[Key, First], BeforeValidator(lambda value, info: _entries(value, info))]
Listed = Annotated[list[First], BeforeValidator(_items)]
SingleOrMapping = Annotated[
    Annotated[First, Tag("single")] | Annotated[Second, Tag("mapping")], Discriminator(_shape)
]


class Section(BaseModel):
    """A mapping with fixed keys. A value that was left out, or was faulty, is empty or None."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
    required: ClassVar[tuple[str, ...]] = ()
    likely_key: ClassVar[str | None] = None  # of a value that stands in place of the whole mapping

    place: SkipJsonSchema[Annotated[Place, _AS_IT_IS]] = Field(alias="@place")
    given: SkipJsonSchema[dict[str, Key]] = Field(alias="@given")  # the keys as written, by standard spelling
    garbled: SkipJsonSchema[bool] = Field(alias="@garbled")  # so a missing key is probably no new fault

    @classmethod
    def keys(cls) -> list[str]:
        names = (field.alias or name for name, field in cls.model_fields.items())
        return [name for name in names if not name.startswith("@")]

    @model_validator(mode="before")
    @classmethod
    def _read(cls, value: Value, info: ValidationInfo) -> dict[str, Any]:
        findings, known = _findings(info), cls.keys()
        mend = _SPACE_AFTER_COLON
        if cls.likely_key and isinstance(value, Scalar) and value.text.lstrip(".")[:1].isdigit():
            mend = f"Did you mean {quoted(f'{{{cls.likely_key}: {value.text}}}')}?"
        entries = _entries(value, info, f"{mend} The keys here are: {listed(known)}.")
        garbled = not isinstance(value, Mapping) and not (isinstance(value, Scalar) and value.blank)
        given: dict[str, Scalar] = {}
        for key in sorted(entries, key=lambda key: _folded(key.text) not in known):
            if (name := _folded(key.text)) in given:
                report_repeat(key, given[name], findings)
            elif name in known:
                given[name] = key
            elif ":" in name or "=" in name:
                findings.error(f"{quoted(key.text)} is not a key", key.place, _SPACE_AFTER_COLON)
                garbled = True
            else:
                hint = suggestion(name, known, "keys here")
                findings.error(f"unknown key {quoted(key.text)}", key.place, hint)
                garbled = True
                if (meant := nearest(name, known)) and len(name) > 6:  # too long to be alike by chance
                    given.setdefault(meant, key)
        for name in cls.required:
            if name not in given and not garbled:
                findings.error(f"the key `{name}` is missing here", value.place)
        values = {name: entries[key] for name, key in given.items()}
        return values | {"@place": value.place, "@given": given, "@garbled": garbled}
