"""Choosing the channels to train on, where the sources have different caps. No channel is ever made up."""

from collections.abc import Sequence

from eegda._support.checks import listing
from eegda.errors import EegdaError
from eegda.methods import USUAL_CAPS, cap_merit, channel_keys
from eegda.signal import channel_key, without_reference
from eegda.trials import Trials

_FEWEST_CHANNELS = 2


def having(channels: Sequence[str], sources: Sequence[Trials]) -> list[Trials]:
    """The sources that have measured all of these channels."""
    keys = channel_keys(channels)
    return [source for source in sources if keys <= channel_keys(source.channels)]


def are_alike(sources: Sequence[Trials]) -> bool:
    return len({channel_keys(source.channels) for source in sources}) == 1


def best_cap(sources: Sequence[Trials], within: Sequence[str] | None = None) -> list[str]:
    """The channels, of those `within` a cap, on which the sources teach most. Fewer channels let more sources in.

    A source's own cap is never cut down.
    """
    names = without_reference(within) if within else _every_channel(sources)
    own_caps = [channel_keys(source.channels) for source in sources]
    if within and channel_keys(names) in own_caps:
        return names
    candidates: set[frozenset[str]] = set()
    for own in own_caps:
        candidates |= {own, *(own & other for other in candidates)}
    caps = sorted([name for name in names if channel_key(name) in keys] for keys in candidates)
    caps = [cap for cap in caps if len(cap) >= _FEWEST_CHANNELS]
    if not caps:
        raise EegdaError(
            f"No source has two of the channels {listing(names)}. If they are only numbered, give their 10-05 names "
            "with channel_names or montage."
        )
    return max(caps, key=lambda cap: cap_merit(len(cap), sum(map(len, having(cap, sources)))))


def caps_to_train(sources: Sequence[Trials], with_usual: bool) -> list[list[str]]:
    """Each source's own, the one on which they teach most, and one that serves all. The widest comes first."""
    caps = [*(list(source.channels) for source in sources), best_cap(sources)]
    if with_usual:
        caps += [cap for cap in (names.split(",") for names in USUAL_CAPS) if having(cap, sources)]
    shared = [name for name in _every_channel(sources) if len(having([name], sources)) == len(sources)]
    if len(shared) >= _FEWEST_CHANNELS:
        caps.append(shared)
    distinct: dict[frozenset[str], list[str]] = {}
    for cap in caps:
        distinct.setdefault(channel_keys(cap), cap)
    return sorted(distinct.values(), key=len, reverse=True)


def _every_channel(sources: Sequence[Trials]) -> list[str]:
    return list({channel_key(name): name for source in sources for name in without_reference(source.channels)}.values())
