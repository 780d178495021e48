"""ANT Neuro's CNT, which has only its suffix in common with Neuroscan's.

It is read with antio directly. MNE's reader also asks antio for the patient's details, and that crashes the process
if a file has none, as those from ANT's export library do not.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from eegda.errors import EegdaError
from eegda.readers._config import DataConfig
from eegda.readers._large import new_samples, pieces
from eegda.readers._recording import Signal
from eegda.readers.formats._common import MICROVOLTS_PER_UNIT, annotated, check_size, eeg_rows, lsl_unit, package, tags


def is_ant(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"RIFF", b"RF64")


def read(path: Path, config: DataConfig) -> Signal:
    if config.markers:
        raise EegdaError(f"{path} has its cues only in its table of triggers, so leave --markers out.")
    _check_is_whole(path)
    cnt, parser = package("antio", path).read_cnt(path), package("antio.parser", path)
    names, units, *_ = parser.read_info(cnt, encoding="latin-1")
    sfreq, n_samples = float(cnt.get_sample_frequency()), cnt.get_sample_count()
    check_size(path, [len(names), n_samples], len(names))
    rows, others = eeg_rows(path, names)
    gains = np.array([MICROVOLTS_PER_UNIT[lsl_unit(units[row]) or "uV"] for row in rows])
    samples = new_samples((len(rows), n_samples))
    for times in pieces(n_samples, len(names), samples):
        samples[:, times] = parser.read_data(cnt, times.start, times.stop)[rows] * gains[:, None]

    start = cnt.get_start_time_and_fraction()
    signal = Signal(samples, [names[row] for row in rows], sfreq, np.empty(0), [], other_channels=others)
    at, _, texts, _, disconnections = parser.read_triggers(cnt)
    # The EEG stops while impedances are measured, and while the amplifier is unplugged.
    pauses = [*disconnections["start"], *disconnections["stop"]]
    texts = ["boundary" if text == "impedance" else text for text in texts] + ["boundary"] * len(pauses)
    onsets = np.array([*at, *pauses]) / sfreq
    signal = annotated(signal, onsets, onsets, texts)
    # antio joins a trigger's code and its text with a slash.
    return replace(signal, aliases=tags(signal.markers), start_time=start.timestamp() if start else None)


def _check_is_whole(path: Path) -> None:
    """Before ANT's C library sees it, which does not always survive a broken file."""
    with path.open("rb") as file:
        head = file.read(20)
    width = 8 if head[:4] == b"RF64" else 4
    n_claimed, n_held = int.from_bytes(head[4 : 4 + width], "little"), path.stat().st_size
    if n_claimed > n_held:
        problem = f"it is cut short: it holds {n_held:,} of its {n_claimed:,} bytes"
    elif head[4 + width : 8 + width] != b"CNT " or not head[8 + width : 12 + width].isalnum():
        problem = "it is damaged or was never closed"
    else:
        return
    raise EegdaError(
        f"{path} is ANT Neuro's CNT, but {problem}. Copy it again, or export it from eego as BrainVision or EDF."
    )
