"""Choosing the channels to train on, where the sources have different caps. No channel is ever made up."""

from collections.abc import Sequence

from eegda._support.checks import listing
from eegda.errors import EegdaError
from eegda.signal import channel_key
from eegda.trials import Trials


def having(channels: Sequence[str], sources: Sequence[Trials]) -> list[Trials]:
    """The sources that have measured all of these channels."""
    return [source for source in sources if _keys(channels) <= _keys(source.channels)]


def are_alike(sources: Sequence[Trials]) -> bool:
    return len({_keys(source.channels) for source in sources}) == 1


def best_cap(sources: Sequence[Trials], within: Sequence[str] | None = None) -> list[str]:
    """The channels, of those `within` a cap, on which the sources teach most.

    Fewer channels let more sources take part. The measure is the number of measured entries in the covariances:
    trials times channels squared.
    """
    every = {channel_key(name): name for source in sources for name in source.channels}
    names = list(within or every.values())
    candidates: set[frozenset[str]] = set()
    for source in sources:
        own = _keys(source.channels) & _keys(names)
        candidates |= {own, *(own & other for other in candidates)}
    caps = sorted([name for name in names if channel_key(name) in keys] for keys in candidates)
    caps = [cap for cap in caps if len(cap) >= min(2, len(names))]
    if not caps:
        raise EegdaError(
            f"No source has two of the channels {listing(names)}. If they are only numbered, give their 10-05 names "
            "with channel_names or montage."
        )
    return max(caps, key=lambda cap: len(cap) ** 2 * sum(map(len, having(cap, sources))))


def _keys(channels: Sequence[str]) -> frozenset[str]:
    return frozenset(map(channel_key, channels))
