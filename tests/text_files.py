"""Small stacks of profiles in the layouts of text that pulsar programs write."""

import numpy as np
from reference import gaussian

DATA = np.round(gaussian(16, 0.5, 0.08) + np.random.default_rng(0).normal(0, 0.1, (5, 2, 3, 16)), 4)
ONE = DATA[:, :1, :1]


def lines(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def pdv(data, heading=None, extra=lambda channel: ()):
    rows, products, channels, bins = data.shape
    text = f"File: a b.ar Src: J0000+0000 Nsub: {rows} Nch: {channels} Npol: {products} Nbin: {bins} RMS: 0.1\n"
    for row, channel in np.ndindex(rows, channels):
        text += heading(row, channel) if heading else ""
        text += lines((row, channel, at, *extra(channel), *data[row, :, channel, at]) for at in range(bins))
    return text


def sigproc_fold(data, turns=(0, 1, 2, 5, 6), late=1e-4):
    heading = "# 60000.0 {:.7f} 0.5000000000 1 1400.000 12.500 16 7 1 J0000+0000\n"
    return "".join(
        heading.format(86399 + turn / 2 + late * (turn > 0)) + lines((at + 1, *row[0, :, at]) for at in range(16))
        for turn, row in zip(turns, data, strict=True)
    )


FORMS = {
    "matrix": (lines(ONE[:, 0, 0]), ONE),
    "bin value": (lines((at + 1, value) for row in ONE[:, 0, 0] for at, value in enumerate(row)), ONE),
    "pulse bin value": (lines((row, at, ONE[row, 0, 0, at]) for row, at in np.ndindex(5, 16)), ONE),
    "pdv": (pdv(DATA), DATA),
    "fold": (sigproc_fold(ONE), ONE),
    "one column": (lines(ONE[0, 0].T), ONE[:1]),
    "phase value": (lines(zip(np.arange(16) / 16, ONE[0, 0, 0], strict=True)), ONE[:1]),
}
