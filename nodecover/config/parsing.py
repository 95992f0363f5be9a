"""How an option is declared, and how given values become checked options or one clear error."""

import difflib
from collections.abc import Callable, Collection, Mapping
from enum import StrEnum
from typing import Any, NamedTuple, Self, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from nodecover.config.kinds import refuse_doubtful
from nodecover.errors import InputError


class Topic(StrEnum):
    """The headings of `--help`, in the order in which they are shown."""

    RULES = "Rules of the campaign"
    OBJECTIVE = "The objective"
    CONTROL_GROUP = "The control group"
    SERIES = "Repeating a campaign"
    SENDS = "Invitations that were sent"
    COLUMNS = "Columns and rows"
    LOGS = "Activity logs"
    USERS = "The users table"
    TEXT_FILES = "Text files"
    STOPPING = "When the search stops"
    TUNING = "Tuning the search"


class Usage(NamedTuple):
    """Where an option is shown, and which commands besides its own take it. See `option`."""

    topic: Topic | None
    also: Collection[str]
    shapes_input: bool
    is_guard: bool


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def option(
    default: Any,
    text: str,
    metavar: str = "",
    *,
    topic: Topic | None = None,
    also: Collection[str] = (),
    shapes_input: bool = False,
    is_guard: bool = False,
    **limits: float,
) -> Any:
    """Declare an option. Its flag, its config key, its keyword and its help all follow from this.

    `topic` is its heading in `--help`. For an option of `run`, `also` names the commands that take
    it too, "plan" or "backtest". An option that `shapes_input` is given once to a planner, as the
    options of `Reading` are. A retry refuses a changed option, unless it `is_guard` and so only
    decides whether a run may start.
    """
    field: FieldInfo = Field(default, description=text, title=metavar, **limits)  # type: ignore[call-overload]
    field.metadata.append(Usage(topic, also, shapes_input, is_guard))
    return field


def word_for(word: str, value: object) -> BeforeValidator:
    """Return a validator that reads `word`, in any letter case, as `value`."""
    return BeforeValidator(lambda given: value if str(given).strip().lower() == word else given)


def usage_of(field: FieldInfo) -> Usage:
    return next(item for item in field.metadata if isinstance(item, Usage))


class Options(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False
    )

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_ambiguous_integers(cls, given: object, info: ValidationInfo) -> object:
        annotation = cls.model_fields[info.field_name or ""].annotation
        if isinstance(given, str) and int in (annotation, *get_args(annotation)):
            refuse_doubtful(given)
        return given

    @classmethod
    def parse(cls, given: Mapping[str, object]) -> Self:
        """Validate, with one InputError for whatever is wrong. None and "" mean "not given"."""
        values = {}
        for name, value in given.items():
            refuse_unexpanded(flag(name), value)
            if is_given(value):
                values[name] = value
        try:
            return cls(**values)
        except ValidationError as error:
            raise InputError(" ".join(cls._explain(e) for e in error.errors())) from None

    @classmethod
    def names_where(cls, condition: Callable[[Usage], bool]) -> list[str]:
        """Return the names of the options whose usage meets the condition."""
        return [name for name, field in cls.model_fields.items() if condition(usage_of(field))]

    def filled(self, **values: object) -> Self:
        """Return a copy with these values, which `model_fields_set` does not count as given."""
        return self.model_construct(self.model_fields_set.copy(), **(dict(self) | values))

    @classmethod
    def _explain(cls, error: ErrorDetails) -> str:
        reason = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if not error["loc"]:
            return f"{reason}."
        name = str(error["loc"][0])
        if error["type"] == "missing":
            return f"{flag(name)} is required: {cls.model_fields[name].description}"
        if error["type"] == "extra_forbidden":
            near = difflib.get_close_matches(name, list(cls.model_fields), 1)
            return f"There is no option {name}. " + (f"Did you mean {near[0]}?" if near else "")
        return f"{flag(name)} {error['input']}: {reason}."


def is_given(value: object) -> bool:
    """None and the empty text leave an option out."""
    return value is not None and not (isinstance(value, str) and not value)


def refuse_unexpanded(what: str, value: object) -> None:
    """Refuse a malformed job parameter, which a scheduler passes on as literal text."""
    if isinstance(value, str) and ("{{" in value or "${" in value):
        raise InputError(
            f"{what} {value} holds a job parameter that was not filled in. Check its spelling."
        )
