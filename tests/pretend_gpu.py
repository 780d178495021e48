"""A pretend GPU: the CPU's arithmetic under CUDA's rules on where tensors may be.

It finds tensors that are on the wrong device. It knows nothing of real kernels, backward passes, autocast or speed.
"""

from contextlib import contextmanager, nullcontext
from unittest import mock

import torch
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

GPU, CPU = torch.device("cuda", 0), torch.device("cpu")
_PROPERTIES_ON_THE_GPU = {"device": GPU, "is_cuda": True, "is_cpu": False}
_ACROSS_DEVICES = {"copy_", "__set__", "_has_compatible_shallow_copy_type", "_parse_to", "device", "backward"}


def _storage(tensor):
    """A tensor's place is noted on its storage, which its views share."""
    with torch._C.DisableTorchFunction():
        return tensor.untyped_storage()


def _is_on_gpu(tensor):
    return getattr(_storage(tensor), "is_on_gpu", False)


def _tensors(nested):
    return [leaf for leaf in tree_leaves(nested) if isinstance(leaf, Tensor)]


def _placed(result, is_on_gpu):
    if is_on_gpu:
        for tensor in _tensors(result):
            _storage(tensor).is_on_gpu = True
    return result


class PlacementRules(TorchFunctionMode):
    """Counts the operations on the GPU, and the batches that came to it from pinned memory without waiting."""

    def __init__(self):
        super().__init__()
        self.n_operations, self.n_pinned_batches = 0, 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = getattr(function, "__name__", ""), dict(kwargs or {})
        if name in _ACROSS_DEVICES or name == "untyped_storage":
            return function(*args, **kwargs)
        if name == "__get__":
            return self._property(function, args[0])
        if name in ("to", "cpu", "cuda"):
            return self._move(name, *args, **kwargs)
        if name == "pin_memory":
            return self._pin(args[0])
        is_on_gpu = self._place_of_result(name, args, kwargs)
        if kwargs.get("device") is not None:
            is_on_gpu, kwargs["device"] = torch.device(kwargs["device"]).type == "cuda", CPU
        self.n_operations += is_on_gpu
        return _placed(function(*args, **kwargs), is_on_gpu)

    def _property(self, getter, tensor):
        name = getattr(getter.__self__, "__name__", "")
        if _is_on_gpu(tensor) and name in _PROPERTIES_ON_THE_GPU:
            return _PROPERTIES_ON_THE_GPU[name]
        return _placed(getter(tensor), _is_on_gpu(tensor))

    def _pin(self, tensor):
        if _is_on_gpu(tensor):
            raise RuntimeError("Only a tensor on the CPU can be pinned.")
        pinned = tensor.clone()
        _storage(pinned).is_pinned_memory = True
        return pinned

    def _move(self, name, tensor, *args, copy=False, **kwargs):
        to_gpu, dtype, is_async = name == "cuda", None, False
        if name == "to" and args and isinstance(args[0], Tensor):
            to_gpu, dtype = _is_on_gpu(args[0]), args[0].dtype
        elif name == "to":
            device, dtype, is_async, _ = torch._C._nn._parse_to(*args, **kwargs)
            to_gpu = _is_on_gpu(tensor) if device is None else device.type == "cuda"
        self.n_pinned_batches += is_async and tensor.dim() == 3 and hasattr(_storage(tensor), "is_pinned_memory")
        return _placed(tensor.to(dtype or tensor.dtype, copy=copy or to_gpu != _is_on_gpu(tensor)), to_gpu)

    def _place_of_result(self, name, args, kwargs):
        """Raises what CUDA would. A scalar on the CPU goes with any tensor, and so do indices on the CPU."""
        if name in ("numpy", "__array__") and _is_on_gpu(args[0]):
            raise TypeError("Cannot convert a tensor on the GPU to NumPy. Use Tensor.cpu() first.")
        if name in ("__getitem__", "__setitem__"):
            if not _is_on_gpu(args[0]) and any(_is_on_gpu(index) and index.dim() for index in _tensors(args[1])):
                raise RuntimeError("A tensor on the CPU cannot take indices that are on the GPU.")
            return _is_on_gpu(args[0])
        tensors = _tensors((args, kwargs))
        is_on_gpu = any(map(_is_on_gpu, tensors))
        if is_on_gpu and name != "__deepcopy__" and any(tensor.dim() and not _is_on_gpu(tensor) for tensor in tensors):
            raise RuntimeError(f"{name} got tensors on both the GPU and the CPU.")
        return is_on_gpu


class _Accelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


def on_the_pretend_gpu(*_):
    """The arguments that put a Trainer there."""
    return {"strategy": SingleDeviceStrategy(GPU, accelerator=_Accelerator())}


@contextmanager
def pretend_gpu():
    """Inside, the device "cuda" exists. It draws its random numbers from the CPU's generator."""
    driver = mock.Mock(wraps=torch.cuda, is_available=lambda: True, device_count=lambda: 1)
    driver.device, driver.manual_seed = lambda _: nullcontext(), lambda _: None

    class Torch:
        """Only eegda's choice of a device sees the driver. Lightning and torch would go on to call it."""

        cuda = driver

        def __getattr__(self, name):
            return getattr(torch, name)

    with (
        mock.patch("eegda.deep._runtime.torch", Torch()),
        mock.patch("eegda.deep._fitting.trainer_placement", on_the_pretend_gpu),
        mock.patch("torch.cuda.get_rng_state"),
        mock.patch("torch.cuda.set_rng_state"),
        PlacementRules() as rules,
    ):
        yield rules
