"""Time one training step (forward, backward, AdamW) on the fast path beside stock braindecode.

The peers are the stock module in a plain loop: as it is, channels-last, and with --compile under torch.compile, which
needs a C++ compiler. The fast side draws each batch from per-trial spectra that were computed beforehand, as `pretrain`
does, and the time of that one-off work is shown too. The data is random noise.

The last column is the arithmetic of the fast step's matrix products and convolutions, over what the device does in the
same time on one large matrix product. FFTs and elementwise work do not count.
"""

import argparse
import copy
from collections.abc import Callable

import numpy as np
import torch
from _peer import NETWORKS, descend, plain_step
from _timing import hardware, median_seconds
from torch.utils.flop_counter import FlopCounterMode

from eegda import Trials
from eegda._support.console import quiet, table
from eegda.deep._feed import BatchFeed
from eegda.deep._runtime import limited_threads, resolve_device
from eegda.deep.fast._engine import Engine
from eegda.deep.fast._optimizer import CpuAdamW
from eegda.deep.models._building import build_network
from eegda.signal._domains import Aligned

SHAPES = ["32x64x480", "16x22x1125", "16x3x750"]
MATRIX_SIZE = 1024


def operations_of(work: Callable[[], object]) -> int:
    with FlopCounterMode(display=False) as counter:
        work()
    return counter.get_total_flops()


def measure(name: str, shape: str, device: torch.device, args: argparse.Namespace) -> list[str]:
    batch, n_chans, n_times = map(int, shape.split("x"))
    rng = np.random.default_rng(0)
    data, labels = rng.normal(size=(8 * batch, n_chans, n_times)), np.arange(8 * batch) % 2
    trials = Trials(data, labels, channels=[str(index) for index in range(n_chans)], sfreq=160)
    x, y = torch.tensor(trials.data, device=device), torch.tensor(trials.y, device=device)
    network = build_network(name, {}, n_chans, n_times, 2, 160).to(device)

    peers = {
        "stock": plain_step(copy.deepcopy(network), x, y),
        "channels-last": plain_step(copy.deepcopy(network).to(memory_format=torch.channels_last), x, y),
    }
    if args.compile:
        torch.compiler.reset()
        peers["compiled"] = plain_step(twin := copy.deepcopy(network), x, y, torch.compile(twin))
    engine, optimizer = Engine(network, x, "fast"), CpuAdamW(network.parameters(), lr=1e-3, weight_decay=0.01)
    feed = BatchFeed(Aligned.by_one(trials, np.ones((1, 1))), engine, device, budget_mb=1024)
    matrix = torch.randn(MATRIX_SIZE, MATRIX_SIZE, device=device)

    def fast_step() -> float:
        prepared, targets = feed.batch(rng.permutation(len(x))[:batch])
        return descend(optimizer, engine(prepared.tensors), targets)

    works = {peer: lambda step=step: step(torch.randperm(len(x))[:batch]) for peer, step in peers.items()}
    works |= {
        "fast": fast_step,
        "once": lambda: engine.prepare(x[:batch])[0].sum().item(),
        "matmul": lambda: (matrix @ matrix)[0, 0].item(),
    }
    with quiet():
        seconds = median_seconds(works, args.rounds, seconds_each=0.15)
    rate, fast = 2 * MATRIX_SIZE**3 / seconds["matmul"], seconds["fast"]
    ratios = [
        f"{seconds[peer] / fast:.1f}x" if peer in peers else "-" for peer in ("stock", "channels-last", "compiled")
    ]
    times = [f"{1000 * seconds[key]:.1f}" for key in ("stock", "fast", "once")]
    return [shape, name, *times, *ratios, f"{operations_of(fast_step) / fast / rate:.0%} of {rate / 1e9:.0f} GFLOPS"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shapes", nargs="+", default=SHAPES, metavar="BATCHxCHANNELSxTIMES")
    parser.add_argument("--networks", nargs="+", default=NETWORKS, choices=NETWORKS)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--compile", action="store_true")
    args = parser.parse_args()
    device = resolve_device(args.device)
    print(f"{hardware()}, {device}, {args.threads} thread(s), torch {torch.__version__}")
    with limited_threads(args.threads):
        rows = [measure(name, shape, device, args) for shape in args.shapes for name in args.networks]
    header = ["shape", "network", "stock ms", "fast ms", "one-off ms", "vs stock", "vs channels-last", "vs compiled"]
    print(table([*header, "matmul rate used"], rows))


if __name__ == "__main__":
    main()
