"""Shared validators, so that every refusal reads alike."""

import difflib
from collections.abc import Iterable
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from eegda.errors import EegdaError


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items joined for a message, cut short when there are many."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest if texts else "none"


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def spelling_hint(given: object, allowed: Iterable[str]) -> str:
    by_folded = {name.casefold(): name for name in allowed}
    close = difflib.get_close_matches(str(given).casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[close[0]]}'?" if close else ""


def check_choice(parameter: str, given: object, allowed: Iterable[str]) -> str:
    """The allowed name that `given` spells, in any letter case."""
    allowed = list(allowed)
    for name in allowed:
        if name.casefold() == str(given).strip().casefold():
            return name
    raise EegdaError(
        f"{parameter} must be one of {listing(allowed, 30)}; got '{given}'.{spelling_hint(given, allowed)}"
    )


class Settings(BaseModel):
    """A frozen block of settings that refuses unknown keys."""

    # Building a validator takes milliseconds, so each waits until it is used.
    model_config = ConfigDict(
        defer_build=True, extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @classmethod
    def parse(cls, values: object, origin: str = "") -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = dict.fromkeys(_explain(cls, dict(problem)) for problem in error.errors())
            raise EegdaError((f"{origin}: " if origin else "") + " ".join(problems)) from None

    def updated(self, **changes: Any) -> Self:
        """A validated copy. A change of None leaves the setting alone, as a flag that was not given does."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return self.parse(given | {name: value for name, value in changes.items() if value is not None})


class NamedBlock(Settings):
    """A block that a bare name can stand for."""

    name: str

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value


def _explain(model: type[BaseModel], problem: dict[str, Any]) -> str:
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        allowed = _keys_at(model, problem["loc"][:-1])
        return (
            f"Unknown key '{key}'.{spelling_hint(problem['loc'][-1], allowed)} Allowed there: {listing(allowed, 30)}."
        )
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    if problem["type"] == "missing":
        return f"'{key}' is missing."
    wanted = "should be a block of 'key: value' lines" if problem["type"] == "model_type" else problem["msg"]
    return f"{key or 'The content'} {wanted.removeprefix('Input ')}; got {str(problem['input'])[:80]!r}."


def _keys_at(model: type[BaseModel], location: tuple[str | int, ...]) -> list[str]:
    for part in location:
        if part in model.model_fields:
            annotation = model.model_fields[str(part)].annotation
            blocks = [
                t for t in (annotation, *get_args(annotation)) if isinstance(t, type) and issubclass(t, BaseModel)
            ]
            model = blocks[0] if blocks else model
    return list(model.model_fields)
