"""Loading a config's `sources`, each in its own way, so that their trials come out alike."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from eegda._support.checks import listing
from eegda._support.console import log
from eegda._support.selection import natural_sorted
from eegda.config import FileSettings, SourceBlock
from eegda.errors import EegdaError
from eegda.pretraining._pooling import as_sources
from eegda.readers import DataConfig, data_specs, load_trials, selected_recordings
from eegda.trials import Trials


def load_sources(settings: FileSettings, is_for_testing: bool = False) -> list[Trials]:
    """One `Trials` for each source, on its own channels. The rate is `resample`, or else the lowest of theirs."""
    blocks = dict(zip(source_names(settings.sources), settings.sources, strict=True))
    configs = {name: block.over(settings.data) for name, block in blocks.items()}
    _check_preprocessing(configs)
    name = ""
    try:
        rates, loaded = [config.resample for config in configs.values() if config.resample], {}
        if not rates:
            for name, block in blocks.items():
                rates.append(next(selected_recordings(block.path, configs[name], [])).read().sfreq)
        for name, block in blocks.items():
            log.info(f"Source {name}:")
            loaded[name] = load_trials(block.path, configs[name].updated(resample=min(rates)))
    except EegdaError as error:
        raise EegdaError(f"The source {name}: {error}") from error
    sources = as_sources(loaded)
    if twice := _people_in_two_sources(blocks, loaded):
        if is_for_testing:
            raise EegdaError(f"{twice}, and could be trained on and tested at once. Give each person to one source.")
        log.warning(f"{twice}, and count as different people. The validation scores may therefore be too high.")
    return sources


def _people_in_two_sources(blocks: dict[str, SourceBlock], loaded: dict[str, Trials]) -> str:
    """The start of a sentence about them, if two sources take other runs or sessions from one place."""

    def places(name: str) -> set[Path]:
        return {Path(spec).expanduser().resolve() for spec in data_specs(blocks[name].path)}

    for first, second in itertools.combinations(blocks, 2):
        if places(first) & places(second) and (shared := set(loaded[first].subjects) & set(loaded[second].subjects)):
            return f"{listing(natural_sorted(shared))} are in both {first} and {second}"
    return ""


def source_names(blocks: Sequence[SourceBlock]) -> list[str]:
    """Each block's `name`, or else that of its folder or data set. A second of the same name gets a number."""
    names: list[str] = []
    for block in blocks:
        name = stem = block.name or _name_of(block.path if isinstance(block.path, str) else block.path[0])
        count = 1
        while name in names:
            count += 1
            name = f"{stem}-{count}"
        names.append(name)
    return names


def _name_of(path: str) -> str:
    kind, _, options = path.partition(":")
    if kind.lower() == "moabb":
        return options.partition(":")[0]
    if kind.lower() == "simulated":
        return "simulated"
    plain_parts = [part for part in Path(path).absolute().parts if not set(part) & set("*?[") and part != ".."]
    return plain_parts[-1]


def _check_preprocessing(configs: dict[str, DataConfig]) -> None:
    """A base filters and cuts in one way."""
    (first_name, first), *others = configs.items()
    for name, config in others:
        for (key, own), (_, theirs) in zip(config.preprocessing(), first.preprocessing(), strict=True):
            if own != theirs:
                hint = " If a source's markers come before its cues, give it a cue_delay." if key == "window" else ""
                raise EegdaError(
                    f"All sources need the same {key}, but {first_name} has {theirs} and {name} has {own}. "
                    f"Set it once, in the data block.{hint}"
                )
    if len(rates := {config.resample for config in configs.values()} - {None}) > 1:
        raise EegdaError(f"All sources need the same resample; got {rates}. Set it once, in the data block.")
