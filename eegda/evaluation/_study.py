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
    """The sessions. By default all."""
    runs: Chosen = None
    """The runs. By default all."""


class ProtocolConfig(NamedBlock):
    """How the trials are cut into source, calibration and test parts."""

    name: str
    """`within-subject`, `cross-session`, `cross-subject` or `cross-dataset`."""
    folds: int | None = Field(default=None, ge=2)
    """The number of folds. By default one subject is left out at a time, and a session has 5."""
    source: Part | None = None
    """The part to train on."""
    target: Part | None = None
    """The part to test on."""
    calibration: Part | None = None
    """The part to draw the labelled trials from, if not the target part."""
    validation: Part | None = None
    """A labelled part that chooses a network's epoch. It is not counted in `n_labelled`."""
    labelled: list[NonNegativeInt] = Field(default=[0], min_length=1)
    """The numbers of labelled target trials."""
    repeats: int = Field(default=1, ge=1, le=10_000)
    """How often the labelled trials are drawn."""
    draws: Literal["random", "balanced", "chronological", "consecutive"] | None = None
    """How they are drawn. The default is `random`, or `chronological` with online access."""
    access: Literal["offline", "online", "learn", "calibration"] = "offline"
    """What a method may see of the test trials."""
    forgetting: float = Field(default=0.0, ge=0, lt=1)
    """With online access, the least weight of a new trial."""
    same_test: bool = False
    """Whether to leave the largest labelled set out of every test set, so that all points of a curve have the same test
    trials."""
    most_test: int | None = Field(default=None, ge=1)
    """The largest number of trials to test on."""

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
    """Its files, folders or globs, `moabb:NAME` or `simulated`."""


class Entry(Settings):
    """One method of a study, under the label that the results give it."""

    label: str = Field(min_length=1)
    """The name of its rows in the results."""
    method: MethodConfig
    """Its settings."""
    grid_point: dict[str, Any] = Field(default_factory=dict)
    """Filled in: the values that it has from a `grid`."""


class Study(FileSettings):
    """The config of `evaluate`."""

    dataset: str | list[str] | None = None
    """The recordings, as DATA gives them."""
    source: SourceConfig | None = None
    """Another data set to train on."""
    base: str | None = None
    """A decoder file or a released base to score, instead of training one."""
    protocol: ProtocolConfig | None = None
    """A protocol's name, or a block."""
    method: MethodConfig | None = None
    """The one method to run, or settings for those that `--method` names."""
    methods: list[Entry] = Field(default_factory=list)
    """Names or method blocks. Braces in a name expand, a block's `grid` lists values of any setting, and its `label`
    names its rows."""
    oracles: dict[str, list[str]] = Field(default_factory=dict)
    """Named lists of labels. Each adds a row with the best test accuracy among them for each draw. Some papers report
    this, but it is no method's honest score."""
    seeds: list[NonNegativeInt] | None = Field(default=None, min_length=1)
    """Everything is run once for each of these. By default there is only `seed`."""
    jobs: int = Field(default=1, ge=1, le=1024)
    """The number of local processes."""
    scheduler: str | None = None
    """The address of a Dask scheduler to run the jobs on."""
    threads: int | None = Field(default=1, ge=1, le=1024)
    """The CPU threads of each job."""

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
