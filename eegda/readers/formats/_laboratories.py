"""The MATLAB layouts of BNCI Horizon, the Berlin BCI group, OpenBMI and g.tec, under the names of `_arrays`."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eegda.readers._recording import UNLABELLED
from eegda.readers.formats._common import marker_text
from eegda.readers.formats._graz import CHANNELS_2A

Variables = dict[str, Any]

_BNCI_STEM = re.compile(r"(?i)([ABS]\d\d)([TE])|(S\d\d)([ABC])")
_DATA_SET_1_STEM = re.compile(r"(?i)BCICIV_calib_ds1([a-g])(?:_1000Hz)?")
# The evaluation files have no cues, and the download in text repeats what the MATLAB files hold.
DATA_SET_1_EXTRAS = re.compile(r"(?i)BCICIV_(eval_ds1[a-g].*|calib_ds1[a-g].*\.txt)")

_BBCI_MICROVOLTS_PER_STEP = 0.1
_GTEC_CUE_DELAY = 2.0
_GTEC_SHORTEST_TRIAL = 6.0  # seconds. Its imagery trials take 8, and its other paradigms have short pulses.


class _BnciSet(NamedTuple):
    name: str
    file_stem: str
    n_columns: int
    sfreq: float
    cue_delay: float  # the start of MOABB's interval
    channels: str  # "" where the set does not publish their order


_EYES = ",EOG1,EOG2,EOG3"
_BNCI_SETS = (
    _BnciSet("001-2014", r"A\d\d[TE]", 25, 250, 2.0, CHANNELS_2A + _EYES),
    _BnciSet("002-2014", r"S\d\d[TE]", 15, 512, 3.0, ""),
    _BnciSet("004-2014", r"B\d\d[TE]", 6, 250, 3.0, "C3,Cz,C4" + _EYES),
    _BnciSet("001-2015", r"S\d\d[ABC]", 13, 512, 0.0, "FC3,FCz,FC4,C5,C3,C1,Cz,C2,C4,C6,CP3,CPz,CP4"),
)


def identify(path: Path) -> tuple[str, str, str] | None:
    """Subject, session and run, from the names that these data sets give to their files."""
    if found := _DATA_SET_1_STEM.fullmatch(path.stem):
        return f"ds1{found[1].lower()}", "1", "1"
    if found := _BNCI_STEM.fullmatch(path.stem.upper()):
        session = "TE".index(found[2]) if found[2] else "ABC".index(found[4])
        return found[1] or found[3], str(session + 1), "1"
    return None


def days_in(path: Path) -> list[str]:
    """The session of each struct, if this is a file of BNCI 004-2014. Its structs are days, where others' are runs."""
    if not (found := re.fullmatch(r"(?i)B\d\d([TE])\.mat", path.name)):
        return []
    from scipy.io import whosmat

    try:
        n_days = next(math.prod(shape) for name, shape, _ in whosmat(path) if name == "data")
    except Exception:  # Reading it says what is wrong.
        return []
    first = 1 if found[1].upper() == "T" else 4
    return [str(first + day) for day in range(n_days)] if n_days in (2, 3) else []


def known_layout(path: Path, found: Variables) -> Variables | None:
    """`found` has a struct's or a file's variables, by their names in lower case."""
    if {"x", "trial", "y", "fs"} <= found.keys() and np.size(found["trial"]) == np.size(found["y"]):
        return _from_bnci(path, found)
    if isinstance(found.get("mrk"), dict) and "cnt" in found:
        return _from_bbci(found)
    if {"x", "t", "y_dec", "chan", "fs"} <= found.keys():
        return _from_openbmi(found)
    if {"y", "trig", "fs"} <= found.keys() and np.ndim(found["y"]) == 2 and np.size(found["trig"]) in found["y"].shape:
        return _from_gtec(found)
    return None


