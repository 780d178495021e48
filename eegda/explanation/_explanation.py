"""`explain`, and the `Explanation` that it gives."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegda._support.checks import listing
from eegda._support.files import PathLike, check_output
from eegda._support.selection import natural_sorted
from eegda.decoder import Decoder, stored_of
from eegda.errors import EegdaError
from eegda.explanation import _page
from eegda.explanation._evidence import Evidence
from eegda.explanation._recordings import Recordings
from eegda.explanation._verdict import Finding, findings_of
from eegda.readers import Data, DataConfig, data_specs
from eegda.stored import check_is_trials
from eegda.trials import Trials

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Explanation:
    """What `eegda.explain` found for one person. `str()` gives the findings as text.

    Attributes
    ----------
    findings : list
        Each has a short `name`, a `text` and `advice`. The first is the verdict.
    """

    def __init__(self, _evidence: Evidence, _is_simulated: bool = False) -> None:
        self._evidence, self._is_simulated = _evidence, _is_simulated
        self.findings: list[Finding] = findings_of(_evidence)

    @property
    def verdict(self) -> str:
        """The first finding's name, such as "works", "too few trials" or "classes swapped"."""
        return self.findings[0].name

    def figures(self) -> dict[str, "Figure"]:
        """The page's matplotlib figures by name, newly drawn, for you to change and save."""
        return {shown.name: shown.figure for part in _page.parts_of(self._evidence) for shown in part.figures}

    def save(self, path: PathLike, *, figures: PathLike | None = None, overwrite: bool = False) -> None:
        """Write the self-contained HTML page.

        Parameters
        ----------
        path : path
            The file to write.
        figures : path, optional
            A folder that also gets each figure as a PDF file.
        overwrite : bool
            Whether files that exist may be replaced.
        """
        folder = None if figures is None else Path(figures)
        _page.write(Path(path), folder, self._evidence, self.findings, self._is_simulated, overwrite)

    def __str__(self) -> str:
        verdict, *others = self.findings
        lines = [f"Verdict: {verdict.name}. {verdict.text}", f"Next: {verdict.advice}"]
        lines += [f"- {finding.heading}: {finding.text}" for finding in others]
        return "\n".join([*lines, *_page.cautions(self._evidence, self._is_simulated)])

    def __repr__(self) -> str:
        return f"Explanation({self._evidence.trials.subjects[0]}: {listing(each.name for each in self.findings)})"


def explain(
    decoder: Decoder | PathLike,
    data: Data | Trials,
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    base: Decoder | PathLike | None = None,
    **options: Any,
) -> Explanation:
    """Show what one person's brain did, what the decoder learnt, and why the score is what it is.

    Parameters
    ----------
    decoder : Decoder or path
        A decoder, its file, or the name of a released base.
    data : path, list of paths or Trials
        One person's recordings, as for `eegda.load`. Trials work too, but they lack the rest before the cue, so the
        page cannot show the change from rest or check the timing of the cues.
    out : path, optional
        The HTML page to write.
    overwrite : bool
        Whether `out` may be replaced.
    base : Decoder or path, optional
        The decoder before calibration. By default it is the one that `decoder` started from, if that is known.
    **options
        Those of `eegda.load` that choose and read recordings, such as `subjects`, `runs` and `events`.

    Returns
    -------
    Explanation
    """
    if out is not None:
        check_output(Path(out), overwrite)
    if isinstance(data, Trials) and options:
        raise EegdaError(f"{listing(options)} can only be applied to recordings. Choose trials with trials.select().")
    explanation = explain_data(Decoder(stored_of(decoder)), data, DataConfig().updated(**options), base)
    if out is not None:
        explanation.save(out, overwrite=overwrite)
    return explanation


def explain_data(
    decoder: Decoder, data: Data | Trials, config: DataConfig, base: Decoder | PathLike | None
) -> Explanation:
    if not isinstance(data, str | os.PathLike | Sequence):
        check_is_trials(data)
    recordings = Recordings(decoder, data, config)
    check_one_subject(natural_sorted(recordings.trials.subjects))
    is_simulated = not isinstance(data, Trials) and data_specs(data)[0].lower().partition(":")[0] == "simulated"
    return Explanation(Evidence.of(decoder, base, recordings), is_simulated)


def explain_session(decoder: Decoder, base: Decoder, recording: Path, is_simulated: bool) -> Explanation:
    """Of a guided session, whose person the decoder names better than the recording's path does."""
    recordings = Recordings(decoder, str(recording), DataConfig(), decoder.subject)
    return Explanation(Evidence.of(decoder, base, recordings), is_simulated)


def check_one_subject(subjects: Sequence[str]) -> None:
    if len(subjects) > 1:
        raise EegdaError(
            f"The page is about one person, but the data holds {listing(subjects)}. Choose one with --subjects."
        )
