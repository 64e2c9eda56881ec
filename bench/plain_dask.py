"""`analyze --per-channel` beside the same analysis in plain Dask and SciPy, from the page cache.

    python bench/plain_dask.py FOLDER

The rival is given the template and the drift, computes no error bars and saves nothing.
"""

import argparse
from pathlib import Path

import dask
import dask.array
import numpy as np
import scipy.fft
import scipy.linalg
from baseline import matched_filter, scipy_toas, spectra_toas
from measure import interleave, report
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import fastjit

PULSES, GROUP, SUBBANDS, HARMONICS = 1728, 36, 24, 256


def reduce_group(samples: NDArray, scale: NDArray, drift: NDArray, template: NDArray) -> tuple[NDArray, ...]:
    """One group's channel TOAs, channel power spectra, band sums and subband TOAs."""
    matched, channels = matched_filter(template, HARMONICS), samples.shape[1]
    edges = -(-np.arange(SUBBANDS) * channels // SUBBANDS)
    toas, band, power, subbands = [], [], 0, 0
    for pulse, gains, shift in zip(samples, scale.astype(np.float32), drift, strict=True):
        spectra = scipy.fft.rfft(pulse * gains[:, None])
        toas.append(spectra_toas(spectra, matched, HARMONICS) - shift)
        power = power + (spectra.real**2 + spectra.imag**2).astype(np.float64)
        summed = np.add.reduceat(spectra, edges) * np.exp(2j * np.pi * shift * np.arange(spectra.shape[1]))
        subbands = subbands + summed
        band.append(scipy.fft.irfft(summed.sum(axis=0)) / channels)
    return np.array(toas), power, np.array(band), spectra_toas(subbands, matched, HARMONICS)


def plain(store: Path, template: NDArray, drift: NDArray) -> dict[str, NDArray]:
    samples = dask.array.from_zarr(store, "samples").rechunk((GROUP, -1, -1)).to_delayed().ravel()
    scale = dask.array.from_zarr(store, "scale").compute().reshape(len(samples), GROUP, -1)
    tasks = [
        dask.delayed(reduce_group)(*group, template)
        for group in zip(samples, scale, drift.reshape(-1, GROUP), strict=True)
    ]
    toas, power, band, subband_toas = zip(*dask.compute(*tasks, num_workers=2), strict=True)
    band = np.concatenate(band)
    residuals = band - np.outer(band @ template / (template @ template), template)
    return {
        "toa": scipy_toas(band, template, HARMONICS),
        "acf": scipy.fft.irfft(np.mean(abs(scipy.fft.rfft(band)) ** 2, axis=0)),
        "channel_acf": scipy.fft.irfft(sum(power)),
        "channel_correlation": np.corrcoef((np.concatenate(toas).T + 0.5) % 1),
        "subband_correlation": np.corrcoef((np.transpose(subband_toas) + 0.5) % 1),
        "pca": scipy.linalg.eigh(np.cov(residuals.T), subset_by_index=(2032, 2047))[1],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    store = parser.parse_args().folder / "small-vela.zarr"
    observation = fastjit.simulate("vela", store, pulses=PULSES, overwrite=True)
    results = fastjit.analyze(observation, per_channel=True)
    template, summary = results["template"].values, results.summary
    drift = summary["drift_per_pulse"]["value"] * (observation.rows.pulse_number - summary["drift_pivot"])
    threadpool_limits(1)
    np.ones(31 * 2**20, np.uint8)  # as in kernels.py
    rival = plain(store, template, drift)["subband_correlation"]
    np.testing.assert_allclose(rival[5:20, 5:20], results["subband_correlation"][5:20, 5:20], atol=1e-3)
    jobs = {
        "fastjit": lambda: fastjit.analyze(store, per_channel=True, threads=2),
        "Dask and SciPy": lambda: plain(store, template, drift),
    }
    report(interleave(jobs, 3), "fastjit")


if __name__ == "__main__":
    main()
