"""Subject, session and run from a file's path."""

import re
from pathlib import Path

from eegda._support.checks import check_choice
from eegda.readers import _physionet

_START, _END = r"(?i)(?<![^\W_])", r"(?![^\W_])"
_SUBJECT = re.compile(_START + r"(sub-[^\W_]+|(?:subject|subj|sub|participant|s|p)[ _-]?\d+)" + _END)
_SESSION = re.compile(_START + r"(?:ses-([^\W_]+)|(?:session|sess|ses|day)[ _-]?(\d+))" + _END)
_RUN = re.compile(_START + r"(?:run|block)[ _-]?(\d+)" + _END)
_MNE_ENDING = re.compile(r"(?i)([_-](raw|eeg|epo))?(\.fif\.gz|\.[^.]*)$")


def plain_stem(path: Path) -> str:
    return _MNE_ENDING.sub("", path.name)


def by_pattern(path: Path, pattern: str) -> dict[str, str] | None:
    """The fields of a pattern such as `{subject}/day{session}/*_{run}.edf`, held against the end of the path."""
    pieces = re.split(r"(\{\w*\}|\*)", pattern.replace("\\", "/"))
    regex, seen = "", set()
    for index, piece in enumerate(pieces):
        if index % 2 == 0 or piece == "*":
            regex += "[^/]*?" if index % 2 else re.escape(piece)
        else:
            field = check_choice("A field of --pattern", piece[1:-1], ("subject", "session", "run"))
            regex += f"(?P={field})" if field in seen else f"(?P<{field}>[^/]+?)"
            seen.add(field)
    ending = "" if "." in pieces[-1] else r"(\.[^/]*)"
    found = re.search(f"(?i)(?:^|/){regex}{ending}$", path.absolute().as_posix())
    if not found:
        return None
    return {
        name: str(int(text)) if name != "subject" and text.isdecimal() else text
        for name, text in found.groupdict().items()
    }


def identify(path: Path, root: Path | None) -> tuple[str, str, str]:
    """(subject, session, run). `root` is the folder that the user named, if the file was found inside one."""
    stem = plain_stem(path)
    folders = [folder.name for folder in path.absolute().parents]
    inside = list(path.relative_to(root).parts[:-1]) if root else []
    # Folders far above the data (/home/p1/...) say nothing about it.
    near = [stem, *folders[: max(3, len(inside))]]
    session = _first(_SESSION, near) or "1"
    if physionet := _physionet.FILE_NAME.fullmatch(stem):
        return physionet[1].upper(), session, str(int(physionet[2]))

    run = _first(_RUN, [stem])
    rest_of_stem = _RUN.sub("", _SESSION.sub("", stem)).strip(" _-.")
    people = [folder for folder in inside if not _SESSION.fullmatch(folder)]
    subject = _first(_SUBJECT, near) or (people[0] if people else rest_of_stem)
    subject = subject or next((name for name in folders if name and not _SESSION.fullmatch(name)), "1")
    if run:
        return subject, session, str(int(run))
    return subject, session, rest_of_stem.replace(subject, "").strip(" _-.") or "1"


def _first(pattern: re.Pattern[str], texts: list[str]) -> str:
    for text in texts:
        if found := pattern.search(text):
            return next(group for group in found.groups() if group)
    return ""
