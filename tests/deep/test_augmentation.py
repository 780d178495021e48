from functools import partial

import numpy as np
import pytest
import torch
from helpers import PowerNet

from eegda import EegdaError
from eegda.config._deep import TrainingConfig
from eegda.deep._augmentation import AugmentedBatches, random_crop, recombine, sample_transform
from eegda.deep._feed import BatchFeed
from eegda.deep.fast._engine import Engine
from eegda.signal._domains import Aligned
from eegda.signal._reflection import find_reflection


def test_a_crop_is_a_shifted_stretch_of_the_trial():
    torch.manual_seed(0)
    cropped = random_crop(torch.arange(40.0).expand(200, 2, -1), margin=3)
    shifts = cropped[:, 0, 10] - 10
    assert set(shifts.tolist()) == set(range(-3, 4))
    assert torch.equal(cropped[..., 3:37], (torch.arange(3, 37) + shifts[:, None, None]).expand(-1, 2, -1))


def test_an_epoch_has_each_trial_or_its_image_once_and_no_batch_mixes_domains(simulated):
    torch.manual_seed(0)
    n, domains = len(simulated), np.arange(len(simulated)) // 24
    both = find_reflection(simulated.channels, simulated.classes).appended_to(
        Aligned.by_one(simulated, np.ones((1, 1)))
    )
    feed = BatchFeed(both, Engine(PowerNet(16, 2), torch.randn(2, 16, 480)), torch.device("cpu"), 0, domains)
    feed.batch = lambda positions, _: positions
    batches = list(AugmentedBatches(feed.subset(np.arange(n)), 16, (0, 1), n, None))
    assert sorted(np.concatenate(batches) % n) == list(range(n))
    assert {(len(batch), len(set(batch // 24))) for batch in batches} == {(12, 1)}
    assert {batch[0] >= n for batch in batches} == {False, True}


def transform(name, **args):
    config = TrainingConfig(augmentations=[{"name": name, "args": args}])
    return partial(sample_transform(config, 160, torch.randn(2, 3, 64), 100), y=None)


def test_recombination_keeps_each_segments_class_and_place():
    torch.manual_seed(0)
    y, time = torch.arange(200) % 3, torch.arange(83)  # not a multiple of the segments
    mixed = recombine((100 * torch.arange(200)[:, None, None] + time).expand(-1, 2, -1), y)
    donors = mixed[:, 0] // 100
    assert (mixed % 100 == time).all()
    assert (y[donors] == y[:, None]).all()
    assert 80 < (donors != torch.arange(200)[:, None]).any(1).sum() < 120
    assert max(len(set(row.tolist())) for row in donors) == 8


def test_by_default_only_a_small_source_is_recombined():
    config, example = TrainingConfig(recombine=None), torch.randn(2, 3, 64)
    assert sample_transform(config, 160, example, 360)
    assert sample_transform(config, 160, example, 1800) is None


def test_braindecodes_transforms_apply_and_follow_the_seed():
    x = torch.randn(4, 3, 64)
    assert torch.equal(transform("signflip", probability=1)(x), -x)
    noisy, draws = transform("GaussianNoise", probability=1), []
    for seed in (1, 1, 2):
        torch.manual_seed(seed)
        draws.append(noisy(x))
    assert torch.equal(draws[0], draws[1])
    assert not torch.equal(draws[0], draws[2])


@pytest.mark.parametrize(
    ("name", "args", "message"),
    [("SignFlop", {}, "Did you mean 'SignFlip'"), ("Mixup", {}, "labels"), ("GaussianNoise", {"sd": 1}, "cannot run")],
)
def test_bad_transforms_are_refused(name, args, message):
    with pytest.raises(EegdaError, match=message):
        transform(name, **args)
