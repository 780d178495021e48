"""Amplifiers that BrainFlow drives: `brainflow:BOARD[,key=value...]`."""

import importlib.resources
import itertools
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from eegda._support.checks import check_choice, listing, spelling_hint
from eegda._support.lazy import import_extra
from eegda.errors import EegdaError
from eegda.live._source import READ_SECONDS, Chunk, Description, Lost, ThreadedSource
from eegda.readers import lost_samples, parse_options

BRAINFLOW = "brainflow"
# For any other board, BrainFlow's channel names are defaults that say nothing about how it is wired.
_FIXED_ELECTRODES = "brainbit", "crown", "enophone", "muse", "notion", "synthetic", "unicorn"
_RELAYS = "playback_file", "streaming"  # They pass on the rows of a master board.
_COUNTS_KEPT = 2048  # several cycles of a packet counter
_LINES_TO_CHECK = 100
_ADVICE = {
    "UNABLE_TO_OPEN_PORT_ERROR": "Check the port's name, and close other programs that use it.",
    "PORT_ALREADY_OPEN_ERROR": "Close the other program that uses the port.",
    "INVALID_ARGUMENTS_ERROR": "An option that it needs, such as serial_port=COM3 or ip_address, is missing or wrong.",
}


class BrainFlowSource(ThreadedSource):
    """A board's EEG rows. The board is not touched until `start`."""

    def __init__(self, text: str) -> None:
        self._brainflow = brainflow = _load_brainflow()
        board, _, options = text.partition(",")
        name, board_id = _board(brainflow, board)
        parameters = _parameters(brainflow, parse_options(options, f"{BRAINFLOW}:{name}"))
        super().__init__(name, f"BrainFlow's board {name}")
        if name in _RELAYS and parameters.master_board == brainflow.BoardIds.NO_BOARD:
            raise EegdaError(f"{name} needs the board that made the data, as in master_board=cyton.")
        master, master_id = _board(brainflow, str(parameters.master_board)) if name in _RELAYS else (name, board_id)
        self._layout = layout = brainflow.BoardShim.get_board_descr(master_id)
        if not layout.get("eeg_channels"):
            raise EegdaError(f"BrainFlow's board {master} has no EEG channels.")
        if name == "playback_file":
            _check_playback(parameters.file, master, layout["num_rows"])
        names = layout["eeg_names"].split(",") if master.startswith(_FIXED_ELECTRODES) else None
        self._inbox.put(Description(name, float(layout["sampling_rate"]), len(layout["eeg_channels"]), names))
        self._board, self._counts = brainflow.BoardShim(board_id, parameters), np.empty(0)

    def start(self) -> None:
        try:
            self._board.prepare_session()
            self._board.start_stream()
        except self._brainflow.BrainFlowError as error:
            code = self._brainflow.BrainFlowExitCodes(error.exit_code).name
            advice = _ADVICE.get(code, "Check that it is switched on and in reach, and that no other program uses it.")
            raise EegdaError(f"Cannot start {self.origin} ({code}). {advice}") from None
        self._begin_reading()

    def close(self) -> None:
        super().close()
        with suppress(self._brainflow.BrainFlowError):  # A board that has died cannot be told to stop.
            if self._board.is_prepared():
                self._board.release_session()

    def _read(self) -> None:
        unix_lead = time.time() - self.clock()
        try:
            while not self._closing.wait(READ_SECONDS):
                if self._board.get_board_data_count():
                    self._pass_on(self._board.get_board_data(), unix_lead)
        except self._brainflow.BrainFlowError:
            self._inbox.put(Lost())

    def _pass_on(self, rows: np.ndarray, unix_lead: float) -> None:
        """As one chunk for each run of samples that the packet counter shows to be whole."""
        arrived, n_samples = self.clock(), rows.shape[1]
        samples, stamps = rows[self._layout["eeg_channels"]].T, rows[self._layout["timestamp_channel"]] - unix_lead
        self._counts = np.concatenate([self._counts[-_COUNTS_KEPT:], rows[self._layout["package_num_channel"]]])
        lost = lost_samples(self._counts)[-n_samples:]
        for start, end in itertools.pairwise(sorted({0, *np.flatnonzero(lost), n_samples})):
            self._inbox.put(Chunk(samples[start:end], stamps[start:end], arrived, round(lost[start])))


def _load_brainflow() -> Any:
    brainflow = import_extra("brainflow.board_shim", "brainflow")
    # It looks for its library beside a module, which Python 3.11 refuses, and then falls back on pkg_resources.
    brainflow.files = lambda _: importlib.resources.files("brainflow")
    brainflow.BoardShim.disable_board_logger()
    return brainflow


def _board(brainflow: Any, given: str) -> tuple[str, int]:
    """The name and the number of a board that is given as `cyton`, `CYTON_BOARD` or `0`."""
    boards = {_short(board.name): board.value for board in brainflow.BoardIds if board.name != "NO_BOARD"}
    for name, number in boards.items():
        if _short(given) in (name, str(number)):
            return name, number
    hint = spelling_hint(_short(given), boards)
    raise EegdaError(f"BrainFlow has no board '{given}'.{hint} It has {listing(sorted(boards), len(boards))}.")


def _short(name: str) -> str:
    return name.strip().casefold().replace("_board", "")


def _parameters(brainflow: Any, options: dict[str, str]) -> Any:
    parameters = brainflow.BrainFlowInputParams()
    for key, text in options.items():
        default = getattr(parameters, check_choice("A BrainFlow option", key, vars(parameters)))
        value: str | int = text
        if key == "master_board":
            value = _board(brainflow, text)[1]
        elif key == "ip_protocol" and text.upper() in brainflow.IpProtocolTypes.__members__:
            value = brainflow.IpProtocolTypes[text.upper()].value
        elif key.startswith("file") and text:
            value = str(Path(text).expanduser())
        elif isinstance(default, int):
            if not text.isdecimal():
                raise EegdaError(f"BrainFlow's option {key} must be a whole number; got '{text}'.")
            value = int(text)
        setattr(parameters, key, value)
    return parameters


def _check_playback(file: str, master: str, n_columns: int) -> None:
    """BrainFlow skips the lines that do not fit the board, and would play a wrong file as endless silence."""
    if not Path(file).is_file():
        raise EegdaError(f"playback_file needs a recording, as in file=rec.csv; there is no file '{file}'.")
    with Path(file).open("rb") as lines:
        for line in itertools.islice(lines, _LINES_TO_CHECK):
            fields = line.strip(b"\t,\r\n").split(b"\t" if b"\t" in line else b",")
            with suppress(ValueError):
                if len(list(map(float, fields))) == n_columns:
                    return
    raise EegdaError(
        f"{file} is not a BrainFlow recording of the board {master}, which has {n_columns} numbers on each line, "
        "with decimal points and with tabs or commas between them. Check master_board."
    )
