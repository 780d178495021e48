"""Settings of a search over a method's settings."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from pydantic import Field, JsonValue, field_validator, model_validator

from eegda._support.checks import Settings
from eegda.errors import EegdaError


class Span(Settings):
    """All values between two ends. They are whole numbers if the setting takes only those."""

    low: int | float
    """The smallest value."""
    high: int | float
    """The largest value."""
    log: bool = False
    """Whether to search on a logarithmic scale, as suits a learning rate."""

    @model_validator(mode="after")
    def _in_order(self) -> "Span":
        if self.low >= self.high or (self.log and self.low <= 0):
            raise EegdaError(f"A range needs low < high, and with log also 0 < low; got {self.low} and {self.high}.")
        return self


class SearchConfig(Settings):
    """A search over some of the method's settings, judged on held-out subjects of the source."""

    ranges: dict[str, Span | list[JsonValue]]
    """For each setting, such as `training.lr`, a list of values or a block with `low`, `high` and `log`."""
    candidates: int = Field(default=20, ge=1, le=10_000)
    """How many combinations to try. Lists that give no more than this are tried in full, without Optuna."""
    share: float = Field(default=0.25, gt=0, lt=1)
    """The share of each source's subjects that judges the candidates."""
    labelled: int | None = Field(default=None, ge=0)
    """How many trials of each of them calibrate a candidate. By default half if labels matter, else none."""

    @field_validator("ranges", mode="before")
    @classmethod
    def _lists_or_spans(cls, ranges: Any) -> Any:
        example = "as in training.lr: {low: 0.0001, high: 0.01, log: true} or finetune.scheme: [1, 4]"
        if not isinstance(ranges, dict) or not ranges:
            raise EegdaError(f"search.ranges must name settings and their ranges, {example}.")
        for path, values in ranges.items():
            if not values or not isinstance(values, list | tuple | dict | Span):
                raise EegdaError(f"The range of {path} must be a list or a block, {example}; got {values!r}.")
        return {
            path: list(values) if isinstance(values, list | tuple) else Span.parse(values, f"The range of {path}")
            for path, values in ranges.items()
        }

    def grid(self) -> list[dict[str, Any]] | None:
        """Every combination, if `candidates` allows trying them all."""
        lists = [values for values in self.ranges.values() if isinstance(values, list)]
        if len(lists) < len(self.ranges) or math.prod(map(len, lists)) > self.candidates:
            return None
        return [dict(zip(self.ranges, values, strict=True)) for values in itertools.product(*lists)]

    def extremes(self) -> Iterator[tuple[str, Any]]:
        """Each setting with each value that it must be able to take."""
        for path, values in self.ranges.items():
            for value in values if isinstance(values, list) else (values.low, values.high):
                yield path, value


def keys_of(path: str) -> list[str]:
    """The name of a user's loss or argument may hold dots itself, as in `adapt.losses.my.module:make`."""
    return path.split(".", 2)
