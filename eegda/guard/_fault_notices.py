"""Saying which channel was bad and when: for a whole recording, or as it happens."""

from collections.abc import Sequence

import numpy as np

from eegda._support.checks import counted, listing
from eegda.guard._faults import Faults, Kind, commonest_fault

_WORDS = {Kind.FLAT: "flat", Kind.RAILED: "at a rail", Kind.NOISY: "noisy"}
_MOST_SPANS_NAMED = 4
_SECONDS_UNTIL_SOUND_AGAIN = 10.0


def bad_channels(faults: Sequence[Faults]) -> dict[int, tuple[Kind, np.ndarray]]:
    """Each channel that is ever bad, with its commonest fault and the trials in which it has one."""
    kinds = np.stack([each.channels for each in faults])
    return {
        int(index): (commonest_fault(kinds[:, index]), kinds[:, index] != Kind.SOUND)
        for index in np.flatnonzero(kinds.any(0))
    }


def describe_faults(faults: Sequence[Faults], channels: Sequence[str], onsets: np.ndarray) -> list[str]:
    """Phrases on one recording's trials, such as "C3 is noisy in 8 trials (51 to 93 s)". The longest fault is first."""
    found: dict[tuple[int, str], list[str]] = {}
    for index, (kind, is_bad) in bad_channels(faults).items():
        word = "flat or left out" if kind == Kind.FLAT and is_bad.all() else _WORDS[kind]
        found.setdefault((-int(is_bad.sum()), f"{word} {_when(is_bad, onsets)}"), []).append(channels[index])
    phrases = [(n, f"{listing(names)} {'is' if len(names) == 1 else 'are'} {how}") for (n, how), names in found.items()]
    for what, is_hit in (
        ("there are bursts or dropouts", np.array([each.bursts.any() for each in faults])),
        ("the reference is noisy", np.array([each.has_noisy_reference for each in faults])),
        ("most channels are bad", np.array([each.is_swamped for each in faults])),
    ):
        if is_hit.any():
            phrases.append((-int(is_hit.sum()), f"{what} {_when(is_hit, onsets)}"))
    return [phrase for _, phrase in sorted(phrases, key=lambda pair: pair[0])]


def _when(is_hit: np.ndarray, onsets: np.ndarray) -> str:
    if is_hit.all() and len(is_hit) > 1:
        return "throughout"
    has_times = bool(np.isfinite(onsets).all())
    places = [f"{onset:.0f}" for onset in onsets] if has_times else [str(n + 1) for n in range(len(onsets))]
    edges = np.flatnonzero(np.diff(is_hit, prepend=False, append=False))
    spans = [" to ".join(dict.fromkeys([places[a], places[b - 1]])) for a, b in edges.reshape(-1, 2)]
    named = listing([f"{span} s" for span in spans] if has_times else spans, _MOST_SPANS_NAMED)
    return f"in {counted(int(is_hit.sum()), 'trial')} ({'at' if has_times else 'no.'} {named})"


class FaultNews:
    """What has changed in a stream. A fault that comes and goes is told once, not at every window."""

    def __init__(self, channels: Sequence[str]) -> None:
        self._channels = np.array(channels)
        self._last_bad = np.full(len(channels), np.nan)  # NaN while a channel counts as sound
        self._last_burst = -np.inf

    def after(self, faults: Faults, seconds: float) -> list[str]:
        news, is_bad = [], faults.channels != Kind.SOUND
        for kind, word in _WORDS.items():
            if len(names := self._channels[(faults.channels == kind) & np.isnan(self._last_bad)]):
                verb = "is" if len(names) == 1 else "are"
                news.append(f"{listing(names)} {verb} {word} at {seconds:.1f} s, and {verb} predicted from the others.")
        self._last_bad[is_bad] = seconds
        if (is_back := seconds - self._last_bad >= _SECONDS_UNTIL_SOUND_AGAIN).any():
            news.append(f"The signal of {listing(self._channels[is_back])} is sound again at {seconds:.1f} s.")
            self._last_bad[is_back] = np.nan
        if faults.is_swamped or faults.has_noisy_reference or faults.bursts.any():
            if seconds - self._last_burst >= _SECONDS_UNTIL_SOUND_AGAIN:
                what = "The reference is noisy" if faults.has_noisy_reference else "Most channels are disturbed"
                news.append(f"{what} at {seconds:.1f} s.")
            self._last_burst = seconds
        return news
