"""A deep decoder as one ONNX graph, from filtered trials in µV to probabilities. docs/export.md describes the file."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eegda._support.checks import check_choice
from eegda._support.console import log, quiet
from eegda._support.files import atomic_write
from eegda._support.lazy import import_extra
from eegda._version import __version__
from eegda.decoder._decoder import Decoder, stored_of
from eegda.errors import EegdaError
from eegda.methods import method_for
from eegda.signal import design_filter, keeps_offset, stored_matrix
from eegda.trials import Trials

FORMAT_VERSIONS = {"none": 1, "online": 2}  # A graph with a state is called in another way.
_TOLERANCES = {"none": 1e-4, "online": 1e-3}
_N_CHECKED = 8


def export_onnx(decoder: Decoder, path: Path, overwrite: bool, adapt: str = "none") -> float:
    """Returns the largest difference between ONNX Runtime's probabilities and the decoder's."""
    adapt, stored = check_choice("--adapt", adapt, FORMAT_VERSIONS), stored_of(decoder)
    method = method_for(stored.method)
    graph = method.graph(stored, adapt)
    onnx, runtime, _ = (import_extra(name, "onnx") for name in ("onnx", "onnxruntime", "onnxscript"))
    if adapt == "none" and decoder.subject is None and method.can_follow_a_stream:
        log.warning(
            "This graph cannot adapt, and the base holds a typical source's statistics. "
            "Export it with --adapt online, or run eegda adapt first."
        )

    trials, metadata = _made_up_trials(decoder), {"format_version": FORMAT_VERSIONS[adapt], **_metadata(decoder)}
    if adapt == "none":
        batch = ({0: torch.export.Dim("batch")},)
        model = _trace(graph, {"eeg": torch.tensor(trials.data[:2])}, ["probabilities"], batch)
    else:
        metadata |= {"adapt": adapt, "state_size": sum(graph.sizes)}
        inputs = {"eeg": torch.tensor(trials.data[:1]), "state": torch.zeros(sum(graph.sizes))}
        model = _trace(graph, inputs, ["probabilities", "next_state"], None)
    onnx.helper.set_model_props(model, {key: json.dumps(value) for key, value in metadata.items()})
    content = model.SerializeToString()

    session = runtime.InferenceSession(content, providers=["CPUExecutionProvider"])
    found = _stored_answers(session, trials) if adapt == "none" else _online_answers(session, trials)
    difference = float(np.abs(found - decoder.predict_proba(trials, adapt=adapt, device="cpu")).max())
    if not difference <= _TOLERANCES[adapt]:
        raise EegdaError(f"ONNX Runtime differs from the decoder by {difference:.2g}, so {path} was not written.")
    with atomic_write(path, overwrite) as scratch:
        scratch.write_bytes(content)
    return difference


def _stored_answers(session: Any, trials: Trials) -> np.ndarray:
    return np.concatenate([session.run(None, {"eeg": part})[0] for part in np.split(trials.data, [1])])


def _online_answers(session: Any, trials: Trials) -> np.ndarray:
    state, answers = np.zeros(session.get_inputs()[1].shape, dtype=np.float32), []
    for trial in trials.data:
        probabilities, state = session.run(None, {"eeg": trial[None], "state": state})
        answers.append(probabilities)
    return np.concatenate(answers)


def _trace(graph: nn.Module, inputs: dict[str, Tensor], outputs: list[str], dynamic_shapes: Any) -> Any:
    try:
        with quiet("torch.onnx", "torch.export", "onnxscript", "onnx_ir"):
            program = torch.onnx.export(
                graph,
                tuple(inputs.values()),
                input_names=list(inputs),
                output_names=outputs,
                dynamic_shapes=dynamic_shapes,
                dynamo=True,
                verbose=False,
            )
    except Exception as error:  # A plugged-in network can fail to export in many ways.
        reason = " ".join(str(error.__cause__ or error).split())[:300]
        raise EegdaError(f"PyTorch cannot export this network to ONNX: {reason}") from error
    assert program is not None
    model = program.model_proto
    for part in (model.graph, *model.graph.node, *model.graph.value_info, *model.graph.input, *model.graph.output):
        del part.metadata_props[:]  # stack traces, with this machine's paths
    return model


def _made_up_trials(decoder: Decoder) -> Trials:
    """Noise in the decoder's band, with about the covariance that it expects, so that its output is not saturated."""
    record, rng = stored_of(decoder).record, np.random.default_rng(0)
    noise = rng.normal(size=(_N_CHECKED, len(record.channels), record.n_times))
    if record.preprocessing and (band := record.preprocessing.band):
        frequencies = np.fft.rfftfreq(record.n_times, 1 / record.sfreq)
        gains = np.where((frequencies >= band[0]) & (frequencies <= band[1]), 1, 0.01)
        noise = np.fft.irfft(np.fft.rfft(noise) * gains, record.n_times)
    inverse = np.linalg.pinv(stored_matrix(record.method.alignment.updated(shrinkage=0), stored_of(decoder).arrays))
    data = inverse * noise / noise.std() if inverse.size == 1 else inverse @ noise / noise.std()
    return Trials(data, channels=record.channels, sfreq=record.sfreq)


def _metadata(decoder: Decoder) -> dict[str, Any]:
    record, settings = stored_of(decoder).record, decoder.preprocessing
    design = settings and design_filter(settings, record.sfreq, record.sfreq)
    filtering = None
    if settings and design:
        coefficients = {"sos": design.sections, "fir": design.taps}
        filtering = {name: values.tolist() for name, values in coefficients.items() if values is not None}
        filtering |= {"zero_phase": settings.zero_phase, "keeps_offset": keeps_offset(settings)}
    return {
        "eegda_version": __version__,
        "method": record.method.name,
        "subject": decoder.subject,
        "channels": record.channels,
        "classes": record.classes,
        "unit": "uV",
        "sfreq": record.sfreq,
        "n_times": record.n_times,
        "window": settings and settings.window,
        "band": settings and settings.band,
        "filter": filtering,
    }
