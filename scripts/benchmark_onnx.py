"""How often the graph of `eegda export --adapt online` decides as `predict --adapt online` does, on 2b's later days.

Each person's decoder is `physionet-3`, fine-tuned on session 3. The graph gets every trial, and has no guard.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
import onnxruntime

import eegda
from eegda._support.console import table
from eegda.config import RunConfig
from eegda.decoder import export_onnx, predictor_of, stored_of
from eegda.decoder._onnx import _online_answers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="The folder of 2b.")
    parser.add_argument("--subjects", default="1-9")
    args = parser.parse_args()
    logging.getLogger("eegda").setLevel(logging.ERROR)
    trials, rows = eegda.load(args.data, subjects=args.subjects, sessions="3-5", like="physionet-3"), []
    for subject in np.unique(trials.subjects):
        own = trials.select(subjects=subject)
        decoder = eegda.finetune("physionet-3", own.select(sessions=3), settings={"check_folds": 0})
        with tempfile.TemporaryDirectory() as folder:
            export_onnx(decoder, path := Path(folder, "online.onnx"), False, "online")
            session = onnxruntime.InferenceSession(path.read_bytes())
        for day in (stored_of(decoder).conform(own.select(sessions=number)) for number in (4, 5)):
            expected, quality = predictor_of(stored_of(decoder), RunConfig(), "online").decode_with_quality(day)
            answers = [_online_answers(session, day), expected, decoder.predict_proba(day, adapt="none")]
            graph, online, stored = (probabilities.argmax(1) for probabilities in answers)
            rows.append(np.c_[graph == online, graph == day.y, online == day.y, stored == day.y][quality == 1])
    means = [f"{100 * mean:.1f}" for mean in np.concatenate(rows).mean(0)]
    print(
        table(
            ["sound trials", "agree %", "online graph %", "predict %", "plain graph %"], [[sum(map(len, rows)), *means]]
        )
    )


if __name__ == "__main__":
    main()
