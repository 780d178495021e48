"""What a config file holds for every command."""

import glob
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_serializer, model_validator

from eegda._support.checks import listing, spelling_hint
from eegda._support.files import PathLike, shipped_folder
from eegda._support.yaml_file import read_yaml
from eegda.config._deep import RunConfig
from eegda.config._method import DEFAULT_METHOD, MethodConfig
from eegda.errors import EegdaError
from eegda.readers import DataConfig

CONFIG_VERSION = 2


class SourceBlock(DataConfig):
    """One data set to train on: a `data` block with a path. What it leaves out comes from the config's `data` block."""

    path: str | Annotated[list[str], Field(min_length=1)]
    """Files, folders or globs, `moabb:NAME` or `simulated`. It is looked for here, and then beside the config file."""
    name: str | None = Field(default=None, min_length=1)
    """What its subjects are called after, as in `lab/1`. By default the name of the folder or data set."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        block = {"path": value} if isinstance(value, str | os.PathLike) else value
        if isinstance(block, Mapping) and isinstance(block.get("path"), os.PathLike):
            return {**block, "path": os.fspath(block["path"])}
        return block

    @model_serializer(mode="wrap")
    def _only_what_was_given(self, dump: Any) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if key in self.model_fields_set}

    def over(self, defaults: DataConfig) -> DataConfig:
        given = defaults.model_dump(exclude_unset=True) | self.model_dump(exclude={"path", "name"})
        return DataConfig.parse(given)

    def found_from(self, folder: Path) -> "SourceBlock":
        def found(path: str) -> str:
            has_match = (folder / path).exists() or glob.glob(path, root_dir=folder, recursive=True)  # noqa: PTH207
            is_beside = has_match and not glob.glob(path, recursive=True)  # noqa: PTH207
            return str(folder / path) if is_beside and not path.lower().startswith(("moabb:", "simulated")) else path

        return self.updated(path=found(self.path) if isinstance(self.path, str) else list(map(found, self.path)))


class FileSettings(RunConfig):
    """What every config file may hold."""

    version: int = Field(default=CONFIG_VERSION, ge=1)
    """The version of the config format. Files of every earlier version keep their meaning."""
    data: DataConfig = DataConfig()
    """Which recordings to take, and how to read, filter and cut them."""
    sources: list[SourceBlock] = Field(default_factory=list)
    """The data sets that `pretrain` and `evaluate` pool, in place of DATA."""

    @model_validator(mode="before")
    @classmethod
    def _not_newer(cls, values: Any) -> Any:
        version = values.get("version") if isinstance(values, Mapping) else None
        if isinstance(version, int) and version > CONFIG_VERSION:
            raise EegdaError(
                f"This is config version {version}, but this eegda reads up to {CONFIG_VERSION}. Upgrade eegda."
            )
        return values

    @classmethod
    def read(cls, config: PathLike | Mapping[str, Any] | None) -> Self:
        """From a file, the name of a shipped one, or its content."""
        if config is None or isinstance(config, Mapping):
            return cls.parse(config or {})
        path = _find_config(Path(config))
        settings = cls.parse(read_yaml(path), str(path))
        return settings.updated(sources=[source.found_from(path.parent) for source in settings.sources] or None)

    def with_flags(self, flags: Mapping[str, Any]) -> Self:
        of_data, of_run = ({name: flags.get(name) for name in kind.model_fields} for kind in (DataConfig, RunConfig))
        sources = [source.updated(**of_data) for source in self.sources]
        return self.updated(data=self.data.updated(**of_data), sources=sources or None, **of_run)

    def check_one_origin(self, has_data: bool) -> None:
        """For a command that takes either DATA or `sources`."""
        if has_data and self.sources:
            raise EegdaError("The config has sources, so leave DATA out, or add it to them.")
        if not has_data and not self.sources:
            raise EegdaError("Give DATA, or a config with sources (for evaluate, or with a dataset key).")

    @property
    def run(self) -> RunConfig:
        return RunConfig.parse(self.model_dump(include=set(RunConfig.model_fields)))


class TrainingSettings(FileSettings):
    """The config of `pretrain`, `finetune`, `adapt` and `predict`."""

    method: MethodConfig = MethodConfig.parse(DEFAULT_METHOD)
    """A method's name, or a block of its settings."""
    log_dir: str | None = "runs"
    """The folder for TensorBoard's logs and for checkpoints. `null` writes none."""

    def written_finetuning(self, config: PathLike | None) -> dict[str, Any]:
        """What `config` itself says of fine-tuning. What a method's name fills in must not replace a base's own."""
        method = (read_yaml(_find_config(Path(config))) or {}).get("method") if config else None
        written = method.get("finetune") if isinstance(method, Mapping) else None
        return self.method.finetune.model_dump(include=set(written or ()))


def shipped_configs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder("configs").glob("*.yaml"))}


def _find_config(path: Path) -> Path:
    if path.exists() or path.suffix or len(path.parts) > 1:
        return path
    shipped = shipped_configs()
    if path.name not in shipped:
        raise EegdaError(
            f"There is no config file {path}.{spelling_hint(path, shipped)} Shipped ones: {listing(shipped, 40)}."
        )
    return shipped[path.name]
