"""Folding a filterbank into single pulses, beside plain NumPy, on one thread and from the page cache.

    python bench/fold.py FOLDER [--rounds N]

NumPy drops each sample into its nearest bin with `bincount`; fastjit integrates between the bins' edges.
"""

import argparse
import functools
import statistics
import struct
from pathlib import Path

import numpy as np
from measure import interleave, ratio

import fastjit
from fastjit.formats.core.cube import cut

SAMPLE_TIME, DM, VALUES = 64e-6, 30.0, 2**27
#: Channels, bits, period and bins.
CASES = [
    (512, 8, 0.0893, 512),
    (4096, 8, 0.714, 1024),
    (512, 2, 0.0893, 512),
    (512, 8, 0.00457, 32),
    (1, 32, 0.0893, 512),
]


def write_filterbank(path: Path, channels: int, bits: int) -> int:
    """Noise from 1500 MHz down to 1200. Returns the size of the header."""

    def string(text: str) -> bytes:
        return struct.pack("<i", len(text)) + text.encode()

    keys = {"nchans": channels, "nbits": bits, "tsamp": SAMPLE_TIME, "fch1": 1500.0, "foff": -300 / channels}
    header = b"".join(string(key) + struct.pack(f"<{'id'[type(value) is float]}", value) for key, value in keys.items())
    header = string("HEADER_START") + header + string("HEADER_END")
    rng = np.random.default_rng(0)
    data = rng.standard_normal(VALUES // 4, np.float32).tobytes() if bits == 32 else rng.bytes(VALUES * bits // 8)
    path.write_bytes(header + data)
    return len(header)


def plain_fold(path: Path, offset: int, channels: int, bits: int, period: float, bins: int) -> np.ndarray:
    data = np.fromfile(path, "f4" if bits == 32 else "u1", offset=offset)
    if bits < 8:
        data = data[:, None] >> np.arange(0, 8, bits, dtype="u1") & (2**bits - 1)
    data = np.ascontiguousarray(data.reshape(-1, channels).T)
    delays = DM / 2.41e-4 * ((1500 - 300 / channels * np.arange(channels)) ** -2.0 - 1500.0**-2)
    lags = np.rint(delays / SAMPLE_TIME).astype(int)
    count = data.shape[1] - lags.max()
    place = ((np.arange(count) + 0.5) * (SAMPLE_TIME / period * bins)).astype(int)
    whole = place[-1] // bins * bins
    hits = np.bincount(place)[:whole]
    folded = np.empty((channels, whole), np.float32)
    for channel, lag in enumerate(lags):
        folded[channel] = np.bincount(place, data[channel, lag : lag + count])[:whole] / hits
    return folded.reshape(channels, -1, bins)


def fold(observation: fastjit.Observation) -> None:
    cube = observation.cube
    for rows in cut(slice(0, observation.pulses), cube.slab_shape[0]):
        for channels in cut(slice(0, observation.channels), cube.slab_shape[1]):
            cube.samples(rows, 0, channels)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    path = options.folder / "noise.fil"
    print("channels  bits  period/s  bins  ns per sample: fastjit  NumPy  ratio")
    for channels, bits, period, bins in CASES:
        offset = write_filterbank(path, channels, bits)
        jobs = {
            "fastjit": functools.partial(fold, fastjit.open(path, period=period, dm=DM, bins=bins)),
            "NumPy": functools.partial(plain_fold, path, offset, channels, bits, period, bins),
        }
        seconds, values = interleave(jobs, options.rounds), (path.stat().st_size - offset) * 8 / bits
        ours, plain = (1e9 * statistics.median(times) / values for times in seconds.values())
        gain = ratio(seconds["NumPy"], seconds["fastjit"])
        print(f"{channels:8}{bits:6}{period:10}{bins:6}{ours:24.2f}{plain:7.2f}{gain:7.1f}", flush=True)
    path.unlink()


if __name__ == "__main__":
    main()
