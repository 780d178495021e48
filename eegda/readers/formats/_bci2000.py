"""BCI2000's .dat: a text header, and then for each sample the channels' values and the states.

MNE's reader leaves out the channels' names and gains, and every state but StimulusCode, so this one is used instead.
"""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from eegda.errors import EegdaError
from eegda.readers._config import DataConfig
from eegda.readers._large import new_samples, pieces
from eegda.readers._recording import Signal
from eegda.readers.formats._common import MICROVOLTS_PER_UNIT, check_size, eeg_rows
from eegda.readers.formats._markers import column_markers, index_named

FILE_STEM = re.compile(r"(.+)S(\d{3})R(\d{2,})")  # subject, session, run

_FIRST_LINE = re.compile(rb"(BCI2000V=\s*\S+\s+)?HeaderLen=")
_SAMPLE_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_CUE_STATES = ("StimulusCode", "TargetCode")  # of the stimulus presentation task, and of the cursor task
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(\w*)")
_FACTORS = MICROVOLTS_PER_UNIT | {"muV": 1.0, "Hz": 1.0, "kHz": 1e3, "": 1.0}


def is_bci2000(path: Path) -> bool:
    with path.open("rb") as file:
        return _FIRST_LINE.match(file.read(64)) is not None


class _Header:
    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            fields = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline(256).decode("latin-1")))
            self.size, self.n_chans = int(fields["HeaderLen"]), int(fields["SourceCh"])
            if self.size > path.stat().st_size:
                raise EegdaError(f"{path} is cut short: it ends within its header.")
            text = file.read(max(0, self.size - file.tell())).decode("latin-1")
        check_size(path, [self.n_chans], self.n_chans)
        n_state_bytes = int(fields.get("StatevectorLen") or fields["StateVectorLength"])
        values = ("values", _SAMPLE_TYPES[fields.get("DataFormat", "int16")], (self.n_chans,))
        self.frame = np.dtype([values, ("states", "u1", (n_state_bytes,))])
        states, _, parameters = text.partition("[ Parameter Definition ]")
        # A state's line has its name, its number of bits, a default, and the byte and the bit where it starts.
        self.states = {
            name: (8 * int(byte) + int(bit), int(n_bits))
            for name, n_bits, byte, bit in re.findall(r"(?m)^(\S+) +(\d+) +\d+ +(\d+) +(\d+)", states)
        }
        self.parameters = {
            name: rest.partition("//")[0].split() for name, rest in re.findall(r"(?m)^\S+ +\S+ +(\w+)=(.*)", parameters)
        }

    def of_channels(self, parameter: str) -> list[str]:
        """A list starts with its length, or with its items' labels in braces."""
        words = self.parameters.get(parameter, ["0"])
        if "}" in words:
            start, length = words.index("}") + 1, words.index("}") - 1
        else:
            start, length = 1, int(words[0])
        return [unquote(word) for word in words[start : start + min(length, self.n_chans)]]

    def numbers(self, parameter: str, default: float) -> np.ndarray:
        given = [_number(text) for text in self.of_channels(parameter) if text != "auto"]
        return np.array(given + [default] * (self.n_chans - len(given)))


def _number(text: str) -> float:
    """In µV or Hz, from such as `0.1muV` and `256Hz`."""
    if not (found := _QUANTITY.fullmatch(text)) or found[2] not in _FACTORS:
        raise ValueError(f"its header has '{text[:20]}' for a number")
    return float(found[1]) * _FACTORS[found[2]]


def read(path: Path, config: DataConfig) -> Signal:
    header = _Header(path)
    n_samples, n_left = divmod(path.stat().st_size - header.size, header.frame.itemsize)
    check_size(path, [header.n_chans, n_samples], header.n_chans)
    names = [name for name in header.of_channels("ChannelNames") if name not in ("auto", "%")]
    names += [f"Ch{number + 1}" for number in range(len(names), header.n_chans)]
    rows, others = eeg_rows(path, names)
    gains, offsets = header.numbers("SourceChGain", 1), header.numbers("SourceChOffset", 0)

    samples, states = new_samples((len(rows), n_samples)), np.empty(n_samples, header.frame["states"])
    with path.open("rb") as file:
        file.seek(header.size)
        for times in pieces(n_samples, header.n_chans, samples):
            frames = np.fromfile(file, header.frame, times.stop - times.start)
            samples[:, times], states[times] = ((frames["values"] - offsets) * gains).T[rows], frames["states"]

    sfreq = _number(header.parameters["SamplingRate"][0])
    onsets, markers, notices = column_markers(
        _cue_codes(path, header, states, config.markers), sfreq, has_class_0=False
    )
    if n_left:
        notices.append("ends in the middle of a sample and may be cut short; using what is there")
    return Signal(samples, [names[row] for row in rows], sfreq, onsets, markers, other_channels=others, notices=notices)


def _cue_codes(path: Path, header: _Header, states: np.ndarray, chosen: str | None) -> np.ndarray:
    """The first of the usual states that is ever set, or the chosen one."""
    names, codes = list(header.states), np.zeros(len(states), dtype=np.int64)
    for name in [names[index_named(path, "--markers", chosen, names)]] if chosen else _CUE_STATES:
        first, n_bits = header.states.get(name, (0, 0))
        for bit in range(min(n_bits, 32)):
            byte, shift = divmod(first + bit, 8)
            codes |= (states[:, byte].astype(np.int64) >> shift & 1) << bit
        if codes.any():
            break
    return codes
