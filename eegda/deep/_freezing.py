"""Fine-tuning part of a network, by the five schemes of Zhang et al. (2021)."""

from typing import Literal

from lightning.pytorch import Callback, LightningModule, Trainer
from torch import nn
from torch.nn.modules.batchnorm import _BatchNorm

from eegda.config import FinetuneConfig
from eegda.deep.models._specs import layer_named, spec_of
from eegda.errors import EegdaError


class FreezeScheme(Callback):
    """A callback that trains only some layers, and undoes the freezing when the fit ends.

    It acts on the module's `network`, or else on the module itself.

    Parameters
    ----------
    scheme : int
        Which layers are trained, from 1 (the last layer) to 5 (all).
    lr_scale : float
        The factor on the optimizer's learning rate.
    frozen_layers : {"eval", "train"}
        With "eval", frozen layers run in evaluation mode and stay bit-identical.
    batch_norm : {"keep", "update"}
        Whether the BatchNorm layers that are trained keep their statistics.
    """

    def __init__(
        self,
        scheme: int,
        lr_scale: float = 1.0,
        *,
        frozen_layers: Literal["eval", "train"] = "eval",
        batch_norm: Literal["keep", "update"] = "keep",
    ) -> None:
        settings = {"scheme": scheme, "lr_scale": lr_scale, "frozen_layers": frozen_layers, "batch_norm": batch_norm}
        self._config = FinetuneConfig.parse(settings)
        self._lr_scale = lr_scale
        self._held: list[nn.Module] = []
        self._modes: dict[nn.Module, bool] = {}
        self._was_trainable: list[bool] = []

    def apply(self, network: nn.Module) -> None:
        """Freeze a network now, outside a Trainer.

        Parameters
        ----------
        network : torch.nn.Module
            It is changed in place.
        """
        config = self._config
        _leave_trainable(network, config.scheme or 5)
        self._held = _layers_to_hold(network, config.frozen_layers == "eval", config.batch_norm == "keep")
        self._hold()

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if stage == "fit":
            network = _network_of(pl_module)
            self._modes = {layer: layer.training for layer in network.modules()}
            self._was_trainable = [parameter.requires_grad for parameter in network.parameters()]
            self.apply(network if any(self._modes.values()) else network.train())

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        scale = self._lr_scale
        for group in (group for optimizer in trainer.optimizers for group in optimizer.param_groups):
            group.update({key: scale * group[key] for key in ("lr", "initial_lr", "max_lr", "min_lr") if key in group})
        for schedule in (config.scheduler for config in trainer.lr_scheduler_configs):
            if hasattr(schedule, "base_lrs"):
                schedule.base_lrs = [scale * lr for lr in schedule.base_lrs]

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._hold()

    def teardown(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if stage == "fit":
            for parameter, was_trainable in zip(_network_of(pl_module).parameters(), self._was_trainable, strict=True):
                parameter.requires_grad_(was_trainable)
            for layer, mode in self._modes.items():
                layer.training = mode

    def _hold(self) -> None:
        for layer in self._held:
            layer.eval()


def default_scheme(network: nn.Module) -> int:
    return min(4, len(spec_of(network).blocks))


def _network_of(module: LightningModule) -> nn.Module:
    network = getattr(module, "network", None)
    return network if isinstance(network, nn.Module) else module


def _leave_trainable(network: nn.Module, scheme: int) -> None:
    blocks = spec_of(network).blocks
    if len(blocks) < scheme < 5:
        allowed = f"1 to {len(blocks)}" if len(blocks) > 1 else f"1 ({', '.join(blocks[0])} only)"
        raise EegdaError(
            f"{type(network).__name__} can be fine-tuned with scheme {allowed} or 5 (every layer); got {scheme}. "
            "For the others, name its layers in freezing_blocks."
        )
    network.requires_grad_(scheme == 5)
    layers = dict(network.named_modules())
    for name in (name for block in blocks[:scheme] for name in block):
        layers.get(name, nn.Identity()).requires_grad_(True)  # An argument may have left a stock layer out.
    if not _is_trainable(network):
        layer_named(network, blocks[0][0])


def _layers_to_hold(network: nn.Module, frozen: bool, batch_norm: bool) -> list[nn.Module]:
    """The layers that stay in evaluation mode while the rest trains.

    With `frozen`: the frozen layers, short of the dropout that feeds the first trainable one.
    With `batch_norm`: the trainable BatchNorm layers, so that their statistics stay those of the base.
    """
    held: list[nn.Module] = []
    has_frozen = frozen and not all(parameter.requires_grad for parameter in network.parameters())
    if has_frozen:
        children = list(network.children())
        if isinstance(network, nn.Sequential):
            first = next(index for index, child in enumerate(children) if _is_trainable(child))
            held = children[: first - (first > 0 and isinstance(children[first - 1], nn.Dropout))]
        else:
            held = [child for child in children if not _is_trainable(child)]
    norms = [layer for layer in network.modules() if isinstance(layer, _BatchNorm)]
    return held + [
        norm for norm in norms if (batch_norm if _is_trainable(norm) else has_frozen or (frozen and batch_norm))
    ]


def _is_trainable(layer: nn.Module) -> bool:
    return any(parameter.requires_grad for parameter in layer.parameters())
