"""What `eegda predict` does for one PhysioNet run, as a plain script with MNE and pyRiemann.

python _plain_predict.py fit MODEL RECORDING...
python _plain_predict.py predict MODEL RECORDING OUT
"""

import sys

import joblib
import mne
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression


def features_and_labels(path: str) -> tuple[np.ndarray, np.ndarray]:
    """Tangent vectors at the run's own mean, which is the usual adaptation without labels."""
    raw = mne.io.read_raw(path, preload=True).filter(8, 30, method="iir")
    events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
    epochs = mne.Epochs(raw, events, tmin=0.5, tmax=3.5, baseline=None, preload=True)
    return TangentSpace().fit_transform(Covariances("oas").transform(epochs.get_data())), epochs.events[:, 2]


if __name__ == "__main__":
    mne.set_log_level("error")
    job, model, *paths = sys.argv[1:]
    if job == "fit":
        features, labels = map(np.concatenate, zip(*map(features_and_labels, paths), strict=True))
        joblib.dump(LogisticRegression().fit(features, labels), model)
    else:
        np.savetxt(paths[1], joblib.load(model).predict_proba(features_and_labels(paths[0])[0]), delimiter=",")
