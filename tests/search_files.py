"""Search-mode files and polycos, written with no code of fastjit's."""

import struct

import numpy as np
from archives import table
from astropy.io import fits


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


def write_presto(path, samples, pairs=(), barycentred=0):
    lines = {
        "Data file name without suffix": path.stem,
        "Telescope used": "Parkes",
        "Instrument used": "Unknown",
        "Object being observed": "J0000+0000",
        "Epoch of observation (MJD)": "60000.123456789012345",
        "Barycentered?           (1 yes, 0 no)": barycentred,
        "Number of bins in the time series": len(samples),
        "Width of each time series bin (sec)": 0.001,
        "Any breaks in the data? (1 yes, 0 no)": int(bool(pairs)),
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


def write_search_psrfits(path, samples, bits=8, number=None, scale=1.0, offset=0.0, weight=1.0, **changes):
    """Write (row, time, polarisation, channel) samples."""
    rows, length, products, channels = samples.shape
    number = np.arange(rows) if number is None else np.asarray(number)
    data = np.array([np.frombuffer(packed(row, bits, True, ">"), "u1") for row in samples])
    form = {16: "I", 32: "E"}.get(bits, "B")
    data = data.view({"I": ">i2", "E": ">f4", "B": "u1"}[form])
    columns = {
        "TSUBINT": ("D", np.full(rows, length * 1e-3)),
        "OFFS_SUB": ("D", (number + 0.5) * length * 1e-3),
        "DAT_FREQ": (f"{channels}D", np.tile(1500.0 - 10 * np.arange(channels), (rows, 1))),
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


def polyco_entry(mjd, phase, spin, terms, span=1, name="0000+0000", dm=0.0, frequency=1500.0):
    """An entry in tempo's columns. `mjd` and `phase` are text, to keep their digits."""
    lines = [
        f"{name:10} 25-Feb-23{120000.0:11.2f}{mjd:>20}{dm:21.6f} -0.123-10.000",
        f"{phase:>20}{spin:18.12f}{'1':>5}{span:5}{len(terms):5}{frequency:10.3f}",
    ]
    lines += ["".join(f"{term:25.17E}" for term in terms[at : at + 3]) for at in range(0, len(terms), 3)]
    return "\n".join(lines[:2] + [line.replace("E", "D") for line in lines[2:]]) + "\n"
