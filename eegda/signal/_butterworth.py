"""The causal Butterworth filter that nearly every recording passes, in NumPy alone.

It gives what `scipy.signal.sosfilt` gives. Importing that package takes a second, and 40 MB.
"""

import math

import numpy as np

ORDER = 4
_BLOCK, _VALUES_AT_ONCE, _NEGLIGIBLE = 64, 50_000, 1e-20


class _BlockFilter:
    """A block's output is its own samples times the impulse response, plus the decay of what each pole has gathered
    from the blocks before it. Complex numbers are multiplied as pairs of real ones.
    """

    def __init__(self, band: tuple[float, float], sfreq: float) -> None:
        gain, self.poles, residues = _partial_fractions(band, sfreq)
        lags = np.arange(_BLOCK)
        powers = self.poles ** lags[:, None]
        decays = 2 * residues * powers  # Each pole stands for its conjugate too.
        response = np.concatenate([[gain], decays.real.sum(1)])
        self.within = np.triu(response[lags - lags[:, None]])  # from samples to outputs
        self.gathering = powers[::-1].copy().view(float)  # from samples to the poles' states
        self.decaying = decays.conj().view(float).T  # from states to outputs


def butterworth(signal: np.ndarray, band: tuple[float, float], sfreq: float) -> np.ndarray:
    """Filter (n_chans, n_samples) from rest. A band that starts at 0 is a low-pass."""
    design, n_samples = _BlockFilter(band, sfreq), signal.shape[1]
    filtered = np.zeros((len(signal), math.ceil(n_samples / _BLOCK), _BLOCK))
    filtered.reshape(len(signal), -1)[:, :n_samples] = signal
    for blocks in np.array_split(filtered, min(len(signal), math.ceil(filtered.size / _VALUES_AT_ONCE))):
        states = _decaying_sums((blocks @ design.gathering).view(complex), design.poles**_BLOCK)
        blocks[:] = blocks @ design.within
        blocks[:, 1:] += states[:, :-1].view(float) @ design.decaying
    return filtered.reshape(len(signal), -1)[:, :n_samples]


class RunningButterworth:
    """`butterworth` for a signal that arrives in chunks."""

    def __init__(self, n_chans: int, band: tuple[float, float], sfreq: float) -> None:
        self._design = _BlockFilter(band, sfreq)
        self._states = np.zeros((n_chans, len(self._design.poles)), complex)

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        return np.hstack([self._block(chunk[:, start : start + _BLOCK]) for start in range(0, chunk.shape[1], _BLOCK)])

    def _block(self, samples: np.ndarray) -> np.ndarray:
        design, n = self._design, samples.shape[1]
        filtered = samples @ design.within[:n, :n] + self._states.view(float) @ design.decaying[:, :n]
        self._states = self._states * design.poles**n + (samples @ design.gathering[-n:]).view(complex)
        return np.asarray(filtered)


def _decaying_sums(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """s[k] = values[k] + factors · s[k - 1] along the second axis, in steps that double."""
    step = 1
    while step < values.shape[1] and np.abs(factors).max() > _NEGLIGIBLE:
        values[:, step:] += np.tile(factors, (values.shape[1] - step, 1)) * values[:, :-step]
        step, factors = 2 * step, factors**2
    return values


def _partial_fractions(band: tuple[float, float], sfreq: float) -> tuple[float, np.ndarray, np.ndarray]:
    """H(z) = gain + Σ residue / (z - pole), by the bilinear transform. Of each conjugate pair, one is returned."""
    low, high = np.tan(np.pi * np.array(band) / sfreq)
    analog = (high - low) * np.exp(1j * np.pi * (ORDER + 1 + 2 * np.arange(ORDER // 2)) / (2 * ORDER))
    if low:
        split = np.sqrt(analog**2 / 4 - low * high)
        analog = np.concatenate([analog / 2 + split, analog / 2 - split])
    gain, poles = (high - low) ** ORDER / np.prod(np.abs(1 - analog) ** 2), (1 + analog) / (1 - analog)
    to_others = poles[:, None] - np.concatenate([poles, poles.conj()])
    np.fill_diagonal(to_others, 1)
    to_zeros = (poles + 1) * (poles - 1 if low else 1)
    return float(gain), poles, gain * to_zeros**ORDER / to_others.prod(1)
