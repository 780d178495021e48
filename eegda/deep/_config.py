"""Settings of the deep methods. This module imports no torch, so that a decoder can be inspected without it."""

from typing import Any, Literal

from pydantic import Field, JsonValue, field_validator, model_validator

from eegda._support.checks import Settings

BUILT_IN = {"eegnet": "EEGNet", "shallow": "ShallowFBCSPNet", "deep4": "Deep4Net"}

EngineChoice = Literal["auto", "fast", "reference"]


class NetworkConfig(Settings):
    name: str
    args: dict[str, JsonValue] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @field_validator("name")
    @classmethod
    def _short_name(cls, name: str) -> str:
        spellings = {spelling.lower(): short for short, full in BUILT_IN.items() for spelling in (short, full)}
        return spellings.get(name.strip().lower(), name.strip())


class TrainingConfig(Settings):
    epochs: int = Field(default=30, ge=1)
    batch_size: int = Field(default=32, ge=2)
    lr: float = Field(default=0.002, gt=0)
    weight_decay: float = Field(default=0.05, ge=0)
    validation_share: float = Field(default=0.15, ge=0, lt=1)


class FinetuneConfig(Settings):
    scheme: int | None = Field(default=None, ge=1, le=5)  # None: 4, or 1 for a plugged-in network
    lr_scale: float = Field(default=0.1, gt=0)
    epochs: int = Field(default=20, ge=1)
    batch_size: int = Field(default=16, ge=2)
    share: float = Field(default=1.0, gt=0, le=1)
    validation_share: float = Field(default=0.0, ge=0, lt=1)
    frozen_layers: Literal["eval", "train"] = "eval"
    batch_norm: Literal["keep", "update"] = "keep"
    check_folds: int = Field(default=5, ge=0)


class RunConfig(Settings):
    """Where and how a job runs, as opposed to what it computes."""

    seed: int = Field(default=0, ge=0, lt=2**32)
    device: str = "auto"
    threads: int | None = Field(default=None, ge=1, le=1024)
    engine: EngineChoice = "auto"
    log_dir: str | None = None
    cache_mb: int = Field(default=1024, ge=0)
