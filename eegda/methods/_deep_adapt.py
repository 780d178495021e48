"""From a deep base and one subject's unlabelled trials to a calibrated decoder."""

from typing import Any

import numpy as np

from eegda._support.charts import draw_embedding, new_figure
from eegda._support.checks import listing
from eegda._support.console import log
from eegda.deep._config import RunConfig
from eegda.deep._normalisation import estimate_statistics
from eegda.deep._runtime import limited_threads, resolve_device, seeded
from eegda.deep._splits import validation_mask
from eegda.deep.networks._building import network_for, weights_of
from eegda.errors import EegdaError
from eegda.methods._config import MethodConfig
from eegda.methods._decoder import Decoder
from eegda.methods._deep_predict import stored_network
from eegda.methods._inputs import Adaptation, learn_target_scale, to_model_scale
from eegda.methods._provenance import describe_step, prefixed
from eegda.methods._target import Target
from eegda.trials import Trials


def estimate_target(base: Decoder, target: Target, method: MethodConfig, run: RunConfig) -> Decoder:
    """Alignment and BatchNorm statistics, which need no source and no training."""
    aligned, arrays = learn_target_scale(target.trials, method, base._arrays)
    if method.adapts_statistics:
        network = stored_network(base._record, base._arrays)
        latest = list(target.trials._domains().values())[-1]
        with limited_threads(run.threads):
            estimate_statistics(network, aligned[latest], resolve_device(run.device), run.engine)
        arrays |= prefixed("network", weights_of(network))
    return base._successor(method, describe_step("adapt", target.trials, run.seed), arrays)


class SourceTraining:
    """Adaptation by losses. The source is prepared, and the grid searched, once for any number of targets."""

    def __init__(self, base: Decoder, source: Trials, method: MethodConfig, run: RunConfig) -> None:
        from eegda.deep._adapting import Adapter

        assert method.network is not None
        source = base._conform(source)
        if missing := [name for index, name in enumerate(base.classes) if index not in source.y]:
            raise EegdaError(
                f"The source has no labelled trial of {listing(missing)}, and needs every class of the base."
            )
        self._base, self._method, self._run, self.source = base, method, run, source[source.y >= 0]
        with limited_threads(run.threads), seeded(run.seed, resolve_device(run.device)):
            aligned = to_model_scale(source, method, base._arrays, Adaptation("offline"))[source.y >= 0]
            # The base's seed gives the validation trials that the base did not train on.
            held_out = validation_mask(self.source, method.training.validation_share, base._record.history[0].seed)
            from_scratch = method.adapt.from_scratch
            network = (
                network_for(method.network, source) if from_scratch else stored_network(base._record, base._arrays)
            )
            self._adapter = Adapter(network, aligned, held_out, method.training, method.adapt, run)
        if self._adapter.search:
            log.info(
                f"Chose {listing(f'{k} {v:g}' for k, v in self._adapter.losses.items())} on the source's "
                "validation trials."
            )
        self.illustrations: dict[str, Any] = {"search": self._adapter.search} if self._adapter.search else {}

    def adapt(self, target: Target, illustrate: bool = False) -> Decoder:
        from eegda.deep._run_folder import claim_run_folder

        base, method, run = self._base, self._method, self._run
        name = f"{method.name}-{'-'.join(self._adapter.losses)}-{target.subject}"
        with limited_threads(run.threads), claim_run_folder(run.log_dir, name) as folder:
            aligned, scale = learn_target_scale(target.trials, method, base._arrays)
            trained = self._adapter.adapt(aligned, folder)
            if folder or illustrate:
                self.illustrations["embedding"] = self._adapter.embedding(aligned)
            if folder:
                settings = {"method": method.base_settings() | {"adapt": method.adapt.model_dump()}, "seed": run.seed}
                results = {f"kept/{name.replace('/', '_')}": value for name, value in trained.kept.scores.items()}
                folder.log_summary(settings | {"subject": target.subject}, results, trained.kept.epoch)
                figure = new_figure(5.5, 5.5)
                embedding = {key: np.array(values) for key, values in self.illustrations["embedding"].items()}
                draw_embedding(figure.add_subplot(), classes=base.classes, **embedding)
                folder.log_figure("embedding", figure, trained.kept.epoch)
        step = describe_step(
            "adapt", target.trials, run.seed, trained, losses=self._adapter.losses, n_source=len(self.source)
        )
        return base._successor(method, step, prefixed("network", trained.weights) | scale, self.source)
