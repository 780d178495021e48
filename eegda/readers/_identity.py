"""Subject, session and run from a file's path."""

import re
from pathlib import Path

from eegda._support.checks import check_choice
from eegda.readers import _physionet

_START, _END = r"(?i)(?<![^\W_])", r"(?![^\W_])"
_SUBJECT = re.compile(_START + r"(sub-[^\W_]+|(?:subject|subj|sub|participant|s|p)[ _-]?\d+)" + _END)
_SESSION = re.compile(_START + r"(?:ses-([^\W_]+)|(?:session|sess|ses|day)[ _-]?(\d+))" + _END)
_RUN = re.compile(_START + r"(?:run|block)[ _-]?(\d+)" + _END)
_CLASS_WORD = r"(?:left|right)(?:[ _-]?hand)?|feet|foot|tongue|rest"
_TASK = re.compile(r"(?:^|_)task-([^\W_]+)")
_OPENBCI_FILE = re.compile(r"(?:OpenBCI-RAW-|BrainFlow-RAW_)(.+)")
_OPENBCI_DATED_FOLDER = re.compile(r"OpenBCISession_(\d{4}-[\d_-]+)")
_MNE_ENDING = re.compile(r"(?i)([_-](raw|eeg|epo))?(\.fif\.gz|\.[^.]*)$")


def plain_stem(path: Path) -> str:
    return _MNE_ENDING.sub("", path.name)


def by_pattern(path: Path, pattern: str) -> dict[str, str] | None:
    """The fields of a pattern such as `{subject}/day{session}/*_{run}.edf`, held against the end of the path."""
    pieces = re.split(r"(\{\w*\}|\*)", pattern.replace("\\", "/"))
    ending = "" if "." in pieces[-1] else r"(\.[^/]*)"
    # A label is a class word if one fits, so that `*{label}*` finds it anywhere in a name.
    for label in (_CLASS_WORD, "[^/]+?"):
        regex, seen = "", set()
        for index, piece in enumerate(pieces):
            if index % 2 == 0:
                regex += re.escape(piece)
            elif piece == "*":
                regex += "[^/]*" if pieces[index + 2 : index + 3] == ["{label}"] and label != _CLASS_WORD else "[^/]*?"
            else:
                field = check_choice("A field of --pattern", piece[1:-1], ("subject", "session", "run", "label"))
                regex += f"(?P={field})" if field in seen else f"(?P<{field}>{label if field == 'label' else '[^/]+?'})"
                seen.add(field)
        if found := re.search(f"(?i)(?:^|/){regex}{ending}$", path.absolute().as_posix()):
            break
        if "*{label}" in pattern or "{label}*" in pattern:  # Nothing says where any other word would end.
            return None
    if not found:
        return None
    return {
        name: str(int(text)) if name != "subject" and text.isdecimal() else text
        for name, text in found.groupdict().items()
    }


def bids_task(path: Path) -> str:
    return _first(_TASK, [plain_stem(path)])


def identify(path: Path, root: Path | None, label: str = "") -> tuple[str, str, str]:
    """(subject, session, run). `root` is the folder that the user named, if the file was found inside one.

    A file's or folder's name that holds the class `label` names no person.
    """
    stem = "" if path.name.lower() == "data.bdf" else plain_stem(path)  # Neuracle calls every recording so.
    folders = [folder.name for folder in path.absolute().parents]
    inside = list(path.relative_to(root).parts[:-1]) if root else []
    # Folders far above the data (/home/p1/...) say nothing about it.
    near = [stem, *folders[: max(3, len(inside))]]
    if physionet := _physionet.FILE_NAME.fullmatch(stem):
        return physionet[1].upper(), _first(_SESSION, near) or "1", str(int(physionet[2]))

    run = _first(_RUN, [stem])
    rest_of_stem = _RUN.sub("", _SESSION.sub("", stem)).strip(" _-.")
    # The OpenBCI GUI makes a folder for each session, and names its files by the time.
    in_gui_folder = folders[0].startswith("OpenBCISession_") and _OPENBCI_FILE.fullmatch(stem)
    session = _first(_SESSION, near) or _first(_OPENBCI_DATED_FOLDER, folders[:1]) or "1"

    def may_be_a_person(name: str) -> bool:
        is_session = _SESSION.fullmatch(name) or _OPENBCI_DATED_FOLDER.fullmatch(name)
        return bool(name) and not is_session and not (label and label in name)

    people = [*filter(may_be_a_person, inside), "" if label or in_gui_folder else rest_of_stem]
    subject = _first(_SUBJECT, near) or people[0] or next(filter(may_be_a_person, folders), "1")
    if label and not run:
        return subject, session, stem if label in stem else f"{label}/{stem}"
    if run:
        return subject, session, str(int(run))
    return subject, session, rest_of_stem.replace(subject, "").strip(" _-.") or "1"


def _first(pattern: re.Pattern[str], texts: list[str]) -> str:
    for text in texts:
        if found := pattern.search(text):
            return next(group for group in found.groups() if group)
    return ""
