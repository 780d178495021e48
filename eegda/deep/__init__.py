"""The Lightning kit: modules, data, a callback and losses that work in anyone's Trainer."""

from eegda._support.lazy import attach_training_stub as _attach

__all__ = ["Classifier", "CosineCenterLoss", "FreezeScheme", "Siamese", "TrialsDataModule", "mcc_loss", "mmd_loss"]

__getattr__ = _attach(__name__, __file__)
