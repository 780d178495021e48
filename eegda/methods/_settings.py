"""A command's settings: the config file, overridden by the flags."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, model_validator

from eegda._support.console import log
from eegda._support.yaml_file import read_yaml
from eegda.deep._config import RunConfig
from eegda.errors import EegdaError
from eegda.methods._config import DEFAULT_METHOD, MethodConfig
from eegda.readers._config import DataConfig

CONFIG_VERSION = 1


class CommandSettings(RunConfig):
    version: int = Field(default=CONFIG_VERSION, ge=1)
    data: DataConfig = DataConfig()
    method: MethodConfig = MethodConfig.parse(DEFAULT_METHOD)
    log_dir: str | None = "runs"

    @model_validator(mode="before")
    @classmethod
    def _not_newer(cls, values: Any) -> Any:
        version = values.get("version") if isinstance(values, Mapping) else None
        if isinstance(version, int) and version > CONFIG_VERSION:
            raise EegdaError(
                f"This is config version {version}, but this eegda reads up to {CONFIG_VERSION}. Upgrade eegda."
            )
        return values

    @property
    def run(self) -> RunConfig:
        return RunConfig.parse(self.model_dump(include=set(RunConfig.model_fields)))


def gather_settings(flags: Mapping[str, Any]) -> CommandSettings:
    path: Path | None = flags.get("config")
    settings = CommandSettings.parse(read_yaml(path), str(path)) if path else CommandSettings()
    data = settings.data.updated(**{name: flags.get(name) for name in DataConfig.model_fields})
    return settings.updated(data=data, **{name: flags.get(name) for name in RunConfig.model_fields})


def announce_tensorboard(log_dir: str | None) -> None:
    if log_dir is not None:
        log.info(f"Watch it with: tensorboard --logdir {shlex.quote(log_dir)}")
