"""Search-mode files and polycos, written with no code of fastjit's, and a way to read their samples back."""

import struct

import numpy as np
from archives import delay, table, values
from astropy.io import fits

import fastjit


def packed(samples, bits, highest_first, order="<"):
    """The bytes of samples in the order in which they lie."""
    flat = np.asarray(samples).ravel()
    if bits >= 8:
        return flat.astype(order + "f4").tobytes() if bits == 32 else flat.astype(f"{order}i{bits // 8}").tobytes()
    places = np.arange(bits)[::-1] if highest_first else np.arange(bits)
    return np.packbits(flat.astype(int)[:, None] >> places & 1, bitorder="big" if highest_first else "little").tobytes()


def write_sigproc(path, samples, bits=32, order="<", **changes):
    """Write (time, channel) or (time, IF, channel) samples."""

    def string(text):
        return struct.pack(order + "i", len(text)) + text.encode()

    keys = {"source_name": "J0000+0000", "telescope_id": 6, "data_type": 1, "fch1": 1500.0, "foff": -10.0}
    keys |= {"nchans": samples.shape[-1], "nifs": samples.shape[1] if samples.ndim == 3 else 1, "nbits": bits}
    header = string("HEADER_START")
    for key, value in (keys | {"tstart": 60000.5, "tsamp": 1e-3} | changes).items():
        if value is not None:
            form = "b" if key == "signed" else "d" if isinstance(value, float) else "i"
            header += string(key) + (string(value) if isinstance(value, str) else struct.pack(order + form, value))
    path.write_bytes(header + string("HEADER_END") + packed(samples, bits, False, order))
    return path


def write_presto(path, samples, pairs=(), barycentred=0, epoch="60000.123456789012345", legend="1 yes, 0 no"):
    lines = {
        "Data file name without suffix": path.stem,
        "Telescope used": "Parkes",
        "Instrument used": "Unknown",
        "Object being observed": "J0000+0000",
        "Epoch of observation (MJD)": epoch,
        f"Barycentered?           ({legend})": barycentred,
        "Number of bins in the time series": len(samples),
        "Width of each time series bin (sec)": 0.001,
        f"Any breaks in the data? ({legend})": int(bool(pairs)),
        **{f"On/Off bin pair #{index:3}": f"{on:<11}, {off}" for index, (on, off) in enumerate(pairs, 1)},
        "Dispersion measure (cm-3 pc)": 12.5,
        "Central freq of low channel (MHz)": 1201.5,
        "Total bandwidth (MHz)": 96,
        "Number of channels": 32,
        "Channel bandwidth (MHz)": 3,
    }
    text = "".join(f" {key:39}=  {value}\n" for key, value in lines.items())
    path.with_suffix(".inf").write_text(text + " Any additional notes:\n    none = at all\n")
    np.asarray(samples, "<f4").tofile(path)
    return path


def write_search_psrfits(
    path, samples, bits=8, number=None, scale=1.0, offset=0.0, weight=1.0, top=1500.0, as_bytes=None, **changes
):
    """Write (row, time, polarisation, channel) samples. `as_bytes` is their byte order in a column of bytes."""
    rows, length, products, channels = samples.shape
    number = np.arange(rows) if number is None else np.asarray(number)
    data = np.array([np.frombuffer(packed(row, bits, True, as_bytes or ">"), "u1") for row in samples])
    form = "B" if as_bytes else {16: "I", 32: "E"}.get(bits, "B")
    data = data.view({"I": ">i2", "E": ">f4", "B": "u1"}[form])
    columns = {
        "TSUBINT": ("D", np.full(rows, length * 1e-3)),
        "OFFS_SUB": ("D", (number + 0.5) * length * 1e-3),
        "DAT_FREQ": (f"{channels}D", np.tile(top - 10 * np.arange(channels), (rows, 1))),
        "DAT_WTS": (f"{channels}E", np.broadcast_to(weight, (rows, channels))),
        "DAT_OFFS": (f"{products * channels}E", np.broadcast_to(offset, (rows, products, channels)).reshape(rows, -1)),
        "DAT_SCL": (f"{products * channels}E", np.broadcast_to(scale, (rows, products, channels)).reshape(rows, -1)),
        "DATA": (f"{data.shape[1]}{form}", data),
    }
    keys = {"NPOL": products, "NCHAN": channels, "NBITS": bits, "NSBLK": length, "TBIN": 1e-3, "NBIN": 1}
    keys |= {"POL_TYPE": "AABBCRCI" if products == 4 else "AA+BB", "NSUBOFFS": int(number[0]), "CHAN_BW": -10.0}
    head = fits.PrimaryHDU()
    head.header.update(OBS_MODE="SEARCH", SRC_NAME="J0000+0000", TELESCOP="GBT", STT_IMJD=60000, STT_SMJD=100)
    head.header.update(STT_OFFS=0.25)
    fits.HDUList([head, table("SUBINT", columns, **keys | changes)]).writeto(path)
    return path


