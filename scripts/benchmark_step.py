"""Time one training step (forward, backward, AdamW) on the fast path beside stock braindecode.

The peer is the stock module in a plain PyTorch loop. The fast side draws each batch from per-trial spectra that were
computed beforehand, as `pretrain` does, and the time of that one-off work is shown too. The data is random noise.
"""

import argparse
import copy

import numpy as np
import torch
import torch.nn.functional as F
from _timing import hardware, median_seconds

from eegda import Trials
from eegda._support.console import table
from eegda.deep._feed import Feed
from eegda.deep._runtime import limited_threads, resolve_device
from eegda.deep.networks._building import build_network
from eegda.deep.networks._engine import Engine
from eegda.signal._domains import Aligned

SHAPES = ["32x64x480", "16x62x1000", "16x22x1125", "16x3x750"]


def measure(name: str, shape: str, device: torch.device, rounds: int) -> list[str]:
    batch, n_chans, n_times = map(int, shape.split("x"))
    rng = np.random.default_rng(0)
    data, labels = rng.normal(size=(8 * batch, n_chans, n_times)), np.arange(8 * batch) % 2
    trials = Trials(data, labels, channels=[str(index) for index in range(n_chans)], sfreq=160)
    x, y = torch.tensor(trials.data, device=device), torch.tensor(trials.y, device=device)

    stock = build_network(name, {}, n_chans, n_times, 2, 160).to(device)
    twin = copy.deepcopy(stock)
    engine = Engine(twin, x, "fast")
    feed = Feed(Aligned.by_one(trials, np.ones((1, 1))), engine, device, budget_mb=1024)
    stock_optimizer = torch.optim.AdamW(stock.parameters())
    fast_optimizer = torch.optim.AdamW(twin.parameters(), fused=True)

    def descend(optimizer: torch.optim.Optimizer, logits: torch.Tensor, targets: torch.Tensor) -> float:
        optimizer.zero_grad()
        loss = F.cross_entropy(logits, targets)
        loss.backward()
        optimizer.step()
        return loss.item()  # waits for a GPU

    def stock_step() -> float:
        positions = rng.permutation(len(x))[:batch]
        return descend(stock_optimizer, stock(x[positions]), y[positions])

    def fast_step() -> float:
        prepared, targets = feed.batch(rng.permutation(len(x))[:batch])
        return descend(fast_optimizer, engine(prepared), targets)

    works = {"stock": stock_step, "fast": fast_step, "once": lambda: engine.prepare(x[:batch])[0].sum().item()}
    ms = {key: 1000 * seconds for key, seconds in median_seconds(works, rounds).items()}
    return [
        shape,
        name,
        f"{ms['stock']:.0f}",
        f"{ms['fast']:.1f}",
        f"{ms['stock'] / ms['fast']:.1f}x",
        f"{ms['once']:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shapes", nargs="+", default=SHAPES, metavar="BATCHxCHANNELSxTIMES")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    device = resolve_device(args.device)
    print(f"{hardware()}, {device}, {args.threads} thread(s), torch {torch.__version__}")
    with limited_threads(args.threads):
        rows = [
            measure(name, shape, device, args.rounds)
            for shape in args.shapes
            for name in ("eegnet", "shallow", "deep4")
        ]
    print(table(["shape", "network", "stock ms", "fast ms", "ratio", "one-off ms"], rows))


if __name__ == "__main__":
    main()
