"""EDF, BDF, GDF, BrainVision, EEGLAB, FIF and whatever else MNE reads."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegda._support.console import quiet
from eegda._support.files import digest, file_digest
from eegda.readers._recording import Signal
from eegda.readers.formats._common import bad_channel_notices, check_size, column_markers, eeg_rows, from_epochs

WITH_COMPANIONS = (".vhdr", ".set", ".fif", ".fif.gz")
SUFFIXES = (".edf", ".bdf", ".gdf", ".cnt", *WITH_COMPANIONS)

_SIGNS_OF_TRUNCATION = ("does not match the file size", "outside data range", "Invalid tag with only")


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, list[str]]]:
    """MNE's Raw or Epochs, and those of its warnings that mean lost data."""
    if path.suffix.lower() in (".edf", ".bdf"):
        _check_edf_header(path)
    with quiet() as caught, _in_lower_case(path) as path:
        import mne

        with mne.utils.catch_logging(verbose="warning"):
            try:
                content = mne.io.read_raw(path)
            except (ValueError, TypeError) as error:
                if "No raw data" in str(error):
                    content = mne.read_epochs(path, preload=False)
                elif "number of trials is" in str(error):
                    content = mne.read_epochs_eeglab(path)
                else:
                    raise
            for text in (str(warning.message) for warning in caught):
                if "MarkerFile" in text and "using" not in text:  # MNE would go on with no markers.
                    raise FileNotFoundError(text.partition(";")[0])
            is_cut = any(sign in str(warning.message) for warning in caught for sign in _SIGNS_OF_TRUNCATION)
            yield content, ["is not as long as its header says and may be cut short; using what is there"] * is_cut


@contextmanager
def _in_lower_case(path: Path) -> Iterator[Path]:
    """MNE refuses `.VHDR` and `.SET`, so it is shown a folder of links with both spellings."""
    if path.suffix.islower() or path.suffix.lower() not in (".vhdr", ".set"):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        for file in path.absolute().parent.iterdir():
            for link in (Path(folder, file.name), Path(folder, file.stem + file.suffix.lower())):
                if not link.is_symlink():
                    link.symlink_to(file)
        yield Path(folder, path.stem + path.suffix.lower())


def _check_edf_header(path: Path) -> None:
    with path.open("rb") as file:
        header = file.read(256)
        n_records, n_chans = int(header[236:244].strip(b"\0")), int(header[252:256].strip(b"\0"))
        check_size(path, [n_chans], n_chans)
        file.seek(256 + 216 * n_chans)
        check_size(path, [n_records, sum(int(file.read(8).strip(b"\0")) for _ in range(n_chans))])


def fingerprint(path: Path) -> str:
    """Covers the data and marker files that the header names."""
    with _opened(path) as (content, _):
        files = dict.fromkeys(Path(name).resolve() for name in [path, *getattr(content, "filenames", ())] if name)
        markers = [list(map(str, marker.values()))[:3] for marker in content.annotations or ()]
        return digest([file_digest(file) for file in files], markers)


def read(path: Path) -> Signal:
    with _opened(path) as (content, notices):
        if hasattr(content, "event_id"):
            return _from_mne_epochs(content, path)
        check_size(path, [len(content.ch_names), content.n_times], len(content.ch_names))
        signal = signal_from_raw(content, path)
        onsets, markers = list(signal.onsets), signal.markers
        stim = [
            name for name, kind in zip(content.ch_names, content.get_channel_types(), strict=True) if kind == "stim"
        ]
        # Where there is a summed trigger channel, the single lines only repeat it.
        for name in [name for name in stim if name in ("STI 014", "STI101")][:1] or stim:
            # The upper bits of BioSemi's status channel report on the amplifier.
            codes = np.nan_to_num(content.get_data(name)[0]).round().astype(np.int64) & 0xFFFF
            more_onsets, more_markers, _ = column_markers(codes, signal.sfreq)
            onsets, markers = [*onsets, *more_onsets], [*markers, *more_markers]
        return replace(signal, onsets=np.array(onsets), markers=markers, notices=notices + signal.notices)


def _picks(content: Any, path: Path) -> tuple[list[int], list[str]]:
    return eeg_rows(path, content.ch_names, [kind == "eeg" for kind in content.get_channel_types()])


def signal_from_raw(raw: Any, path: Path) -> Signal:
    """The EEG channels and annotations of an `mne.io.Raw`."""
    picks, others = _picks(raw, path)
    channels, annotations, sfreq = [raw.ch_names[pick] for pick in picks], raw.annotations, float(raw.info["sfreq"])
    onsets = np.asarray(annotations.onset - raw.first_time)
    texts = np.array([str(text) for text in annotations.description], dtype=str)
    is_bad = np.array([text.casefold().startswith("bad") for text in texts], dtype=bool)
    is_seam = np.isin(texts, ["boundary", "EDGE boundary"])
    is_marker, marked_bad = ~is_bad & ~is_seam, [name for name in channels if name in raw.info["bads"]]
    return Signal(
        samples=raw.get_data(picks) * 1e6,
        channels=channels,
        sfreq=sfreq,
        onsets=onsets[is_marker],
        markers=texts[is_marker].tolist(),
        bad_spans=list(zip(onsets[is_bad], (onsets + annotations.duration)[is_bad], strict=True)),
        breaks=np.rint(onsets[is_seam] * sfreq).astype(int).tolist(),
        other_channels=others,
        notices=bad_channel_notices(marked_bad),
    )


def _from_mne_epochs(epochs: Any, path: Path) -> Signal:
    check_size(path, [len(epochs.events), len(epochs.ch_names), len(epochs.times)], len(epochs.ch_names))
    picks, others = _picks(epochs, path)
    microvolts, names = epochs.get_data(picks) * 1e6, {code: name for name, code in epochs.event_id.items()}
    markers, channels = [names[code] for code in epochs.events[:, 2]], [epochs.ch_names[pick] for pick in picks]
    return from_epochs(microvolts, channels, float(epochs.info["sfreq"]), float(epochs.tmin), markers, others)
