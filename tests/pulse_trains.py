"""Small trains of pulses with known variability, made without the project's own simulator."""

import numpy as np

PHASE = np.arange(128) / 128
CENTRES, WIDTHS, HEIGHTS = np.array([[0.5, 0.56, 0.43], [0.02, 0.015, 0.018], [1, 0.6, 0.4]])


def chain(rng, transition, rows):
    """The states of a Markov chain in equilibrium."""
    edges = np.cumsum(transition, axis=1)[:, :-1]
    states = [np.searchsorted(np.linalg.matrix_power(transition, 1 << 16)[0].cumsum()[:-1], rng.random())]
    for draw in rng.random(rows - 1):
        states.append(edges[states[-1]].searchsorted(draw))
    return np.array(states)


def emitting(rng, rows, null_fraction, null_length):
    """1 for a pulse and 0 for a null."""
    leave = 1 / null_length
    enter = leave * null_fraction / (1 - null_fraction)
    return chain(rng, np.array([[1 - leave, leave], [enter, 1 - enter]]), rows)


def scintillation(rng, rows, time_scale):
    """An exponentially distributed gain that varies smoothly."""
    field = rng.standard_normal(4 * rows) + 1j * rng.standard_normal(4 * rows)
    gain = abs(np.fft.ifft(field * np.exp(-((np.pi * np.fft.fftfreq(4 * rows) * time_scale) ** 2)))[:rows]) ** 2
    return gain / gain.mean()


def pulses(rng, rows, snr, m=0.0, f=0.0, memory=0.0, heights=HEIGHTS, gain=1.0, drift=None):
    """(row, bin) profiles in unit noise, whose mean has this matched-filter S/N before the `gain`.

    `memory` is the jitter's correlation from pulse to pulse, and `drift` is (P3, P2).
    """
    draws = rng.standard_normal((rows, 2, 3))
    for row in range(1, rows if memory else 0):
        draws[row] = memory * draws[row - 1] + np.sqrt(1 - memory**2) * draws[row]
    amplitudes = np.exp(np.sqrt(np.log1p(m**2)) * draws[:, 0]) * heights
    offsets = (PHASE - CENTRES[:, None]) / WIDTHS[:, None] - f * draws[:, 1, :, None]
    profiles = np.einsum("rc,rcb->rb", amplitudes, np.exp(-0.5 * offsets**2))
    if drift:
        profiles *= 1 + np.cos(2 * np.pi * (PHASE / drift[1] - np.arange(rows)[:, None] / drift[0]))
    profiles *= np.reshape(gain, (-1, 1)) * snr / (profiles.mean(axis=0).std() * np.sqrt(len(PHASE)))
    return (profiles + rng.standard_normal(profiles.shape)).astype(np.float32)