def _from_bnci(path: Path, found: Variables) -> Variables:
    """`trial` holds each trial's first sample, and the cue comes later."""
    labels, classes = np.ravel(found["y"]).astype(int), np.ravel(found.get("classes", []))
    is_named = len(labels) > 0 and 1 <= labels.min() <= labels.max() <= len(classes)
    onsets = (np.ravel(found["trial"]).astype(float) - 1) / float(found["fs"])
    found = found | {"onsets": onsets, "y": classes[labels - 1] if is_named else labels}

    n_columns = np.shape(found["x"])[-1]
    by_name = [one for one in _BNCI_SETS if re.match(f"(?i){one.file_stem}", path.stem)]
    by_content = [one for one in _BNCI_SETS if (one.n_columns, one.sfreq) == (n_columns, float(found["fs"]))]
    known = next(iter(by_name or by_content), None)
    if known and known.channels and known.n_columns == n_columns:
        found.setdefault("channels", known.channels.split(","))
    if known and known.cue_delay:
        notice = f"marks each trial's start, as BNCI {known.name} does; its cues are taken {known.cue_delay:g} s later"
        return found | {"cue_delay": known.cue_delay, "cue_notice": notice}
    notice = (
        "has BNCI Horizon's layout, whose `trial` may be the start of a trial; it is taken for the cue, so give "
        "--cue-delay if the cue comes later"
    )
    return found | {"cue_notice": notice}


def _from_bbci(found: Variables) -> Variables:
    """The competitions' cnt, mrk and nfo, or the toolbox's structs cnt and mrk."""
    cnt = found["cnt"] if isinstance(found["cnt"], dict) else {"x": found["cnt"]}
    about = {name.casefold(): value for name, value in (found.get("nfo", {}) | found["mrk"] | cnt).items()}
    sfreq, samples = float(about["fs"]), np.asarray(about["x"])
    mrk = found["mrk"]
    onsets = (np.ravel(mrk["pos"]) - 1.0) / sfreq if "pos" in mrk else np.ravel(mrk["time"]) / 1000
    classes = [str(name) for name in np.ravel(about.get("classname", about.get("classes", [])))]
    codes = np.asarray(mrk.get("y", np.full(len(onsets), np.nan)), dtype=float)
    if codes.size > len(onsets):  # a row for each class
        rows = codes.reshape(-1, len(onsets))
        codes = np.where(rows.any(axis=0), rows.argmax(axis=0) + 1, np.nan)
    # In data set 1 of competition IV, -1 and 1 are each subject's own two classes.
    names = dict(zip((-1, 1), classes, strict=False)) if (codes == -1).any() else dict(enumerate(classes, 1))
    return {
        "x": samples * _BBCI_MICROVOLTS_PER_STEP if samples.dtype == np.int16 else samples,
        "fs": sfreq,
        "clab": about["clab"],
        "onsets": onsets,
        "y": [names.get(code) or marker_text(code) or UNLABELLED for code in codes.ravel().tolist()],
    }


def _from_openbmi(found: Variables) -> Variables:
    labels = found["y_class"] if "y_class" in found else found["y_dec"]
    onsets = (np.ravel(found["t"]) - 1.0) / float(found["fs"])
    return {"x": found["x"], "fs": found["fs"], "channels": found["chan"], "onsets": onsets, "y": labels}


def _from_gtec(found: Variables) -> Variables:
    """`y` holds the samples. In its imagery recordings, `trig` is 1 or -1 from the beep before the cue to the end."""
    trig = np.ravel(found["trig"])
    plain = {name: value for name, value in found.items() if name not in ("y", "trig")}
    plain |= {"x": found["y"], "marker": trig}
    n_trials = np.count_nonzero(np.diff(trig, prepend=0)[trig != 0])
    is_held = np.count_nonzero(trig) > _GTEC_SHORTEST_TRIAL * float(found["fs"]) * n_trials
    if not is_held or not np.isin(trig, (-1, 0, 1)).all():
        return plain
    notice = (
        f"has the layout of g.tec's imagery recordings, where 1 is left and -1 is right from {_GTEC_CUE_DELAY:g} s "
        f"before the cue; its cues are taken {_GTEC_CUE_DELAY:g} s later"
    )
    return plain | {"cue_delay": _GTEC_CUE_DELAY, "cue_notice": notice, "aliases": {"1": ["left"], "-1": ["right"]}}
