"""The only place that knows which families of methods there are."""

from eegda.config import MethodConfig
from eegda.methods._any_cap import AnyCap
from eegda.methods._classical import Classical
from eegda.methods._deep import Deep
from eegda.methods._method import Method


def method_for(config: MethodConfig) -> Method:
    if config.pipeline:
        return Classical(config)
    return AnyCap(config) if config.ensemble.any_cap else Deep(config)
