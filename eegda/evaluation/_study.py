"""A study: the data, a protocol and the methods to compare."""

import copy
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal

from pydantic import Field, NonNegativeInt, field_validator

from eegda._support.checks import NamedBlock, Settings, check_choice, listing
from eegda.config import FileSettings, MethodConfig
from eegda.errors import EegdaError
from eegda.readers import Chosen, DataConfig

PROTOCOLS = ("within-subject", "cross-session", "cross-subject", "cross-dataset")

_MOST_METHODS = 2000


class Part(Settings):
    """Some of a subject's sessions and runs."""

    sessions: Chosen = None
    runs: Chosen = None


class ProtocolConfig(NamedBlock):
    folds: int | None = Field(default=None, ge=2)
    source: Part | None = None
    target: Part | None = None
    calibration: Part | None = None  # where labelled trials are drawn from, if not from the target part
    validation: Part | None = None
    labelled: list[NonNegativeInt] = Field(default=[0], min_length=1)
    repeats: int = Field(default=1, ge=1, le=10_000)
    draws: Literal["random", "balanced", "chronological", "consecutive"] | None = None
    access: Literal["offline", "online", "learn", "calibration"] = "offline"
    forgetting: float = Field(default=0.0, ge=0, lt=1)
    same_test: bool = False  # leave the largest draw out of every point's test set
    most_test: int | None = Field(default=None, ge=1)

    @field_validator("name")
    @classmethod
    def _known(cls, name: str) -> str:
        return check_choice("protocol", name, PROTOCOLS)

    @field_validator("labelled", mode="before")
    @classmethod
    def _as_list(cls, sizes: Any) -> Any:
        return [part for part in str(sizes).split(",") if part.strip()] if isinstance(sizes, str | int) else sizes

    @field_validator("labelled")
    @classmethod
    def _ascending(cls, sizes: list[int]) -> list[int]:
        return sorted(set(sizes))

    @property
    def is_online(self) -> bool:
        return self.access in ("online", "learn")

    @property
    def draw_kind(self) -> str:
        return self.draws or ("chronological" if self.is_online else "random")


class SourceConfig(DataConfig):
    """Another data set to pretrain on. Its preprocessing is the study's."""

    dataset: str | list[str]


class Entry(Settings):
    """One method of a study, under the label that the results give it."""

    label: str = Field(min_length=1)
    method: MethodConfig
    grid_point: dict[str, Any] = Field(default_factory=dict)


class Study(FileSettings):
    dataset: str | list[str] | None = None
    source: SourceConfig | None = None
    base: str | None = None
    protocol: ProtocolConfig | None = None
    method: MethodConfig | None = None  # as for `pretrain`; its settings go to each method that is named by a flag
    methods: list[Entry] = Field(default_factory=list)
    # Rows that take, for each draw, the best test accuracy of some methods. They are no method's honest score.
    oracles: dict[str, list[str]] = Field(default_factory=dict)
    seeds: list[NonNegativeInt] | None = Field(default=None, min_length=1)
    jobs: int = Field(default=1, ge=1, le=1024)
    scheduler: str | None = None
    threads: int | None = Field(default=1, ge=1, le=1024)

    @field_validator("methods", mode="before")
    @classmethod
    def _expand(cls, given: Any) -> Any:
        blocks = [given] if isinstance(given, str) else given
        if not isinstance(blocks, list | tuple):
            return given
        entries = list(itertools.islice((entry for block in blocks for entry in _entries(block)), _MOST_METHODS + 1))
        if len(entries) > _MOST_METHODS:
            raise EegdaError(f"The methods and their grids expand to over {_MOST_METHODS:,} entries.")
        labels = [entry.label for entry in entries]
        if twice := {label for label in labels if labels.count(label) > 1}:
            raise EegdaError(f"The method {listing(sorted(twice))} is listed twice. Give each block its own label.")
        return entries

    def with_default_method(self, fallback: MethodConfig | None) -> "Study":
        """With no `methods`, the study runs its `method` or else `fallback`."""
        method = self.method or fallback
        return self if self.methods or not method else self.updated(methods=[Entry(label=method.name, method=method)])

    @property
    def all_seeds(self) -> list[int]:
        return list(dict.fromkeys(self.seeds or [self.seed]))


def _entries(block: Any) -> Iterator[Entry]:
    if isinstance(block, Entry) or (isinstance(block, Mapping) and "method" in block):
        yield Entry.parse(block)  # as a resolved study holds it
        return
    if not isinstance(block, str | Mapping):
        raise EegdaError(f"A method must be a name or a block of settings; got {block!r}.")
    block = {"name": block} if isinstance(block, str) else dict(block)
    label, grid = block.pop("label", None), block.pop("grid", None) or {}
    if not isinstance(grid, Mapping) or not all(isinstance(values, list) and values for values in grid.values()):
        raise EegdaError("A method's grid must map settings to lists, as in finetune.scheme: [1, 2].")
    for name in _braces(str(block["name"])) if "name" in block else [None]:
        for values in itertools.product(*grid.values()):
            point, settings = dict(zip(map(str, grid), values, strict=True)), copy.deepcopy(block)
            for path, value in point.items():
                _assign(settings, path, value)
            method = MethodConfig.parse(settings | {"name": name}, f"The method '{label or name}'")
            suffix = "".join(f" {path.rpartition('.')[2]}={value}" for path, value in point.items())
            yield Entry(
                label=str(label or "{name}").replace("{name}", method.name) + suffix, method=method, grid_point=point
            )


def _braces(pattern: str) -> Iterator[str]:
    """`{,ea-}csp` gives `csp` and `ea-csp`."""
    for parts in itertools.product(
        *(piece.split(",") if index % 2 else [piece] for index, piece in enumerate(re.split(r"\{([^{}]*)\}", pattern)))
    ):
        yield "".join(part.strip() for part in parts)


def _assign(settings: dict[str, Any], path: str, value: Any) -> None:
    *blocks, key = path.split(".")
    for block in blocks:
        settings = settings.setdefault(block, {})
        if not isinstance(settings, dict):
            raise EegdaError(f"The grid sets {path}, so write '{block}' as a block of settings.")
    settings[key] = value
