"""Filters, epoching, channel matching, covariances and alignment."""

from eegda.signal._alignment import Aligner

__all__ = ["Aligner"]
