"""A session's output: keeping other sessions away from it, and going on from it after a crash."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegda._support.checks import counted
from eegda._support.console import quiet
from eegda._support.files import check_output
from eegda.calibrate._recording import recordings_of
from eegda.decoder import Decoder, load_for, stored_of
from eegda.errors import EegdaError
from eegda.readers import DataConfig
from eegda.stored import Stored
from eegda.trials import ids_of


@dataclass(frozen=True)
class Output:
    path: Path  # of the decoder; the recording goes beside it
    subject: str
    overwrite: bool = False


@contextmanager
def claimed(path: Path, overwrite: bool, resume: bool) -> Iterator[None]:
    """Hold `path` for this session alone. The operating system lets go of it when the process dies."""
    from filelock import FileLock, Timeout

    if overwrite and resume:
        raise EegdaError(f"--resume goes on from {path}, and --overwrite replaces it. Leave one of them out.")
    check_output(path, overwrite=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    lock_path = path.with_name(f".{path.name[:100]}.lock")
    lock = FileLock(lock_path)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise EegdaError(f"Another session is writing {path}. Finish it, or choose another --out.") from None
    try:
        if path.exists() and not overwrite and not resume:
            _offer_to_go_on(path)
            check_output(path, overwrite)
        yield
    finally:
        with suppress(OSError):  # Windows keeps an open file, and there the release removes it.
            lock_path.unlink()
        lock.release()


def _offer_to_go_on(path: Path) -> None:
    try:
        decoder = Decoder(stored_of(path))
    except EegdaError:
        return
    if decoder.subject:
        n_learnt = sum(step.n_labelled for step in stored_of(decoder).record.history if step.kind == "finetune")
        raise EegdaError(
            f"{path} holds the decoder of {decoder.subject}, which has learnt from {counted(n_learnt, 'trial')}. "
            "Add --resume to go on from it, or choose another --out."
        )


def resumed(path: Path, subject: str | None) -> Decoder:
    """The decoder that an earlier session left at `path`."""
    decoder = Decoder(stored_of(path))
    if subject and decoder.subject and subject != decoder.subject:
        raise EegdaError(f"{path} holds the decoder of {decoder.subject}, not of {subject}. Choose another --out.")
    # A session that was killed could not note which trials it had learnt.
    for recording in reversed(recordings_of(path.parent, decoder.subject or path.stem)):
        with suppress(EegdaError):  # It may have no trial.
            ids = _trial_ids(decoder, recording)
            return _knowing(decoder, ids) if len(ids) == stored_of(decoder).record.history[-1].n_labelled else decoder
    return decoder


def knowing_its_trials(decoder: Decoder, recording: Path) -> Decoder:
    """With the finished file's trial ids, `predict` will not score these trials, nor `finetune` count them twice."""
    return _knowing(decoder, _trial_ids(decoder, recording))


def _trial_ids(decoder: Decoder, recording: Path) -> np.ndarray:
    with quiet("eegda"):
        return ids_of(load_for(decoder, [str(recording)], DataConfig()))


def _knowing(decoder: Decoder, ids: np.ndarray) -> Decoder:
    stored = stored_of(decoder)
    arrays = stored.arrays | {"seen_trials": np.union1d(stored.arrays["seen_trials"], ids)}
    if stored.record.history[-1].n_labelled == len(ids) <= len(kept := arrays.get("personal.ids", ids[:0])):
        arrays["personal.ids"] = np.concatenate([kept[: -len(ids)], ids])
    return Decoder(Stored(stored.record, arrays))
