"""From a base for any cap to an ordinary decoder for one cap.

That cap's channels are a linear map of the source's, so the source's covariance gives the best linear guess of one
cap's aligned channels from another's. Both kinds of member can take such a guess into their weights.
"""

from dataclasses import dataclass

import numpy as np

from eegda.members import HEAD, SPATIAL, TEMPORAL, network_name, personal_filters, transformed
from eegda.signal import CapMap, Reflection, clean_name, mention_far_from_the_hands, whitener
from eegda.stored import Arrays, Stored, format3_members, prefixed, under

_ENOUGH_EXPLAINED = 0.8  # of the variance of one cap's aligned channels, by another's
_NEARLY_WHOLE = 0.85  # With this share of a usual cap, filling in the rest beats fitting anew.


@dataclass(frozen=True, eq=False)
class _Usual:
    """One of the caps that the base was trained for."""

    rows: np.ndarray
    arrays: Arrays


class CapFitting:
    def __init__(self, stored: Stored, cap: CapMap) -> None:
        self._stored, self._cap, self._reflection = stored, cap, stored.reflection
        self._identity, arrays = np.eye(cap.matrix.shape[1]), stored.arrays
        self._covariances = arrays.get("people.covariances", arrays["reference"][None])
        full = {name: array for name, array in arrays.items() if not name.startswith(("people.", "cap"))}
        smaller = [under(name.removesuffix(".rows"), arrays) for name in arrays if name.endswith(".rows")]
        caps = [*(_Usual(own.pop("rows"), own) for own in smaller), _Usual(np.arange(len(self._identity)), full)]
        self._usual = sorted(caps, key=lambda usual: len(usual.rows))

    def result(self) -> Stored:
        record, cap = self._stored.record, self._cap
        mention_far_from_the_hands(cap, self._stored.arrays["people.positions"])
        for usual in self._usual:
            names = tuple(clean_name(record.channels[row]) for row in usual.rows)
            if set(cap.channels) <= set(names) and len(cap.channels) >= _NEARLY_WHOLE * len(names):
                return self._bound(names, usual.arrays, self._stored.method.ensemble.seeds)

        inner, outer = self._nearest_caps()
        reflection = cap.reflection(self._reflection)
        # A cap with no mirror image of its own gets the networks' mirror images instead.
        sides = (False, True) if self._reflection and not reflection else (False,)
        networks = [self._network(usual, side) for usual in dict.fromkeys([inner, outer]) for side in sides]
        arrays = {"reference": cap.matrix @ self._stored.arrays["reference"] @ cap.matrix.T}
        for index, network in enumerate(networks):
            arrays |= prefixed(network_name(index), network)
            if reflection:
                arrays |= prefixed(network_name(index, True), network) | prefixed("reflection", vars(reflection))
        if "people.shapes" in self._stored.arrays:
            arrays |= format3_members(self._stored, cap, inner.rows, inner.arrays)
        else:
            arrays |= self._covariance_member()
        return self._bound(cap.channels, arrays, len(networks))

    def _bound(self, channels: tuple[str, ...], arrays: Arrays, n_networks: int) -> Stored:
        method = self._stored.method
        method = method.updated(ensemble=method.ensemble.updated(seeds=n_networks))
        for_all_caps = ("seen_trials", "rest.")
        shared = {name: array for name, array in self._stored.arrays.items() if name.startswith(for_all_caps)}
        return Stored(self._stored.record.model_copy(update={"channels": channels, "method": method}), shared | arrays)

    def _nearest_caps(self) -> tuple[_Usual, _Usual]:
        """The largest usual cap that this one can stand in for, and the smallest that leaves little of this one out."""
        own = self._cap.matrix
        explained = np.array([self._explained(self._identity[usual.rows], own) for usual in self._usual])
        inner = self._usual[np.flatnonzero(explained >= min(_ENOUGH_EXPLAINED, explained.max()))[-1]]
        for outer in self._usual:
            if self._explained(own, self._identity[outer.rows]) >= _ENOUGH_EXPLAINED:
                break
        return inner, outer

    def _regression(self, wanted: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The best guess M of one aligned cap from another, the covariance of that guess, and that of the truth."""
        a, b = self._aligning(wanted), self._aligning(given)
        pairs = (a, a), (a, b), (b, b)
        truth, cross, among = ((left @ self._covariances @ right.mT).mean(0) for left, right in pairs)
        guess = cross @ np.linalg.inv(among + 1e-3 * among.diagonal().mean() * np.eye(len(among)))
        return guess, guess @ among @ guess.T, truth

    def _aligning(self, matrix: np.ndarray) -> np.ndarray:
        """For each stored covariance, the map from the source's channels to those of `matrix` after alignment."""
        shrinkage = self._stored.method.alignment.shrinkage
        return np.stack([whitener(own, shrinkage) for own in matrix @ self._covariances @ matrix.T]) @ matrix

    def _explained(self, wanted: np.ndarray, given: np.ndarray) -> float:
        _, guessed, truth = self._regression(wanted, given)
        return float(np.trace(guessed) / np.trace(truth))

    def _network(self, usual: _Usual, is_mirrored: bool) -> Arrays:
        """ShallowConvNet's first layer is linear in the channels, so it can take the guess into its weights."""
        mirror: Reflection | None = self._reflection if is_mirrored else None
        view = self._cap.matrix[:, mirror.channels] if mirror else self._cap.matrix
        guess, guessed, truth = self._regression(self._identity[usual.rows], view)
        weights = under("network", usual.arrays)
        spatial, temporal = weights[f"{SPATIAL}.weight"][:, :, 0], weights[f"{TEMPORAL}.weight"][:, 0, :, 0]
        kernels, folded = temporal.T @ spatial, (spatial @ guess).astype(np.float32)
        kept, whole = (((kernels @ covariance) * kernels).sum((1, 2)) for covariance in (guessed, truth))
        shift = (folded.sum(2) - spatial.sum(2)) @ weights[f"{TEMPORAL}.bias"]
        weights |= {
            f"{SPATIAL}.weight": folded[:, :, None],
            "bnorm.running_mean": weights["bnorm.running_mean"] + shift,
            "bnorm.running_var": (weights["bnorm.running_var"] * kept / whole).astype(np.float32),
        }
        if mirror:
            weights |= {name: weights[name][mirror.classes] for name in (f"{HEAD}.weight", f"{HEAD}.bias")}
        return weights

    def _covariance_member(self) -> Arrays:
        """The weights are the classes' effects on the covariance, so they change with the channels as that does.

        Their scale, and the members' weights, are those of the usual cap that is nearest in size.
        """
        full, size = under("covariance", self._usual[-1].arrays), len(self._cap.channels)
        nearest = min(self._usual, key=lambda usual: abs(np.log(len(usual.rows) / size)))
        as_guessed = transformed(full["weights"], self._regression(self._identity[nearest.rows], self._identity)[0])
        as_trained = nearest.arrays["covariance.weights"]
        scale = np.linalg.norm(as_trained) / (np.linalg.norm(as_guessed) or 1.0)

        guess = self._regression(self._cap.matrix, self._identity)[0]
        weights = (scale * transformed(full["weights"], guess)).astype(np.float32)
        left, _, right = np.linalg.svd(guess, full_matrices=False)  # The mean is a logarithm: only turn it.
        mean = transformed(full["mean"], left @ right).astype(np.float32)
        member = full | {"weights": weights, "mean": mean, "filters": personal_filters(weights)}
        return prefixed("covariance", member) | {"member_weights": nearest.arrays["member_weights"]}
