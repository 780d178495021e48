"""ShallowConvNet in NumPy, against braindecode's."""

import numpy as np
import pytest
import torch

import eegda
from eegda._support.quiet import quiet
from eegda.config import NetworkConfig
from eegda.members import Shallow
from eegda.signal import Reflection


@pytest.mark.parametrize(("n_chans", "n_times", "n_classes"), [(2, 99, 2), (3, 113, 3), (5, 114, 2), (24, 480, 4)])
@pytest.mark.parametrize("gain", [1, 0])  # Silence reaches the floor of the logarithm.
def test_logits_and_statistics_are_those_of_the_stock_module(n_chans, n_times, n_classes, gain):
    with quiet():
        from braindecode.models import ShallowFBCSPNet
    torch.manual_seed(0)
    stock = ShallowFBCSPNet(n_chans, n_classes, n_times, final_conv_length="auto", drop_prob=0).eval()
    stock.requires_grad_(False)
    for value in (*stock.parameters(), stock.bnorm.running_mean):
        value.add_(0.05 * gain * torch.randn_like(value))
    weights = {name: value.numpy().copy() for name, value in stock.state_dict().items()}
    x, network = gain * torch.randn(3, n_chans, n_times), Shallow(weights, n_times)
    moments = network.moments(x.numpy())
    np.testing.assert_allclose(network.logits(moments, network.stored), stock(x), atol=2e-4, rtol=1e-5)

    order = Reflection(np.roll(np.arange(n_chans), 1), np.arange(n_classes)[::-1].copy())
    mirror = Shallow(weights, n_times, order)
    expected = stock(x[:, order.channels])[:, order.classes]
    np.testing.assert_allclose(mirror.logits(mirror.moments(x.numpy()), mirror.stored), expected, atol=2e-4, rtol=1e-5)
    np.testing.assert_allclose(
        network.logits(moments, network.statistics(moments)), stock.train()(x), atol=2e-4, rtol=1e-5
    )


@pytest.mark.parametrize("adapt", ["none", "offline", "online"])
def test_a_decoder_gives_the_same_in_numpy_and_on_stock_modules(recommended, simulated, adapt):
    test = simulated.select(subjects=5, runs=1)
    stock = recommended.predict_proba(test, adapt=adapt, engine="reference")
    np.testing.assert_allclose(recommended.predict_proba(test, adapt=adapt), stock, atol=1e-4)


def test_any_other_network_is_left_to_torch():
    assert NetworkConfig(name="shallow", args={"n_filters_time": 4}).runs_in_numpy
    assert not NetworkConfig(name="shallow", args={"pool_mode": "max"}).runs_in_numpy
    assert not NetworkConfig(name="eegnet").runs_in_numpy


@pytest.mark.parametrize("engine", ["auto", "reference"])
@pytest.mark.parametrize("adapt", ["offline", "online"])
def test_one_subjects_statistics_do_not_reach_the_next(simulated, adapt, engine):
    base, both = eegda.load_decoder("physionet-3"), simulated.select(subjects="5-6", runs=1)
    together = base.predict_proba(both, adapt=adapt, engine=engine)[both.subjects == both.subjects[-1]]
    alone = base.predict_proba(both.select(subjects=6), adapt=adapt, engine=engine)
    np.testing.assert_allclose(together, alone, atol=1e-6)
