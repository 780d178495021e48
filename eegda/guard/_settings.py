"""Every threshold by which the guard judges a signal."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GuardSettings:
    """The guard's thresholds. Unless a unit is named, each is a ratio of powers in the high-passed trial.

    A *baseline* is the covariance of a recording's sound trials. A channel's *residual* is the part of it that a
    regression on the other channels does not predict. A *block* is a short stretch of a trial.
    """

    # The high-pass filter and the blocks

    full_gain_hz: float = 20.0
    """Faults are sought above this frequency. Below it, the amplitude falls with the square of the frequency."""
    least_gain: float = 1 / 16
    """The share of the amplitude that the slowest waves keep."""
    block_seconds: float = 0.25
    """The length of a block, and so the resolution of bursts and flat stretches."""

    # A trial against the baseline

    noisy: float = 12.0
    """A residual above this multiple of its usual power makes the channel noisy. The same holds for the reference."""
    small_cap: int = 16
    """Beyond this many channels `noisy` grows with their square root, as slight muscle activity inflates residuals."""
    faded: float = 1 / 20
    """A channel below this share of its usual power for a whole trial is flat, if it is also `weak`."""
    weak: float = 1 / 10
    """The share of the median channel's power, slow rhythms included. A rhythm that stops leaves more than this."""
    flat: float = 1 / 300
    """A channel below this share of its usual power in two blocks is flat, if it is also `quiet` in them."""
    quiet: float = 1 / 30
    """The share of the upper quartile of the channels' powers, slow rhythms included."""
    burst: float = 20.0
    """A block in which the median channel exceeds this multiple of its usual power holds a burst."""
    burst_edge: float = 4.0
    """The blocks that adjoin a burst belong to it while they exceed this multiple."""
    least_sound_share: float = 0.25
    """A trial with a smaller share of sound blocks is beyond repair."""

    # A trial by itself, where the median channel stands in for the baseline

    loud: float = 25.0
    """A channel above this multiple of the median channel is noisy."""
    silent: float = 1e-4
    """A channel below this share of the median channel is flat."""
    strong: float = 4.0
    """A channel above this multiple is noisy too, if its residual meets the next two thresholds."""
    strong_residual: float = 80.0
    """The multiple of the median residual."""
    residual_share: float = 1 / 4
    """The share of the channel's own power."""

    # A brain rhythm is a narrow spectral peak, and is no fault however much it stands out

    rhythm_hz: tuple[float, float] = (6.0, 36.0)
    """Where the peak of a mu or beta rhythm may lie."""
    rhythm_width_hz: float = 5.0
    """The width of the peak."""
    tone: float = 9.0
    """A peak with this multiple of the rest of the channel's power is a rhythm, unless the median channel has it."""
    peak_excess: float = 3.0
    """A peak is also a rhythm if it exceeds the median channel this many times more than the rest of the spectrum."""
    off_peak_excess: float = 4.0
    """The rest of the spectrum must then stay below this multiple of the median channel."""
    strongest_rhythm: float = 100.0
    """Beyond this multiple of the median channel, slow rhythms included, a peak is too large to come from a brain."""

    # The baseline of a run or session

    baseline_trials: int = 96
    """At most this many trials, evenly spaced, are candidates for the baseline."""
    sound_trial_share: float = 0.15
    """A channel enters the baseline if it is sound in this share of the trials, and in two at least."""
    faded_candidate: float = 1 / 3
    """A trial is no candidate if a channel has less than this share of its power in its better trials."""
    neighbour_slack: float = 2.5
    """In a better trial, what the channel does not share with its closest one is at most this multiple of the least."""
    calm_candidate: float = 3.0
    """Nor is it one if a residual exceeds this multiple of its lowest, plus half the root of the channel count."""

    # The baseline of a stream. Counts are in trial lengths of signal, so windows that overlap count for less.

    memory_trials: int = 200
    """The most that the baseline weighs against a new trial."""
    young_trials: int = 8
    """A baseline of fewer trials is renewed at every trial, and starts anew at one that is `faded` against it."""
    renew_every: int = 4
    """An older baseline is renewed after this many trials or windows."""
    restart_after: int = 8
    """After this many trials in a row that are beyond repair, the signal is accepted as it now is."""

    # Repair

    outlying_component: float = 6.0
    """In a trial beyond repair, spatial components above this multiple of the usual power are turned down."""
    prior_gain: float = 2.0
    """The noise added to a channel that is predicted from a decoder's covariance is within this factor of the trial."""

    # The cap as a whole, judged on the unfiltered signal

    rail_microvolts: float = 200.0
    """A channel that holds one value for a block is at a rail if the value is this large, and otherwise flat."""
    spectral_slope: float = 2.0
    """EEG has more than this multiple of its power density at 25-40 Hz at 5-13 Hz. White noise has as much in both."""
    hum_microvolts: float = 300.0
    """A cap without that slope carries no EEG if the median channel has mains hum of this root mean square."""
    neighbour_correlation: float = 0.4
    """Nor does it if the median channel correlates with no other as much as this."""
    bridge: float = 1 / 20
    """Two electrodes are bridged if their difference has less than this share of that between typical neighbours."""
    bridge_microvolts: float = 3.0
    """The root mean square of that difference at 5-30 Hz must also be below this, as amplifier noise is."""


DEFAULTS = GuardSettings()
