"""Time each decision of a live decoder, and watch its memory, over an hour of noise in chunks of one 100 ms hop.

A decision's time is that of the whole `push`: filtering, updating the alignment and statistics, and the model.
"""

import argparse
import os
from pathlib import Path

import numpy as np
from _timing import hardware, seconds_of
from threadpoolctl import threadpool_limits

import eegda
from eegda._support.console import table

HOP = 0.1


def resident_mb() -> float:
    statm = Path("/proc/self/statm")
    return int(statm.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20 if statm.exists() else np.nan


def measure(name: str, args: argparse.Namespace) -> list[object]:
    decoder, rng = eegda.load_decoder(name), np.random.default_rng(0)
    sfreq = args.sfreq or decoder.sfreq
    live, n_hops = eegda.LiveDecoder(decoder, sfreq=sfreq, slide=HOP), round(60 * args.minutes / HOP)
    times, memory, decisions = np.full(n_hops, np.nan), [], []
    with threadpool_limits(1):
        for hop in range(n_hops):
            chunk = rng.normal(0, 20, (len(decoder.channels), round(HOP * sfreq)))
            seconds = seconds_of(lambda chunk=chunk: decisions.extend(live.push(chunk)))
            times[hop] = seconds if decisions else np.nan
            decisions.clear()
            if hop in (n_hops // 10, n_hops - 1):
                memory.append(f"{resident_mb():.0f}")
    median, tail = np.nanpercentile(times, [50, 99])
    return [
        name,
        len(decoder.channels),
        np.isfinite(times).sum(),
        f"{1e3 * median:.1f}",
        f"{1e3 * tail:.1f}",
        f"{tail / HOP:.3f}",
        *memory,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decoders", nargs="*", default=["physionet-64"])
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--sfreq", type=float, help="The rate of the signal, if not the decoder's.")
    args = parser.parse_args()
    header = ["decoder", "channels", "decisions", "median ms", "p99 ms", "p99 / hop", "MB at a tenth", "MB at the end"]
    print(f"{hardware()}, one thread")
    print(table(header, [measure(name, args) for name in args.decoders]))


if __name__ == "__main__":
    main()
