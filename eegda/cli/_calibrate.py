from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eegda.cli._interrupts import polite_interrupts
from eegda.cli._options import BaseArgument, Local, Overwrite, check_positive, option, taking
from eegda.cli._stream import STREAM, Source, Wait

if TYPE_CHECKING:
    from eegda.calibrate import GuidedSession, PageServer

_OPTIONS = {
    "trials": option(int, "N", "Trials in a run. [default: 20]"),
    "classes": option(str, "LIST", "What to cue, such as left,right,rest. [default: the base's classes]"),
    "subject": option(str, "NAME", "Who wears the cap. [default: the decoder's subject, or the name of --out]"),
    "config": option(Path, "FILE", "YAML settings: the timing, the tone and the feedback. Flags override it."),
    **STREAM,
}


@taking(_OPTIONS)
def calibrate(
    base: BaseArgument,
    source: Source,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The decoder to write. The recording goes beside it.")],
    resume: Annotated[bool, typer.Option("--resume", help="If --out exists, go on from it in place of BASE.")] = False,
    port: Annotated[int, typer.Option(metavar="N", help="Of the pages. [default: a free one]", show_default=False)] = 0,
    browser: Annotated[bool, typer.Option(help="Open the participant's page in the default browser.")] = True,
    wait: Wait = 10.0,
    local: Local = False,
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Lead a person through a signal check and cued trials in the browser, and save their decoder and recording."""
    from threadpoolctl import threadpool_limits

    from eegda._support.console import log
    from eegda._support.lazy import import_extra
    from eegda.api import load_decoder
    from eegda.calibrate import GuidedSession, Output, SessionSettings, claimed, conclude, resumed, serve
    from eegda.live import SIMULATED, Feed, is_simulated, open_source
    from eegda.readers import DataConfig

    check_positive(wait=wait)
    settings = SessionSettings.read(flags["config"]).updated(trials=flags["trials"], classes=flags["classes"])
    data = DataConfig().updated(**{name: flags[name] for name in STREAM})
    import_extra("aiohttp", "live")
    from eegda.calibrate import PageServer

    with claimed(out, overwrite, resume), PageServer(port) as server, threadpool_limits(1):
        subject = flags["subject"] or (SIMULATED if is_simulated(source) else None)
        model = resumed(out, subject) if resume and out.exists() else load_decoder(base)
        if model.subject == SIMULATED and not is_simulated(source):
            log.warning("This decoder is calibrated to the simulated person. A released base is a better start.")
        known = None if model.subject == SIMULATED else model.subject
        output = Output(out, subject or known or out.stem, overwrite or resume)
        with polite_interrupts() as is_stopped, ExitStack() as stack:
            amplifier = open_source(source, model, settings.classes, wait=wait, is_local=local, is_stopped=is_stopped)
            stack.enter_context(closing(amplifier))
            session = GuidedSession(model, amplifier, Feed(amplifier, data, is_stopped=is_stopped), output, settings)
            stack.callback(_print_result, session, out)
            stack.enter_context(closing(session))
            _invite(server, browser)
            serve(session, server, is_stopped)
        if report := conclude(session, server, is_simulated(source)):
            print(f"Wrote {report}")


def _invite(server: "PageServer", opens_browser: bool) -> None:
    import threading
    import webbrowser

    print(f"Open {server.url}\nThe operator's view is at {server.operator_url}")
    print("Ctrl-C ends the session. Every finished trial is saved at once.", flush=True)
    if opens_browser:  # Some browsers do not return until they are closed.
        threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()


def _print_result(session: "GuidedSession", out: Path) -> None:
    from eegda._support.console import percent

    summary, recorder = session.learner.progress.summary(), session.learner.recorder
    if summary["n"]:
        accuracy, low, high, chance = (percent(summary[key]) for key in ("accuracy", "low", "high", "chance"))
        print(f"{summary['hits']} of {summary['n']} trials were decoded correctly before they were learnt from:")
        print(f"{accuracy} (95 % interval {low} to {high}; chance is {chance}).\nWrote {out}")
    else:
        print(f"No trial was finished, so {out} was not written.")
    if recorder:
        print(f"Wrote {recorder.path}", flush=True)
