"""The loop behind `eegda calibrate`, which joins the session and its pages, and what follows the loop."""

import queue
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegda._support.console import log, quiet
from eegda.calibrate._session import GuidedSession
from eegda.errors import EegdaError

if TYPE_CHECKING:
    from eegda.calibrate._server import PageServer

_STEP_SECONDS = 0.03
_OLDEST_CUE_SECONDS = 60  # A page that dates a cue further back has the wrong clock.


def serve(session: GuidedSession, server: "PageServer", is_stopped: Callable[[], bool]) -> None:
    server.measure = session.measurements
    while session.screen != "done" and not is_stopped():
        try:
            said = server.inbox.get(timeout=_STEP_SECONDS)
        except queue.Empty:
            said = {}
        _pass_on(said, session)
        # A trial must not count as finished while word of a closed tab is still waiting.
        if server.inbox.empty():
            session.step()
            server.show(session.view())


def _pass_on(said: dict[str, Any], session: GuidedSession) -> None:
    if "open" in said:
        session.set_page_open(said["open"] is True)
    elif "command" in said:
        session.command(said["command"])
    elif isinstance(said.get("at"), int | float):
        seconds_ago = time.perf_counter() - said["at"]
        if abs(seconds_ago) < _OLDEST_CUE_SECONDS:
            session.cue_drawn(said.get("drawn"), max(0.0, seconds_ago))


def conclude(session: GuidedSession, server: "PageServer", is_simulated: bool = False) -> Path | None:
    """Save a closed session's `explain` page beside its recording, and hand it to the last screen."""
    learner, view = session.learner, session.view()
    server.measure = dict  # The signal has ended, and the report needs the processor.
    if not learner.recorder or not learner.progress.trials:
        server.show(view)
        return None
    server.show(view | {"report": {"state": "writing"}})
    path = learner.recorder.path.with_suffix(".html")
    log.info("Drawing the session's report.")
    try:
        from eegda.explanation import explain_session

        with quiet("eegda"):  # The session has named each fault as it came.
            explain_session(learner.decoder, learner.base, learner.recorder.path, is_simulated).save(path)
    except (EegdaError, ImportError, OSError) as error:
        log.warning(f"The session's report was not written: {error}")
        server.show(view | {"report": {"state": "failed", "error": str(error)}})
        return None
    # The server is about to end, and a web page may not link to a file, so the pages get the report itself.
    report = {"state": "written", "path": str(path), "html": path.read_text(encoding="utf-8")}
    server.show(view | {"report": report})
    return path
