import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from eegda.cli._options import DATA, SOURCE, TRAINING, option, taking

_PROTOCOL = {
    "protocol": option(
        str, "NAME", "within-subject, cross-session, cross-subject, or cross-dataset for a config's sources."
    ),
    "folds": option(int, "K", "The number of folds. [default: leave one subject out; 5 within a subject]"),
    "labelled": option(str, "LIST", "Numbers of labelled target trials, such as 0,4,8. [default: 0]"),
    "repeats": option(int, "N", "Draws of the labelled trials. [default: 1]"),
    "draws": option(
        str, "KIND", "random, balanced, chronological or consecutive. [default: random; online, chronological]"
    ),
    "access": option(
        str,
        "KIND",
        "Unlabelled test trials: offline (all), online (the past), calibration (none). "
        "learn is online, and learns each trial's label after its decision.",
    ),
    "forgetting": option(float, "X", "With online access, the least weight of a new trial. [default: 0]"),
    "target_sessions": option(str, "LIST", "The sessions to test on. [default for cross-session: the last]"),
    "target_runs": option(str, "LIST", "The runs to test on."),
}
_STUDY = {
    "method": option(list[str], "NAME", "Give it once for each method. [default: the base's, or recommended]"),
    "base": option(str, "FILE", "Score this base, or a released one, instead of training one."),
    "jobs": option(int, "N", "Local processes. [default: 1]"),
    "scheduler": option(str, "ADDRESS", "Run the jobs on this Dask scheduler."),
    "config": option(Path, "FILE", "A YAML study, or the name of a shipped one. Flags override it."),
    "threads": option(int, "N", "CPU threads of each job. [default: 1]"),
    "log_dir": option(str, "DIR", "Log every training here. [default: only the bases, in DIR/logs]"),
}


@taking(TRAINING | _PROTOCOL | _STUDY | DATA | SOURCE)
def evaluate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder. A rerun does only what is missing.")],
    data: Annotated[list[str] | None, typer.Argument(metavar="[DATA...]", help="Recordings, or a YAML study.")] = None,
    **flags: Any,
) -> None:
    """Score methods under a protocol, and write results.csv and a report."""
    from eegda._support.console import table
    from eegda.api import _evaluate
    from eegda.cli._study_flags import study_from_flags
    from eegda.evaluation import read_table
    from eegda.report import summary_cells

    if data and len(data) == 1 and data[0].lower().endswith((".yaml", ".yml")) and not flags["config"]:
        flags["config"], data = Path(data[0]), None
    failures = _evaluate(study_from_flags(flags, data), None, out)
    if (out / "summary.csv").exists():
        print(table(*summary_cells(read_table(out / "summary.csv"))))
        print(f"Wrote {out / 'results.csv'} and {out / 'report.html'}")
    if failures:
        print(f"Error: {failures}", file=sys.stderr)
        raise typer.Exit(1)
