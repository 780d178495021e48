"""The source through the guard, one domain at a time, so that a large one never comes into memory."""

import numpy as np

from eegda._support.checks import counted, listing
from eegda._support.console import log, progress
from eegda._support.spill import Shelf
from eegda.config import MethodConfig
from eegda.errors import EegdaError
from eegda.guard import Faults, TrialsGuard, mention_faults
from eegda.signal import channel_positions, domains_of, runs_of
from eegda.trials import (
    Trials,
    by_session,
    datasets_of,
    peak_normalised,
    positions_of,
    quality_of,
    recorded_samples,
    repaired,
    with_notes,
)

_LEAST_SOUND_SHARE = 0.75  # of a recording's samples. With less, too much of it would be filled in.


def repaired_source(source: Trials, method: MethodConfig) -> Trials:
    """Every trial, with bad channels and bursts repaired. Labels play no part, and no domain has a say in another."""
    source = peak_normalised(source) if method.normalize_trials else source
    guard, shelf = TrialsGuard(source.sfreq, {"covariance": _covariance_by_distance(source)}), Shelf()
    domains, repairs = domains_of(source.without_labels(), method.alignment), {}
    faults: dict[int, Faults] = {}
    with progress("Checking recordings", len(domains)) as advance:
        for positions in domains:
            domain, found = guard.domain(source[positions])
            faults |= dict(zip(positions.tolist(), found, strict=True))
            for at in np.flatnonzero([bool(each) for each in found]):
                repairs[int(positions[at])] = shelf.put(recorded_samples(domain, np.array([at]))[0])
            advance("")
    if not repairs:
        return source
    in_order = [faults[position] for position in range(len(source))]
    mention_faults(source, in_order)
    quality = np.array([each.quality if each else 1.0 for each in in_order])
    is_repaired = np.isin(np.arange(len(source)), list(repairs))
    return repaired(source, is_repaired, (repairs[position]() for position in sorted(repairs)), quality)


def _covariance_by_distance(source: Trials) -> np.ndarray:
    """With this, a channel that is never sound is filled in from its neighbours, and from no one else's recording."""
    places = channel_positions(source.channels, positions_of(source))
    covariance = np.nan_to_num(np.exp(-np.linalg.norm(places[:, None] - places, axis=2)))
    np.fill_diagonal(covariance, 1)
    return np.asarray(covariance)


def usable_trials(source: Trials) -> np.ndarray:
    """False for the trials that are beyond repair, and for poor recordings unless most are poor."""
    quality = quality_of(source)
    is_poor = np.zeros(len(source), dtype=bool)
    if quality.min() < _LEAST_SOUND_SHARE:
        for session in by_session(source).values():
            for run in runs_of(source, session):
                is_poor[run] = quality[run].mean() < _LEAST_SOUND_SHARE
    return (quality > 0) & ~is_poor if is_poor.mean() < 0.5 else quality > 0


def set_aside(source: Trials) -> tuple[Trials, np.ndarray]:
    """The usable trials, with a note that names the recordings that were left out, and which of all they are."""
    is_usable = usable_trials(source)
    if is_usable.all():
        return source, is_usable
    if not is_usable.any():
        where = f" of {name}" if (name := datasets_of(source)[0]) else ""
        raise EegdaError(
            f"The guard finds most channels bad in every recording{where}, so none can be trained on. "
            "`eegda inspect` names the faults. Leave dead channels out with --channels."
        )
    lost = [
        f"{subject} (session {session}, run {source.runs[run[0]]})"
        for (subject, session), positions in by_session(source).items()
        for run in runs_of(source, positions)
        if not is_usable[run].any()
    ]
    note = f"Set aside {counted(int((~is_usable).sum()), 'trial')} with too many faults"
    note += f", with all of {counted(len(lost), 'recording')}: {listing(lost, len(lost))}." if lost else "."
    log.warning(note)
    return with_notes(source[is_usable], (*source.notes, note)), is_usable
