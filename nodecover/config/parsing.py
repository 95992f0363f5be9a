"""From given values to a checked set of options, or to one error that names the flag."""

import difflib
from collections.abc import Mapping
from typing import Any, Self, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from nodecover.config.kinds import refuse_doubtful
from nodecover.errors import InputError


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def option(default: Any, text: str, metavar: str = "", **limits: Any) -> Any:
    return Field(default, description=text, title=metavar, **limits)


class Options(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False
    )

    @field_validator("*", mode="before")
    @classmethod
    def _whole_numbers_are_plain(cls, given: Any, about: ValidationInfo) -> Any:
        kind = cls.model_fields[about.field_name or ""].annotation
        if isinstance(given, str) and int in (kind, *get_args(kind)):
            refuse_doubtful(given)
        return given

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """Validate, with one InputError for whatever is wrong. None and "" mean "not given"."""
        values = {}
        for name, value in given.items():
            refuse_unexpanded(flag(name), value)
            if value is not None and not (isinstance(value, str) and not value):
                values[name] = value
        try:
            return cls(**values)
        except ValidationError as error:
            raise InputError(" ".join(cls._explain(e) for e in error.errors())) from None

    def filled(self, **values: Any) -> Self:
        """With these values, which `model_fields_set` does not count as given by the user."""
        return self.model_construct(self.model_fields_set.copy(), **(dict(self) | values))

    @classmethod
    def _explain(cls, error: Any) -> str:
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


def refuse_unexpanded(what: str, value: Any) -> None:
    """A scheduler passes a malformed reference on as literal text, the same in every run."""
    if isinstance(value, str) and ("{{" in value or "${" in value):
        raise InputError(
            f"{what} {value} holds a job parameter that was not filled in. Check its spelling."
        )
