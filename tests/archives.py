"""PSRFITS files written with astropy, which shares no code with fastjit's reader."""

from collections import namedtuple
from fractions import Fraction

import numpy as np
from astropy.io import fits

Line = namedtuple("Line", "name frequency mjd error site flags")


def table(name, columns, **keys):
    unit = fits.BinTableHDU.from_columns(
        [fits.Column(key, form, array=values) for key, (form, values) in columns.items()], name=name
    )
    unit.header.update(keys)
    return unit


def polyco(frequency, mjd=60000.0, phase=0.0, coefficients=(0, 0, 0), span=120):
    columns = {
        "DATE_PRO": ("24A", ["UNSET"]),
        "POLYVER": ("16A", ["1"]),
        "NSITE": ("8A", ["1"]),
        "REF_FREQ": ("D", [1400.0]),
        "PRED_PHS": ("D", [0.0]),
        "LGFITERR": ("D", [-6.0]),
        "NSPAN": ("I", [span]),
        "NCOEF": ("I", [len(coefficients)]),
        "NPBLK": ("I", [1]),
        "REF_MJD": ("D", [mjd]),
    }
    padded = np.pad(np.array(coefficients, float), (0, 15 - len(coefficients)))
    return table(
        "POLYCO", columns | {"REF_PHS": ("D", [phase]), "REF_F0": ("D", [frequency]), "COEFF": ("15D", [padded])}
    )


def write_psrfits(
    path,
    data,
    *,
    period=0.1,
    number=None,
    weight=1.0,
    frequency=None,
    dedispersed=False,
    floats=False,
    extra=(),
    primary=None,
    subint=None,
    columns=None,
    history=None,
):
    """Write (row, polarisation, channel, bin) values, and return them as they were stored."""
    rows, products, channels, bins = data.shape
    number = np.arange(rows) if number is None else np.asarray(number)
    frequency = 1400.0 + 10 * (np.arange(channels) - (channels - 1) / 2) if frequency is None else np.asarray(frequency)
    offset = (data.mean(axis=-1) * (not floats)).astype("f4")
    scale = np.ones_like(offset) if floats else (np.ptp(data, axis=-1) / 32000).astype("f4")
    raw = (data - offset[..., None]) / np.where(scale == 0, 1, scale)[..., None]
    raw = raw.astype("f4") if floats else np.rint(raw).astype("i2")
    fields = {
        "TSUBINT": ("D", np.full(rows, period)),
        "OFFS_SUB": ("D", number * period),
        "PERIOD": ("D", np.full(rows, period)),
        "DAT_FREQ": (f"{channels}D", np.broadcast_to(frequency, (rows, channels))),
        "DAT_WTS": (f"{channels}E", np.broadcast_to(weight, (rows, channels))),
        "DAT_OFFS": (f"{products * channels}E", offset.reshape(rows, -1)),
        "DAT_SCL": (f"{products * channels}E", scale.reshape(rows, -1)),
        "DATA": (f"{raw[0].size}{'E' if floats else 'I'}", raw.reshape(rows, -1)),
    } | (columns or {})
    head = fits.PrimaryHDU()
    start = {"STT_IMJD": 60000, "STT_SMJD": 0, "STT_OFFS": 0.0}
    head.header.update(
        {"HDRVER": "6.9", "OBS_MODE": "PSR", "SRC_NAME": "J0000+0000", "OBSFREQ": frequency.mean(), **start}
        | (primary or {})
    )
    keys = {"NPOL": products, "NCHAN": channels, "NBIN": bins, "POL_TYPE": "INTEN", "CHAN_BW": 10.0, "EPOCHS": "VALID"}
    history = table("HISTORY", {"DEDISP": ("I", [int(dedispersed)] * 2)} | (history or {}))
    body = table("SUBINT", {name: field for name, field in fields.items() if field}, **keys | (subint or {}))
    fits.HDUList([head, history, *extra, body]).writeto(path)
    return raw * scale[..., None].astype(float) + offset[..., None]


def write_archive(path, data, *, frequency, width, dm=0.0, dedispersed=False, primary=None, history=None, **options):
    """Like `write_psrfits`, with the whole HISTORY row that DSPSR writes and PSRCHIVE needs. `width` is in MHz."""
    rows, products, channels, bins = data.shape
    words = {"DATE_PRO": "UNSET", "PROC_CMD": "dspsr", "SCALE": "FluxDen", "POL_TYPE": "INTEN"}
    words |= dict.fromkeys(("DDS_MTHD", "SC_MTHD", "CAL_MTHD", "CAL_FILE", "RFI_MTHD", "RM_MODEL", "DM_MODEL"), "NONE")
    counts = {"NSUB": rows, "NPOL": products, "NBIN": bins, "NBIN_PRD": bins, "NCHAN": channels, "DEDISP": dedispersed}
    counts |= dict.fromkeys(("PR_CORR", "FD_CORR", "BE_CORR", "RM_CORR", "AUX_RM_C", "AUX_DM_C"), 0)
    sizes = {"TBIN": 0, "CTR_FREQ": np.mean(frequency), "CHAN_BW": width, "REF_FREQ": 0, "DM": dm, "RM": 0}
    row = {
        name: (form, [value])
        for form, fields in (("24A", words), ("J", counts), ("D", sizes))
        for name, value in fields.items()
    }
    site = {"TELESCOP": "GBT", "FRONTEND": "Rcvr1_2", "BACKEND": "GUPPI", "OBSBW": width * channels}
    keys = {"DM": dm, "CHAN_BW": width} | options.pop("subint", {})
    return write_psrfits(
        path,
        data,
        frequency=frequency,
        primary=site | (primary or {}),
        subint=keys,
        history=row | (history or {}),
        **options,
    )


def read_tim(text):
    """Each line's name, frequency, exact MJD, error in seconds, site and flags."""
    assert text.startswith("FORMAT 1\n")
    lines = []
    for line in text.splitlines()[1:]:
        name, frequency, mjd, error, site, *flags = line.split()
        flags = dict(zip(flags[::2], flags[1::2], strict=True))
        lines.append(Line(name, float(frequency), Fraction(mjd), 1e-6 * float(error), site, flags))
    return lines


def delay(dm, frequency, reference=np.inf):
    return dm / 2.41e-4 * (np.asarray(frequency, float) ** -2 - reference**-2.0)


def values(observation):
    """Everything in an observation, scaled: (row, polarisation, channel, bin)."""
    cube, rows = observation.cube, slice(0, observation.pulses)
    raw = [
        cube.samples(rows, product, slice(0, observation.channels)).astype(float)
        for product in range(cube.shape.polarisations)
    ]
    calibration = cube.calibration(rows)
    return np.stack(raw, axis=1) * calibration.scale[..., None] + calibration.offset[..., None]
