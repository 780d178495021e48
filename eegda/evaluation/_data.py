"""Loading a study's trials, its outside source and its given base, and checking that they do not overlap."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from eegda._support.checks import listing
from eegda._support.console import log
from eegda._support.selection import natural_sorted
from eegda.decoder import Decoder, load_for, stored_of
from eegda.errors import EegdaError
from eegda.evaluation._study import SourceConfig, Study
from eegda.pretraining import having, listed, load_sources, pooled
from eegda.readers import READING_OPTIONS, Data, DataConfig, DecoderNeeds, data_specs, load_trials
from eegda.signal import channel_key, first_copy, match_channels, runs_of
from eegda.stored import Stored, check_is_trials, fitted_to, with_present_classes
from eegda.trials import Trials, by_session, datasets_of, ids_of, rearranged, signal_settings

_CHOSEN_PER_DATA_SET = {"subjects", "sessions", "runs", "events", *READING_OPTIONS}


@dataclass(frozen=True)
class StudyData:
    name: str
    datasets: list[Trials]  # what is tested on: DATA, or each of the config's sources
    source: Trials | None
    base: Stored | None

    @cached_property
    def trials(self) -> Trials:
        """All that is tested on. Of several data sets, whose caps may differ, it holds no samples."""
        return self.datasets[0] if len(self.datasets) == 1 else listed(self.datasets)

    @property
    def parts(self) -> list[Trials]:
        return self.datasets if self.source is None else [*self.datasets, self.source]


def load_study_data(study: Study, data: Trials | Data | None) -> StudyData:
    data = study.dataset if data is None else data
    study.check_one_origin(has_data=data is not None)
    if data is None:
        return _of_sources(study)
    base = stored_of(study.base) if study.base else None
    if isinstance(data, Trials):
        check_is_trials(data)
        name, trials = "trials", data
    else:
        name = "+".join(dict.fromkeys(map(_name_of, data_specs(data)[:3])))
        trials = load_for(Decoder(base), data, study.data) if base else load_trials(data, study.data)
    base = base and stored_of(Decoder(base), trials)
    trials = fitted_to(base.record, trials) if base else with_present_classes(trials)

    source = None
    if study.source:
        trials, source = _with_source(trials, study.source, base)
        _refuse_overlap(
            trials, np.isin(ids_of(trials), ids_of(source)) | (first_copy(trials, source) >= 0), "the source"
        )
    if base:
        _refuse_overlap(trials, base.has_seen(trials), f"the training data of {study.base}")
    _refuse_copies(trials)
    return StudyData(name, [trials], source, base)


def _of_sources(study: Study) -> StudyData:
    if study.base or study.source:
        raise EegdaError("A study with sources trains on those. To score --base or --source, give DATA instead.")
    datasets = load_sources(study, is_for_testing=True)
    for index, trials in enumerate(datasets):
        _refuse_copies(trials)
        for other in datasets[:index]:
            if shared := [name for name in trials.channels if having([name], [other])]:
                ours, theirs = (pooled([_first_of_each_run(part)], shared) for part in (trials, other))
                _refuse_overlap(ours, first_copy(ours, theirs) >= 0, f"the source {datasets_of(other)[0]} too")
    return StudyData("+".join(datasets_of(trials)[0] for trials in datasets), datasets, None, None)


def _first_of_each_run(trials: Trials) -> Trials:
    return trials[np.array([run[0] for session in by_session(trials).values() for run in runs_of(trials, session)])]


def _refuse_copies(trials: Trials) -> None:
    original = first_copy(trials, trials)
    if ((original >= 0) & (original < np.arange(len(trials)))).any():
        raise EegdaError(
            "Some trials are in the data twice, and could land on both sides of a split. Remove the copies."
        )


def _name_of(spec: str) -> str:
    return spec if spec.lower().startswith(("moabb:", "simulated")) else Path(spec).absolute().name


def _with_source(trials: Trials, config: SourceConfig, base: Stored | None) -> tuple[Trials, Trials]:
    """Both sets on the channels that they share."""
    if fixed := config.model_fields_set - _CHOSEN_PER_DATA_SET - {"dataset", "channels"}:
        raise EegdaError(f"The source gets the study's preprocessing, so remove {listing(sorted(fixed))} from it.")
    chosen = config.model_dump(include=_CHOSEN_PER_DATA_SET | {"channels"}, exclude_none=True)
    if base:
        return trials, fitted_to(base.record, load_for(Decoder(base), config.dataset, DataConfig.parse(chosen)))
    if (preprocessing := trials.preprocessing) is None:
        raise EegdaError("The trials were made outside eegda, so the source cannot be given the same preprocessing.")
    settings = DataConfig.parse(signal_settings(preprocessing) | chosen | {"resample": trials.sfreq})
    events = {name: name for name in trials.classes} | preprocessing.events
    needs = DecoderNeeds(preprocessing.updated(events=events), lambda _, cap: settings.channels or cap.names)
    source = load_trials(config.dataset, settings, needs)
    if set(source.classes) != set(trials.classes):
        raise EegdaError(
            f"The source has the classes {listing(source.classes)} and the target {listing(trials.classes)}. "
            "Give them the same names with --events and --source-events."
        )
    shared = [name for name in trials.channels if channel_key(name) in set(map(channel_key, source.channels))]
    if len(shared) < 2:
        raise EegdaError(f"The source and the target share the channels {listing(shared)}, and at least 2 are needed.")
    log.info(f"The source and the target share {len(shared)} channels: {listing(shared)}.")
    y = np.array([trials.classes.index(name) for name in source.classes])[source.y]
    return (
        rearranged(trials, match_channels(shared, trials.channels, "The target"), trials.classes, trials.y),
        rearranged(source, match_channels(shared, source.channels, "The source"), trials.classes, y),
    )


def _refuse_overlap(trials: Trials, is_shared: np.ndarray, other: str) -> None:
    if is_shared.any():
        raise EegdaError(
            f"{is_shared.sum()} trials of {listing(natural_sorted(trials.subjects[is_shared]))} are in {other}, so "
            "their score would not be honest. Leave them out with --subjects or --runs."
        )
