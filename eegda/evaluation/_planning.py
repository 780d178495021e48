"""From a study to its jobs. Whatever cannot work is refused here, before any training."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegda._support.checks import listing
from eegda._support.files import digest, file_digest
from eegda.config import DEFAULT_METHOD, MethodConfig, as_first_released, plugin_digests
from eegda.errors import EegdaError
from eegda.evaluation._data import StudyData
from eegda.evaluation._draws import Draw
from eegda.evaluation._jobs import BaseJob, Case, Labelled, ScoreJob
from eegda.evaluation._protocols import NOTHING, Split, make_splits
from eegda.evaluation._sharing import by_part
from eegda.evaluation._study import Entry, ProtocolConfig, Study
from eegda.methods import Method, mention_imbalanced_runs, method_for
from eegda.pretraining import are_alike, best_cap, with_saved_settings
from eegda.stored import decoder_path, library_versions
from eegda.trials import Trials, sample_chunks

# Raise this with any change to a method that alters its results.
_REVISION = 3


@dataclass(frozen=True)
class Planned:
    """A job, with what only the parent process knows about it."""

    job: ScoreJob
    entry: Entry
    split: Split
    draws: list[Draw]


def plan(study: Study, data: StudyData, out: Path) -> list[Planned]:
    assert study.protocol is not None
    protocol = study.protocol
    methods = {entry.label: _as_run(entry, protocol, study, data) for entry in study.methods}
    _check_oracles(study)
    # Any other base is trained on runs like these, and falls back on whole sessions by itself.
    by_run = [method.config.alignment for method in methods.values() if method.config.alignment.per == "run"]
    if by_run and (data.base or data.source):
        mention_imbalanced_runs(data.trials, by_run[0])
    planner, planned = _Planner(study, data, out), []
    for seed in study.all_seeds:
        splits = make_splits(data.trials, protocol, seed, outside_source=bool(data.base or data.source))
        for split in splits:
            for entry in study.methods:
                method = methods[entry.label]
                draws = [draw for draw in split.draws if len(draw.labelled) or not method.needs_labels]
                is_first = split is splits[0] and seed == study.all_seeds[0]
                planned.append(
                    Planned(planner.job(entry.label, method, split, draws, seed, is_first), entry, split, draws)
                )
    here = study.run.updated(device="cpu") if study.scheduler else study.run
    for method in {
        repr((m.config.base_settings(), m.config.finetune.scheme, m.uses_labels)): m for m in methods.values()
    }.values():
        for trials in data.datasets:
            method.check(here, trials)
    return planned


def _as_run(entry: Entry, protocol: ProtocolConfig, study: Study, data: StudyData) -> Method:
    """The method as this protocol runs it, or the reason why it cannot."""
    method, name = method_for(entry.method).for_finetuning({}, check_folds=0), f"'{entry.label}'"
    is_within = protocol.name == "within-subject"
    expects_to_tune = (
        entry.method.fine_tunes and entry.method.name != DEFAULT_METHOD
    )  # The default takes what there is.
    if is_within and not (data.base or data.source):
        if expects_to_tune or not method.works_without_a_source:
            raise EegdaError(
                f"{name} transfers from a source, and within-subject has none. Give --base or --source, use "
                "cross-subject, or choose a method such as csp-lda, ts-lr or eegnet."
            )
        method = method.updated(target_only=True)
    if not is_within and protocol.labelled == [0] and (method.needs_labels or expects_to_tune):
        instead = "the same name without -finetune" if expects_to_tune else "a method such as ccsp-clda"
        raise EegdaError(f"{name} needs labelled target trials. Add --labelled, such as 10,20, or use {instead}.")
    if method.needs_unlabelled and protocol.access != "offline":
        raise EegdaError(
            f"{name} needs all unlabelled test trials at once, which --access {protocol.access} does not give. "
            "Use offline, or a method such as adabn, owar or tca-w."
        )
    if entry.method.search and (data.base or not method.uses_source or protocol.name == "cross-session"):
        raise EegdaError(
            f"The search of {name} holds out subjects of a source that it trains on, and this study gives it none. "
            "To compare settings on the test trials instead, list them in the method's grid."
        )
    if not (data.base and method.uses_source):
        method = with_saved_settings(method, data.datasets[0])
    else:
        own = data.base.method
        if method.needs_source_trials and data.source is None:
            raise EegdaError(f"{name} trains on the source, so it needs --source beside --base.")
        if (method.describe(), entry.method.alignment.kind) != (method_for(own).describe(), own.alignment.kind):
            raise EegdaError(
                f"{name} does not fit the base {study.base}, which is {own.name}. Use a method built on that."
            )
        method = method.updated(**own.base_settings())
    return method


def _check_oracles(study: Study) -> None:
    labels = [entry.label for entry in study.methods]
    for name, members in study.oracles.items():
        if not members or not set(members) <= set(labels):
            raise EegdaError(f"The oracle '{name}' must list labels of this study: {listing(labels, 30)}.")


def _trial_hashes(trials: Trials) -> np.ndarray:
    """Of each trial's samples and domain."""
    samples = (trial.data for chunk in sample_chunks(trials) for trial in chunk)
    return np.array(list(map(digest, samples, trials.subjects.tolist(), trials.sessions.tolist())), dtype="S16")


