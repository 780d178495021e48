"""What one person's labelled trials add to the members' logits.

A ridge regression learns the labels from the trials' features. Its leave-one-out predictions then say how much it
deserves beside the members: few labels give it little weight, and many give it much.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from eegda.readout._ridge import Ridge
from eegda.readout._stacking import fit_weights

MOST_TRIALS = 800
# A weight that is expected to be 1 may move by about a half. The others are left to the trials.
_EXPECTED_PRECISION, _OPEN_PRECISION = 4.0, 0.25


class Scores(NamedTuple):
    """What the members make of some trials."""

    logits: np.ndarray  # (n_trials, n_base_classes), their weighted sum
    features: np.ndarray  # (n_trials, n_features), less their domain's mean

    def at(self, positions: np.ndarray) -> "Scores":
        return Scores(self.logits[positions], self.features[positions])


@dataclass(frozen=True, eq=False)
class LabelledTrials:
    """Calibration trials as a decoder keeps them, oldest first. No samples can be had back from them."""

    features: np.ndarray  # float16, as in the file, so that a decoder goes on alike whether or not it was saved
    logits: np.ndarray  # the members', which have not learnt these labels
    labels: np.ndarray
    ids: np.ndarray

    @classmethod
    def of(cls, scores: Scores, labels: np.ndarray, ids: np.ndarray) -> "LabelledTrials":
        return cls(scores.features.astype(np.float16), scores.logits.astype(np.float32), labels.astype(np.int64), ids)

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "LabelledTrials | None":
        return cls(*(arrays[field.name] for field in fields(cls))) if arrays else None

    def at(self, positions: np.ndarray) -> "LabelledTrials":
        return LabelledTrials(*(column[positions] for column in vars(self).values()))

    def after(self, earlier: "LabelledTrials | None") -> "LabelledTrials":
        """Both together, with no trial twice. Beyond MOST_TRIALS, the commonest classes lose their oldest trials."""
        both = self
        if earlier is not None:
            earlier = earlier.at(~np.isin(earlier.ids, self.ids))
            both = LabelledTrials(*map(np.concatenate, zip(vars(earlier).values(), vars(self).values(), strict=True)))
        if len(both.labels) <= MOST_TRIALS:
            return both
        is_label = both.labels[:, None] == np.unique(both.labels)
        n_later_of_its_class = is_label[::-1].cumsum(0)[::-1][is_label]
        return both.at(np.sort(np.argsort(n_later_of_its_class, kind="stable")[:MOST_TRIALS]))


@dataclass(frozen=True, eq=False)
class Readout:
    """A person's logits are `logits @ mixing + features @ weights + bias`."""

    mixing: np.ndarray  # (n_base_classes, n_classes)
    weights: np.ndarray | None = None  # (n_features, n_classes); None until labels are learnt
    bias: np.ndarray | None = None

    @classmethod
    def of_the_base(cls, base_classes: tuple[str, ...], classes: tuple[str, ...]) -> "Readout":
        """The base's logits in the order of `classes`. A class that it lacks gets the mean of the others."""
        selection = np.array(base_classes)[:, None] == np.array(classes)
        return cls(selection @ _centring(selection.any(0)))

    def logits(self, scores: Scores) -> np.ndarray:
        logits = scores.logits @ self.mixing
        return np.asarray(logits if self.weights is None else logits + scores.features @ self.weights + self.bias)


def fit_readout(untaught: Readout, trials: LabelledTrials) -> Readout:
    """`untaught` is `Readout.of_the_base`."""
    is_new = np.asarray(~untaught.mixing.any(0))
    one_hot = np.eye(len(is_new))[trials.labels]
    # The members help to tell the base's classes apart, but not a new class from them. So the regression's scores are
    # split into those two parts, each with a weight of its own. With no new class, only the first two terms remain.
    among_known = _centring(~is_new)
    with_new = _centring(np.ones_like(is_new)) - among_known
    # The base's classes are taken to be equally common, and a new class to be as common as in these trials.
    counts = one_hot.sum(0) + 1
    expected_shares = 1 / len(counts) + (counts / counts.sum()) @ with_new
    log_shares, new_class = np.log(counts) @ with_new, is_new @ with_new

    ridge, targets = Ridge(trials.features.astype(np.float32)), one_hot - expected_shares
    held_out = ridge.leave_one_out(targets)
    terms = (  # each with its expected weight
        (trials.logits @ untaught.mixing, 1),
        (held_out @ among_known, 0),
        (held_out @ with_new, 0),
        (log_shares, 1),
        (new_class, 0),  # twice, because no weight is negative
        (-new_class, 0),
    )
    columns = np.stack([np.broadcast_to(logits, one_hot.shape) for logits, _ in terms], axis=2)
    prior = np.array([weight for _, weight in terms])
    precision = np.where(prior, _EXPECTED_PRECISION, _OPEN_PRECISION)
    of_members, of_known, of_new, of_shares, more, less = fit_weights(columns, trials.labels, prior, precision)
    return Readout(
        mixing=of_members * untaught.mixing,
        weights=ridge.coefficients(targets) @ (of_known * among_known + of_new * with_new),
        bias=of_shares * log_shares + (more - less) * new_class,
    )


def _centring(is_included: np.ndarray) -> np.ndarray:
    """The matrix that takes the mean of the included classes from each of them, and sets the others to zero."""
    return np.asarray(np.diag(is_included) - np.outer(is_included, is_included) / max(is_included.sum(), 1))
