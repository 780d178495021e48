import io
from pathlib import Path

import numpy as np
from helpers import same_arrays
from matplotlib.image import imread
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import eegda


def mu_images(log_dir, prefix=""):
    (run,) = Path(log_dir).iterdir()
    events = EventAccumulator(str(run), {"images": 0}).Reload().Images(f"{prefix}patterns/right, Mu 8-13 Hz")
    return {event.step: imread(io.BytesIO(event.encoded_image_string)) for event in events}


def test_training_logs_patterns_that_find_the_hand_areas_and_leaves_the_network_as_it_would_be(simulated):
    source = simulated.select(subjects="1-3")
    base = eegda.pretrain(source, "ea-shallow", epochs=5, log_dir="pretraining")
    assert same_arrays(base, eegda.pretrain(source, "ea-shallow", epochs=5))
    images = mu_images("pretraining")
    assert list(images) == [1, 2, 4, 5]
    left, right = np.split(images[5][..., 2] - images[5][..., 0], 2, axis=1)
    assert left.mean() > 0 > right.mean()  # Blue, a fall in power, is over the right hand's area.

    eegda.finetune(base, simulated.select(subjects=5), epochs=1, settings={"check_folds": 0}, log_dir="tuning")
    assert list(mu_images("tuning")) == [1]


def test_calibrating_the_default_method_logs_its_patterns_before_and_after(simulated):
    own = simulated.select(subjects=5)
    calibrated = eegda.finetune("physionet-3", own, settings={"check_folds": 0}, log_dir="tuning")
    before, after = mu_images("tuning", "readout/").values()
    assert not np.array_equal(before, after)
    assert calibrated._stored.has_seen(own).all()
