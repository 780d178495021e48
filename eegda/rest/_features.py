"""The log covariances of short windows in three bands."""

import numpy as np

BANDS = np.array([(8.0, 13.0), (13.0, 20.0), (20.0, 30.0)])  # Hz: mu, low beta and high beta
WINDOW_SECONDS, STEP_SECONDS = 1.0, 0.25
_FLOOR = 0.1  # of the mean eigenvalue, since one second of a narrow band hardly fills a covariance


def band_covariances(samples: np.ndarray, sfreq: float, n_windows: int | None = None) -> np.ndarray:
    """(n_windows, n_bands, n_chans, n_chans) of samples (n_chans, n_times). The last window ends with the samples."""
    length, step = round(WINDOW_SECONDS * sfreq), round(STEP_SECONDS * sfreq)
    starts = np.arange(samples.shape[1] - length, -1, -step)[:n_windows][::-1]
    spectra = np.fft.rfft(np.stack([samples[:, start : start + length] for start in starts])) / length
    edges = np.round(BANDS * WINDOW_SECONDS).astype(int)
    bands = [spectra[..., low:high] for low, high in edges]
    return np.stack([(band @ band.conj().mT).real for band in bands], axis=1)


def short_features(samples: np.ndarray, sfreq: float, n_windows: int | None = None) -> np.ndarray:
    """(n_windows, n_features) of spatially whitened samples. A change of gain only adds a constant to them."""
    values, vectors = np.linalg.eigh(band_covariances(samples, sfreq, n_windows))
    floor = _FLOOR * values.mean(-1, keepdims=True) + np.finfo(float).tiny
    logs = (vectors * np.log(values + floor)[..., None, :]) @ vectors.mT
    return _packed(logs).reshape(len(logs), -1)


def feature_map(matrix: np.ndarray) -> np.ndarray:
    """The matrix that takes the features of log covariances L to those of `matrix` L `matrix`ᵀ."""
    size = matrix.shape[1]
    rows, columns = np.triu_indices(size)
    basis = np.zeros((len(rows), size, size))
    basis[np.arange(len(rows)), rows, columns] = 1
    basis += basis.mT
    basis /= np.linalg.norm(basis, axis=(1, 2), keepdims=True)
    return np.kron(np.eye(len(BANDS)), _packed(matrix @ basis @ matrix.T).T)


def count_features(n_chans: int) -> int:
    return len(BANDS) * n_chans * (n_chans + 1) // 2


def _packed(matrices: np.ndarray) -> np.ndarray:
    """The upper triangles, weighted so that they keep the matrices' norm."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return np.asarray(matrices[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2)))
