"""From the text of `--source` to its adapter."""

from collections.abc import Callable, Sequence

from eegda.decoder import Decoder
from eegda.live._brainflow import BRAINFLOW, BrainFlowSource
from eegda.live._decoder import on_cap
from eegda.live._lsl import find_eeg, load_lsl
from eegda.live._simulated import SIMULATED, SimulatedOptions, SimulatedSource
from eegda.live._source import Source
from eegda.readers import SimulatedPerson, parse_options


def is_simulated(spec: str) -> bool:
    """Whether `--source` names the simulated person."""
    return spec.partition(":")[0] == SIMULATED


def open_source(
    spec: str,
    decoder: Decoder,
    classes: Sequence[str] | None = None,
    wait: float = 10.0,
    is_local: bool = False,
    is_stopped: Callable[[], bool] = bool,
) -> Source:
    """Find the source that `--source` names. The caller closes it.

    Parameters
    ----------
    spec : str
        `brainflow:BOARD[,key=value...]`, `simulated[:key=value,...]`, or an LSL stream as `NAME` or `NAME@HOST`.
    decoder : Decoder
        The simulated person wears its cap.
    classes : sequence of str, optional
        What the simulated person can imagine, if not the decoder's classes.
    wait : float
        Seconds to look for an LSL stream.
    is_local : bool
        Whether LSL is kept to this machine.
    is_stopped : callable
        Looking ends with KeyboardInterrupt when it returns True.
    """
    kind, _, options = spec.partition(":")
    if kind == BRAINFLOW:
        return BrainFlowSource(options)
    if kind == SIMULATED:
        settings = SimulatedOptions.parse(parse_options(options, SIMULATED), SIMULATED)
        return SimulatedSource(on_cap(decoder, SimulatedPerson.CAP).channels, classes or decoder.classes, settings)
    return find_eeg(load_lsl(is_local), spec, wait, is_stopped)