def polyco_entry(mjd, phase, spin, terms, span=1, name="0000+0000", dm=0.0, frequency=1500.0, site="1"):
    """An entry in tempo's columns. `mjd` and `phase` are text, to keep their digits."""
    lines = [
        f"{name:10} 25-Feb-23{120000.0:11.2f}{mjd:>20}{dm:21.6f} -0.123-10.000",
        f"{phase:>20}{spin:18.12f}{site:>5}{span:5}{len(terms):5}{frequency:10.3f}",
    ]
    lines += ["".join(f"{term:25.17E}" for term in terms[at : at + 3]) for at in range(0, len(terms), 3)]
    return "\n".join(lines[:2] + [line.replace("E", "D") for line in lines[2:]]) + "\n"


def new_polyco_entry(mjd, phase, spin, terms, span=1, dm=0.0, frequency=1500.0, site="1"):
    """The same as an entry of tempo2's newpolyco.dat."""
    first = ["0000+0000", "25-Feb-23", "120000.00", mjd, f"{dm:.10f}", "-0.1230000", "-10.000"]
    second = [phase, f"{spin:.20f}", site, span, len(terms), f"{frequency:.3f}", "0.000000 0.00000"]
    lines = ["TEMPO2: POLYCO TEMPO1 emulation", *first, *second, *(f"{term:.30e}" for term in terms)]
    return "".join(f"{line}\n" for line in lines)


def chebyshev_predictor(spin, dm=0.0, site="gbt", constant=600000000003):
    """A steady pulsar from MJD 60000.45 to 60000.55 and 1400 to 1600 MHz, in two segments."""
    lines = ["ChebyModelSet 2 segments"]
    for index, times in enumerate(["60000.45 60000.5", "60000.5 60000.55"]):
        lines += ["ChebyModel BEGIN", "PSRNAME J0000+0000", f"SITENAME {site}", f"TIME_RANGE {times}"]
        lines += ["FREQ_RANGE 1400 1600", f"DISPERSION_CONSTANT {-dm * spin / 2.41e-4}"]
        lines += ["NCOEFF_TIME 2", "NCOEFF_FREQ 2", f"COEFFS {constant + 4 * 4320 * spin * index} 0"]
        lines += [f"COEFFS {4320 * spin} 0", "ChebyModel END"]
    return "\n".join(lines) + "\n"


def pulsar(channels=8, dm=0.0, noise=0.05, turns=40, seed=0, top=1500.0):
    """(time, channel) samples of 1 ms, in channels 10 MHz apart.

    The pulses have height 1 and period 0.128 s, and at 1500 MHz they peak at phase 0.4.
    """
    time = (np.arange(128 * turns)[:, None] + 0.5) * 1e-3 - delay(dm, top - 10.0 * np.arange(channels), 1500)
    phase = (time / 0.128 + 0.1) % 1 - 0.5
    return np.exp(-0.5 * (phase / 0.02) ** 2) + np.random.default_rng(seed).normal(0, noise, phase.shape)


def unfolded(path, bins=32, **options):
    """The (time, channel) samples, from a fold with one in each bin."""
    cube = values(fastjit.open(path, period=bins * 1e-3, bins=bins, dm=0, **options))[:, 0]
    return cube.swapaxes(1, 2).reshape(-1, cube.shape[1])
