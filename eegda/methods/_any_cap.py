"""A base for any cap. It holds bases for the source's cap and a few usual ones, and the electrodes' positions."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from eegda._support.checks import listing
from eegda.config import RunConfig
from eegda.errors import EegdaError
from eegda.methods._cap_bases import bases_in, best_base, has_channels_of
from eegda.methods._cap_fitting import CapFitting
from eegda.methods._deep import Deep
from eegda.signal import (
    CapMap,
    channel_positions,
    clean_name,
    map_cap,
    match_channels,
)
from eegda.stored import Stored, prefixed, with_present_classes
from eegda.trials import Trials, positions_of, rearranged

USUAL_CAPS = (
    "C3,Cz,C4",
    "FC3,FC4,C3,Cz,C4,CP3,CP4,CPz",
    "Fz,FC3,FC1,FCz,FC2,FC4,C5,C3,C1,Cz,C2,C4,C6,CP3,CP1,CPz,CP2,CP4,P1,Pz,P2,POz",
)


class AnyCap(Deep):
    def pretrain(self, source: Trials, run: RunConfig, is_validation: np.ndarray | None = None) -> Stored:
        source = with_present_classes(source)
        places = channel_positions(source.channels, positions_of(source))
        if unplaced := np.array(source.channels)[np.isnan(places).any(1)].tolist():
            raise EegdaError(
                f"A base for any cap must know where each electrode is, but not {listing(unplaced)}. "
                "Give --montage or --channel-names, or leave those out with --channels."
            )
        full = super().pretrain(source, run, is_validation)
        arrays = full.arrays | {"people.positions": places}
        names = [clean_name(name) for name in source.channels]
        usual = [cap.split(",") for cap in USUAL_CAPS]
        caps = [[names.index(name) for name in cap] for cap in usual if set(cap) < set(names)]
        for rows in caps:
            own = Deep(full.method).pretrain(rearranged(source, rows, source.classes, source.y), run, is_validation)
            del own.arrays["seen_trials"]
            arrays |= prefixed(f"cap{len(rows)}", own.arrays | {"rows": np.array(rows)})
        return replace(full, arrays=arrays)

    def cap_channels(self, stored: Stored, read_cap: Callable[[], tuple[list[str], np.ndarray]]) -> tuple[str, ...]:
        if bases_in(stored):
            stored = _nearest(stored, read_cap()[0])
        return _mapped(stored, *read_cap()).channels if _is_open(stored) else stored.record.channels

    def for_cap(self, stored: Stored, names: Sequence[str], known: np.ndarray | None) -> Stored:
        if bases_in(stored):
            stored = _nearest(stored, names)
        if not _is_open(stored):
            return stored
        key = f"cap {list(names)} {None if known is None else known.tolist()}"
        if key not in stored.derived:
            try:
                stored.derived[key] = CapFitting(stored, _mapped(stored, names, known)).result()
            except (KeyError, IndexError) as error:
                raise EegdaError(f"The decoder is damaged: its tensors do not make a base ({error!r}).") from error
        fitted: Stored = stored.derived[key]
        return fitted


def _nearest(stored: Stored, names: Sequence[str]) -> Stored:
    """Of the bases from sources with different caps: one that takes these channels, or one to be fitted to them."""
    bases = bases_in(stored)
    base = best_base([each for each in bases if _is_open(each) or has_channels_of(each, names)] or bases, names)
    is_fitted = _is_open(base) and not has_channels_of(base, names)
    if (key := "to be fitted" if is_fitted else "as it is") not in base.derived:
        base.derived[key] = _with_smaller_caps(base, bases) if is_fitted else _closed(base)
    nearest: Stored = base.derived[key]
    return nearest


def _with_smaller_caps(base: Stored, bases: Sequence[Stored]) -> Stored:
    record, arrays = base.record, dict(base.arrays)
    for number, other in enumerate(bases):
        is_alike = (other.record.classes, other.method) == (record.classes, record.method)
        if other is not base and is_alike and has_channels_of(other, record.channels):
            rows = np.array(match_channels(other.record.channels, record.channels, "The base"))
            arrays |= prefixed(f"cap{number}", _closed(other).arrays | {"rows": rows})
    return Stored(record, arrays)


def _closed(base: Stored) -> Stored:
    return Stored(base.record, {name: array for name, array in base.arrays.items() if name != "people.positions"})


def _is_open(stored: Stored) -> bool:
    """A decoder that has been fitted to a cap is bound to it."""
    return "people.positions" in stored.arrays


def _mapped(stored: Stored, names: Sequence[str], known: np.ndarray | None) -> CapMap:
    return map_cap(list(map(clean_name, stored.record.channels)), stored.arrays["people.positions"], names, known)
