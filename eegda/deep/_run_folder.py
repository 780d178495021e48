"""One folder per run: its TensorBoard events and, while it is unfinished, its checkpoint. This needs no torch."""

from __future__ import annotations

import errno
import io
import itertools
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock
import numpy as np
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from tensorboard.summary.writer.record_writer import RecordWriter

from eegda._support.files import safe_name
from eegda.errors import EegdaError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EVENT_FORMAT = "brain.Event:2"


class RunFolder:
    """Writes each event at once, so that a kill loses none and a full disk shows where it happens."""

    def __init__(self, path: Path, resumable: bool) -> None:
        self.path, self.checkpoint, self.resumable = path, path / "unfinished.ckpt", resumable
        self._records: RecordWriter | None = None

    def hide_from(self, epoch: int) -> None:
        """Have TensorBoard hide what a killed run logged from this epoch on."""
        self._write(step=epoch, session_log=SessionLog(status=SessionLog.START))

    def log_scalars(self, scalars: Mapping[str, float], epoch: int) -> None:
        values = [Summary.Value(tag=tag, simple_value=value) for tag, value in scalars.items()]
        self._write(step=epoch, summary=Summary(value=values))

    def log_summary(self, settings: Mapping[str, Any], results: Mapping[str, float], epoch: int) -> None:
        """One row of the HParams table."""
        self._write(step=epoch, summary=hparams_pb(dict(_flattened(settings)), trial_id=""))
        self.log_scalars(results, epoch)

    def log_figure(self, tag: str, figure: Figure, epoch: int) -> None:
        from eegda._support.charts import pixels

        self.log_image(tag, pixels(figure), epoch)

    def log_image(self, tag: str, drawn: np.ndarray, epoch: int) -> None:
        """`drawn` has the shape (height, width, 3)."""
        from matplotlib.image import imsave

        png = io.BytesIO()
        imsave(png, np.ascontiguousarray(drawn), format="png")
        height, width, _ = drawn.shape
        image = Summary.Image(height=height, width=width, colorspace=4, encoded_image_string=png.getvalue())
        self._write(step=epoch, summary=Summary(value=[Summary.Value(tag=tag, image=image)]))

    def log_confusion(self, tag: str, counts: np.ndarray, classes: Sequence[str], epoch: int) -> None:
        from eegda._support.charts import confusion_figure

        self.log_figure(tag, confusion_figure(counts, classes), epoch)

    def log_kept(self, settings: Mapping[str, Any], scores: Mapping[str, float], epoch: int) -> None:
        self.log_summary(settings, {f"kept/{name.replace('/', '_')}": value for name, value in scores.items()}, epoch)

    def close(self) -> None:
        if self._records is not None:
            records, self._records = self._records, None
            records.close()

    def _write(self, **content: Any) -> None:
        if self._records is None:
            # TensorBoard reads a run's files in the order of their names.
            name = f"events.out.tfevents.{time.time():.6f}.{os.getpid()}"
            self._records = RecordWriter((self.path / name).open("ab"))
            self._write(file_version=_EVENT_FORMAT)
        self._records.write(Event(wall_time=time.time(), **content).SerializeToString())
        self._records.flush()


@contextmanager
def claim_run_folder(log_dir: str | None, name: str, resumable: bool = False) -> Iterator[RunFolder | None]:
    """A new folder or, if `resumable`, that of an unfinished run of this name which no live process holds."""
    if log_dir is None:
        yield None
        return
    for attempt in itertools.count(1):
        path = Path(log_dir).expanduser().absolute() / (safe_name(name) + (f"-{attempt}" if attempt > 1 else ""))
        try:
            path.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(path / ".lock")
            lock.acquire(blocking=False)
        except filelock.Timeout:
            continue
        except OSError as error:
            raise EegdaError(f"Cannot write logs to {log_dir}: {error.strerror}. Choose another --log-dir.") from error
        folder = RunFolder(path, resumable)
        try:
            if (resumable and folder.checkpoint.exists()) or not any(path.glob("events.*")):
                with naming_a_full_disk(log_dir), closing(folder):
                    yield folder
                folder.checkpoint.unlink(missing_ok=True)
                return
        finally:
            lock.release()


@contextmanager
def naming_a_full_disk(log_dir: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise EegdaError(
            f"The disk is full, so the run cannot write to {log_dir}. Free some space and run the same command again; "
            "pretraining goes on from its last checkpoint."
        ) from error


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value if isinstance(value, int | float | str) else str(value)
