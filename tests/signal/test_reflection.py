import numpy as np
import pytest

from eegda import Trials
from eegda.signal._alignment import AlignmentConfig
from eegda.signal._domains import align_domains, domains_of
from eegda.signal._reflection import find_reflection

BY_RUN = AlignmentConfig(kind="euclidean", shrinkage=0.1, per="run")


def noise(labels, runs=1, channels=("C3", "Cz", "C4")):
    data = np.random.default_rng(0).normal(size=(len(labels), len(channels), 50)) * np.arange(1, 4)[:, None]
    return Trials(data, labels, channels=channels, sfreq=100, runs=runs)


def test_sides_trade_places():
    found = find_reflection(["Fc5.", "Cz", "FC6", "T10", "T9", "FCC3h", "FCC4h"], ["Left hand", "feet", "right_hand"])
    assert (found.channels.tolist(), found.classes.tolist()) == ([2, 1, 0, 4, 3, 6, 5], [2, 1, 0])


@pytest.mark.parametrize(
    ("channels", "classes", "reason"),
    [
        ("C3 C4 P3", "left right", "P3 has no known opposite"),
        ("Ch1 Ch2", "left right", "Ch1, Ch2 have no known"),
        ("C3 C4", "T1 T2", "class 'T1'"),
        ("C3 C4", "right feet", "class 'right'"),
        ("Cz Pz", "left right", "midline"),
    ],
)
def test_nothing_is_mirrored_on_a_guess(channels, classes, reason):
    told = []
    assert find_reflection(channels.split(), classes.split(), told.append) is None
    assert reason in told[0]


def test_a_mirror_image_is_the_alignment_of_the_mirrored_recording():
    trials = noise(["left", "right", "", "left"])
    turned = Trials(trials.data[:, ::-1], channels=trials.channels, sfreq=100)
    both = find_reflection(trials.channels, trials.classes).appended_to(align_domains(trials, BY_RUN)[0])
    np.testing.assert_allclose(both.take(slice(4, 8)), align_domains(turned, BY_RUN)[0].take(slice(4)), atol=1e-5)
    assert both.trials.y.tolist() == [0, 1, -1, 0, 1, 0, -1, 1]


def test_runs_are_aligned_apart_only_if_they_are_long_and_hold_every_class():
    def sizes(labels, runs):
        return [len(positions) for positions in domains_of(noise(labels, runs), BY_RUN)]

    assert sizes(["a", "b"] * 11, [1] * 12 + [2] * 10) == [12, 10]
    assert sizes(["a", "b"] * 11, [1] * 13 + [2] * 9) == [22]
    assert sizes(["a"] * 12 + ["b"] * 10, [1] * 12 + [2] * 10) == [22]
