"""Adding the covariance member to trained networks, and weighing the two on held-out source subjects."""

import numpy as np

from eegda._support.console import log, percent
from eegda.config import MethodConfig, RunConfig
from eegda.members import CovarianceModel, fit_covariance_member, usual_cells
from eegda.methods._ensemble import networks_of
from eegda.methods._predictor import Adaptation
from eegda.readout import member_weights
from eegda.signal import Aligned, domains_of, find_reflection
from eegda.stored import Arrays, Step, Stored, prefixed


def with_covariance_member(
    labelled: Aligned, method: MethodConfig, run: RunConfig, step: Step, networks: Arrays
) -> tuple[Step, Arrays]:
    """`step` and `networks` are what training the networks gave."""
    trials, config = labelled.trials, method.ensemble
    band = trials.preprocessing.band if trials.preprocessing else None
    model = CovarianceModel(usual_cells(band, trials.n_times, trials.sfreq, config.covariance_decay), trials.sfreq)
    reflection = find_reflection(trials.channels, trials.classes) if method.training.reflect else None
    domains = domains_of(trials, method.alignment)
    is_validation = np.isin(trials.subjects, step.validation_subjects)
    arrays, logits = fit_covariance_member(model, labelled, domains, reflection, is_validation)
    is_scored = ~np.isnan(logits[:, 0])

    if config.covariance_share == "auto":
        is_held_out = is_validation & is_scored
        of_networks = np.zeros_like(logits)
        how = Adaptation("offline", ("adabn",) if method.adapt.batch_norm == "target" else ())
        member = networks_of(Stored.of_base(trials, method, step, networks), how, run)
        with member.working():
            for positions in (positions for positions in domains if is_held_out[positions].any()):
                member.fit_domain(domain := labelled[positions])
                of_networks[positions] = member.logits(domain)
        weights = member_weights(of_networks[is_held_out], logits[is_held_out], trials.y[is_held_out])
    else:
        weights = np.array([1 - config.covariance_share, config.covariance_share])

    accuracy = float((logits[is_scored].argmax(1) == trials.y[is_scored]).mean())
    log.info(
        f"The covariance member gives {percent(accuracy)} in cross-validation. "
        f"Its weight is {weights[1]:.2f}, and the networks' is {weights[0]:.2f}."
    )
    step = step.updated(scores=step.scores | {"covariance/accuracy": accuracy})
    return step, networks | prefixed("covariance", arrays) | {"member_weights": weights}
