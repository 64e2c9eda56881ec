"""`convert` beside `cp`, for one large PSRFITS file and for a file per pulse, from a cold cache.

    python bench/convert.py FOLDER [--pulses N] [--channels N]

Both are timed until their output is on the disk, and also without waiting for that.
"""

import argparse
import io
import os
import shutil
from pathlib import Path

import numpy as np
from astropy.io import fits
from measure import FASTJIT, evict, interleave, report, run

BINS, PERIOD = 2048, 0.0893


def archive(channels: int, rows: int) -> tuple[bytes, np.ndarray]:
    """The headers of a file of this many rows, with a POLYCO table, and one row to repeat."""
    primary = fits.PrimaryHDU()
    primary.header.update(
        HDRVER="6.9", OBS_MODE="PSR", SRC_NAME="J0835-4510", OBSFREQ=2820.0, STT_IMJD=57532, STT_SMJD=0
    )
    primary.header.update({f"UNUSED{index}": index for index in range(60)})  # as long as a real header
    history = np.array([(1, BINS, BINS, 67.97)], [("DEDISP", "i2"), ("NBIN", "i2"), ("NBIN_PRD", "i2"), ("DM", "f8")])
    fields = [
        ("NSPAN", "i2"),
        ("NCOEF", "i2"),
        ("NPBLK", "i2"),
        ("REF_MJD", "f8"),
        ("REF_PHS", "f8"),
        ("REF_F0", "f8"),
        ("COEFF", "f8", 15),
    ]
    polyco = np.array([(960, 12, 1, 57532.0, 0.0, 1 / PERIOD, np.zeros(15))], fields)
    labels = [(name, ">f4", channels) for name in ("DAT_WTS", "DAT_OFFS", "DAT_SCL")]
    row = np.ones(
        1,
        [
            ("TSUBINT", ">f8"),
            ("OFFS_SUB", ">f8"),
            ("DAT_FREQ", ">f8", channels),
            *labels,
            ("DATA", ">i2", channels * BINS),
        ],
    )
    row["TSUBINT"], row["DAT_FREQ"] = PERIOD, np.linspace(2620, 3020, channels)
    row["DATA"] = np.random.default_rng(0).integers(-16000, 16000, channels * BINS)
    subint = fits.BinTableHDU(row.copy(), name="SUBINT").header
    subint.update(
        NAXIS2=rows, NPOL=1, NCHAN=channels, NBIN=BINS, CHAN_BW=400 / channels, POL_TYPE="INTEN", EPOCHS="VALID"
    )
    head = io.BytesIO()
    fits.HDUList([primary, fits.BinTableHDU(history, name="HISTORY"), fits.BinTableHDU(polyco, name="POLYCO")]).writeto(
        head
    )
    return head.getvalue() + subint.tostring().encode(), row


def write_files(folder: Path, pulses: int, channels: int, rows: int) -> None:
    folder.mkdir(parents=True)
    head, row = archive(channels, rows)
    for first in range(0, pulses, rows):
        with (folder / f"pulse_{first}.ar").open("wb") as file:
            file.write(head)
            for pulse in range(first, first + rows):
                row["OFFS_SUB"] = pulse * PERIOD
                file.write(row.data)
            file.write(bytes(-file.tell() % 2880))


def compare(source: Path, output: Path, rounds: int) -> None:
    def prepare() -> None:
        shutil.rmtree(output, ignore_errors=True)
        evict(source)

    commands = {
        "cp": ["cp", "-r", "--reflink=never", source, output],
        "convert": [*FASTJIT, "convert", source, "-o", output, "--quiet"],
    }
    jobs = {name: lambda command=command: run(*command) for name, command in commands.items()}
    report(interleave(jobs, rounds, prepare), "cp")
    synced = {f"{name} + sync": lambda job=job: (job(), os.sync()) for name, job in jobs.items()}
    report(interleave(synced, rounds, prepare), "cp + sync")
    shutil.rmtree(output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pulses", type=int, default=18000)
    parser.add_argument("--channels", type=int, default=128)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    source = options.folder / "psrfits"
    for rows in (options.pulses, 1):
        write_files(source, options.pulses, options.channels, rows)
        print(
            f"{options.pulses // rows} files, {options.pulses * options.channels * BINS * 2 / 1e9:.1f} GB", flush=True
        )
        compare(source, options.folder / "copy", options.rounds)
        shutil.rmtree(source)


if __name__ == "__main__":
    main()
