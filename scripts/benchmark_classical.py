"""Time Wu's calibration study per point beside refitting MNE's CSP and scikit-learn's LDA on the pooled trials.

eegda's side is a whole `evaluate` of the 27 pipelines on trials in memory, with covariances, alignment, scoring, the
files and the report, divided by its points. One thread each. The second table shows how one fold's time and peak
allocation grow with the source. The data is noise with PhysioNet's shape.
"""

import argparse
import statistics
import tempfile
import tracemalloc

import mne
import numpy as np
from _timing import hardware, seconds_of
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

import eegda
from eegda._support.console import table


def noise(n_subjects: int, seed: int = 0) -> eegda.Trials:
    n = 45 * n_subjects
    data = np.random.default_rng(seed).standard_normal((n, 64, 480), dtype=np.float32)
    return eegda.Trials(
        data, np.arange(n) % 2, channels=[f"E{index}" for index in range(64)], sfreq=160, subjects=np.arange(n) // 45
    )


def peer_seconds(trials: eegda.Trials) -> float:
    data = trials.data.astype(float)
    pipeline = make_pipeline(mne.decoding.CSP(6, component_order="alternate"), LinearDiscriminantAnalysis())
    with mne.utils.use_log_level("error"):
        return statistics.median(
            seconds_of(lambda: pipeline.fit(data[25:], trials.y[25:]).predict(data[:25])) for _ in range(3)
        )


def one_fold(name: str, n_subjects: int) -> list[str]:
    source, target = noise(n_subjects), noise(1, seed=1)
    tracemalloc.start()
    seconds = seconds_of(lambda: eegda.finetune(eegda.pretrain(source, name), target[:20], settings={"check_folds": 0}))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [f"{seconds:.2f}", f"{peak / 2**20:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=20)
    trials = noise(parser.parse_args().subjects)
    protocol = {"name": "cross-subject", "labelled": [0, 4, 8, 12, 16, 20], "repeats": 2}
    with threadpool_limits(1), tempfile.TemporaryDirectory() as out:
        results = []
        methods = ["{,ea-,ps-}{csp,ccsp,rcsp}-{lda,clda,war}"]
        ours = seconds_of(lambda: results.append(eegda.evaluate(trials, protocol=protocol, methods=methods, out=out)))
        ours, theirs = ours / len(results[0]), peer_seconds(trials)
        print(f"{hardware()}, {len(trials)} trials, {len(results[0])} points")
        print(
            f"per point: eegda {1000 * ours:.1f} ms, MNE and scikit-learn {1000 * theirs:.0f} ms, "
            f"{theirs / ours:.0f}x\n"
        )
        rows = [
            [name, *one_fold(name, 5), *one_fold(name, 50)] for name in ("ea-rcsp-war", "cm1", "cm2", "ma", "ea-ts-lr")
        ]
    print(table(["method", "225 trials: s", "MB", "2,250 trials: s", "MB"], rows))


if __name__ == "__main__":
    main()