class _Planner:
    def __init__(self, study: Study, data: StudyData, out: Path) -> None:
        assert study.protocol is not None
        self._study, self._protocol, self._data, self._out = study, study.protocol, data, out
        self._y = np.concatenate([part.y for part in data.parts])
        self._hashes = np.concatenate([_trial_hashes(part) for part in data.parts])
        trials = data.trials
        self._common = (
            _REVISION,
            library_versions(),
            [part.channels for part in data.datasets],
            trials.sfreq,
            trials.classes,
            study.engine,
            study.precision,
        )
        self._base_file = study.base and file_digest(decoder_path(study.base))
        self._bases: dict[str, BaseJob] = {}
        self._caps: dict[tuple[int, bytes], tuple[str, ...]] = {}
        self._code: dict[tuple[str, bool], list[str]] = {}

    def job(self, label: str, method: Method, split: Split, draws: list[Draw], seed: int, is_first: bool) -> ScoreJob:
        protocol = self._protocol
        run = self._study.run.updated(seed=seed, devices=1)
        base = self._base(method, split, seed) if method.uses_source else None
        # A method that uses no labels is not given any.
        validation = self._labelled(split.validation if method.uses_labels and method.trains_networks else NOTHING)
        learns = protocol.access == "learn" and method.learns_online
        cases = [
            Case(
                self._labelled(draw.labelled if method.uses_labels else NOTHING),
                draw.test,
                self._y[draw.test] if learns else None,
            )
            for draw in draws
        ]
        content = [self._content(part) for case in cases for part in (case.labelled, case.test)]
        content += [self._content(self._labelled(case.test)) for case in cases if learns]
        settings = (
            as_first_released(method.config.model_dump(mode="json", exclude={"name"})),
            seed,
            protocol.access,
            protocol.forgetting,
            *self._code_of(method.config),
        )
        key = digest(
            self._common, settings, base and base.key, self._content(split.pool), self._content(validation), content
        )[:32]
        title = f"{label} on {split.subject}, session {split.session}, seed {seed}"
        file = self._out / "jobs" / f"{key}.safetensors"
        return ScoreJob(
            key,
            title,
            method.config,
            run,
            base,
            split.pool,
            validation,
            cases,
            protocol.access,
            protocol.forgetting,
            is_first,
            file,
        )

    def _base(self, chosen: Method, split: Split, seed: int) -> BaseJob:
        data, method = self._data, chosen.config
        if method.adapt.from_scratch and not data.base and not method.search:  # Its base's weights are not used.
            method = method.updated(training=method.training.updated(epochs=1, validation_folds=1))
        source = self._labelled(
            split.source if data.source is None else len(data.trials) + np.flatnonzero(data.source.y >= 0)
        )
        # A search judges its candidates by the whole method.
        settings = method.model_dump(mode="json") if method.search else as_first_released(method.base_settings())
        code, cap = self._code_of(method, base_only=not method.search), self._cap(source.positions, split)
        key = digest(self._common, self._base_file, settings, seed, self._content(source), cap, *code)[:32]
        if key not in self._bases:
            stored = self._out / "bases" / f"{key}.safetensors" if chosen.trains_networks or method.search else None
            file = decoder_path(self._study.base).absolute() if self._study.base else stored
            title = f"the {method.name} base for the fold of {split.subject}, seed {seed}"
            run = self._study.run.updated(seed=seed, devices=1, log_dir=self._study.log_dir or str(self._out / "logs"))
            self._bases[key] = BaseJob(key, title, method, run, source, file, cap)
        return self._bases[key]

    def _cap(self, source: np.ndarray, split: Split) -> tuple[str, ...] | None:
        """The channels of the target on which the source teaches most."""
        datasets = self._data.datasets
        if are_alike(datasets):
            return None
        (target,) = by_part(datasets, split.pool)
        key = target, source.tobytes()
        if key not in self._caps:
            sources = [datasets[number][at] for number, at in by_part(datasets, source).items()]
            self._caps[key] = tuple(best_cap(sources, datasets[target].channels))
        return self._caps[key]

    def _code_of(self, method: MethodConfig, base_only: bool = False) -> list[str]:
        key = method.model_dump_json(), base_only
        if key not in self._code:
            self._code[key] = plugin_digests(method, base_only)
        return self._code[key]

    def _labelled(self, positions: np.ndarray) -> Labelled:
        return Labelled(positions, self._y[positions])

    def _content(self, part: Labelled | np.ndarray) -> str:
        if isinstance(part, Labelled):
            return digest(self._hashes[part.positions].tobytes(), part.y.tobytes())
        return digest(self._hashes[part].tobytes())
