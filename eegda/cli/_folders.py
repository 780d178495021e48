"""Folders that hold one decoder per subject."""

import os
from collections import Counter
from pathlib import Path

from eegda._support.checks import listing
from eegda._support.console import progress
from eegda._support.files import check_output, digest, safe_name
from eegda._support.selection import Selector, natural_sorted
from eegda.api import load_decoder
from eegda.decoder import Decoder
from eegda.errors import EegdaError
from eegda.methods import Calibrator, Target
from eegda.readers import Data, DataConfig, open_catalogue
from eegda.stored import decoder_path
from eegda.trials import Trials

SUFFIX = ".safetensors"


def decoder_paths(out: str, subjects: list[str], overwrite: bool) -> dict[str, Path]:
    """Where each subject's decoder goes. Every path is checked before the first is written."""
    is_named_folder = out.endswith(("/", os.sep)) or Path(out).is_dir()
    if len(subjects) == 1 and not is_named_folder:
        paths = {subjects[0]: Path(out)}
    elif out.endswith(SUFFIX) and not is_named_folder:
        raise EegdaError(
            f"DATA holds the subjects {listing(subjects)}, and each gets a decoder, so --out must be a folder. "
            "Name a folder, or choose one subject with --subjects."
        )
    else:
        # Windows and macOS take Ann and ann for one file name.
        alike = Counter(subject.casefold() for subject in subjects)
        names = {s: safe_name(s) + (f"-{digest(s)[:6]}" if alike[s.casefold()] > 1 else "") for s in subjects}
        paths = {subject: Path(out) / (name + SUFFIX) for subject, name in names.items()}
    for path in paths.values():
        check_output(path, overwrite)
    return paths


def by_subject(trials: Trials) -> dict[str, Trials]:
    return {subject: trials[trials.subjects == subject] for subject in natural_sorted(trials.subjects)}


def calibrate_each(
    jobs: dict[str, tuple[Calibrator, Target]], paths: dict[str, Path], overwrite: bool
) -> list[Decoder]:
    """The subjects' decoders in the order of `paths`. Each is saved as soon as it is made."""
    decoders = []
    with progress("Calibrating subjects", len(paths)) as advance:
        for subject, path in paths.items():
            calibrate, target = jobs[subject]
            decoders.append(Decoder(calibrate(target)))
            decoders[-1].save(path, overwrite=overwrite)
            advance(subject)
    return decoders


def decoders_for(path: Path, data: Data, config: DataConfig) -> dict[str, Decoder]:
    """The decoder of each chosen subject. In a folder it is found by the subject stored in it, not by file name."""
    single = None if decoder_path(path).is_dir() else load_decoder(path)
    selector = Selector("subject", config.subjects)
    subjects = selector.pick(open_catalogue(data, config, []), quietly=True)
    if single is not None:
        return dict.fromkeys(subjects, single)

    found: dict[str, Decoder] = {}
    for file in sorted(path.glob(f"[!.]*{SUFFIX}")):
        decoder = load_decoder(file)
        if decoder.subject is not None and found.setdefault(decoder.subject, decoder) is not decoder:
            raise EegdaError(f"{path} holds more than one decoder for {decoder.subject}. Name the file to use.")
    if missing := [subject for subject in subjects if subject not in found]:
        raise EegdaError(
            f"{path} has no calibrated decoder for {listing(missing)}. Subjects that have one: "
            f"{listing(natural_sorted(found))}. Choose among them with --subjects, or name one decoder file."
        )
    first = found[subjects[0]]
    for subject in subjects:
        if _needs(found[subject]) != _needs(first):
            raise EegdaError(
                f"The decoders of {subjects[0]} and {subject} differ in sampling rate, preprocessing or classes. "
                "Predict with each on its own."
            )
    return {subject: found[subject] for subject in subjects}


def _needs(decoder: Decoder) -> object:
    return decoder.sfreq, decoder.classes, decoder.preprocessing
