"""Small simulations in plain NumPy, which share no code with fastjit's own, and checks of error bars.

Phases are in cycles. A jitter is the limit of σ_τ √N for long averages of N rows, without noise or scintillation.
"""

from dataclasses import dataclass

import numpy as np
import scipy.signal

#: (phase, width, height) of each component
ONE = [(0.5, 0.02, 1.0)]
PAIR = [(0.47, 0.0425, 1.0), (0.53, 0.0425, 1.0)]
THREE = [(0.46, 0.012, 0.7), (0.5, 0.018, 1.0), (0.55, 0.015, 0.5)]
EXAMPLE = [(0.47, 0.06 / 2.3548, 1.0), (0.53, 0.05 / 2.3548, 0.4)]  # the paper's, for shape correction

#: The bins and the three components of `pulse_train`
PHASE = np.arange(128) / 128
CENTRES = np.array([0.5, 0.56, 0.43])
WIDTHS = np.array([0.02, 0.015, 0.018])
HEIGHTS = np.array([1, 0.6, 0.4])


# Shapes and random processes


def bump(bins, centre, width):
    """(..., bin) Gaussians of height 1 and this rms width, for centres of shape (...)."""
    offset = np.arange(bins) / bins - np.asarray(centre)[..., None]
    nearest = (offset + 0.5) % 1 - 0.5
    return np.exp(-0.5 * (nearest / width) ** 2)


def log_normal(deviates, m):
    """Factors of mean 1 and rms m, from unit normal deviates."""
    spread = np.sqrt(np.log1p(m * m))
    return np.exp(spread * deviates - spread**2 / 2)


def chain(rng, transition, rows):
    """The states of a Markov chain in equilibrium."""
    equilibrium = np.linalg.matrix_power(transition, 1 << 16)[0]
    states = [np.searchsorted(equilibrium.cumsum()[:-1], rng.random())]
    edges = np.cumsum(transition, axis=1)[:, :-1]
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
    padded = 4 * rows  # so that the end does not join the start
    spectrum = rng.standard_normal(padded) + 1j * rng.standard_normal(padded)
    spectrum *= np.exp(-((np.pi * np.fft.fftfreq(padded) * time_scale) ** 2))
    gain = abs(np.fft.ifft(spectrum)[:rows]) ** 2
    return gain / gain.mean()


def scintles(rng, rows, frequency, scintle_rows, scintle_mhz):
    """(row, channel) gains with an exponential distribution and a mean of 1. Their ACF is 1 / e at these scales."""

    def smoothing(places, scale):
        nodes = np.arange(places.min() - 3 * scale, places.max() + 3 * scale, scale / 2)
        return np.exp(-(((places[:, None] - nodes) / scale) ** 2))

    in_time = smoothing(np.arange(rows), scintle_rows)
    in_frequency = smoothing(frequency, scintle_mhz)
    real, imaginary = rng.normal(size=(2, in_time.shape[1], in_frequency.shape[1]))
    gain = abs(in_time @ (real + 1j * imaginary) @ in_frequency.T) ** 2
    return gain / gain.mean()


# Ordinary pulsars


def pulses(rng, parts, count, bins=128, *, m=0.0, f=0.0, noise=0.0, shift=0.0, memory=0.0, average=1):
    """(count, bins) means of `average` pulses. `memory` is the correlation of each deviate with the last."""

    def deviates():
        values = rng.normal(size=count * average)
        return scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], values).reshape(count, average)

    total = rng.normal(0, noise, (count, bins))
    for phase, width, height in parts:
        amplitude = height * log_normal(deviates(), m)
        centre = phase + f * width * deviates() + np.reshape(shift, (-1, 1))
        total += (amplitude[..., None] * bump(bins, centre, width)).mean(axis=1)
    return total


def pulse_train(rng, rows, snr, m=0.0, f=0.0, memory=0.0, heights=HEIGHTS, gain=1.0, drift=None):
    """(row, bin) profiles of three components in unit noise, whose mean has this matched-filter S/N before the `gain`.

    `memory` is the jitter's correlation from pulse to pulse, and `drift` is (P3, P2).
    """
    draws = rng.standard_normal((rows, 2, 3))
    for row in range(1, rows if memory else 0):
        draws[row] = memory * draws[row - 1] + np.sqrt(1 - memory**2) * draws[row]
    amplitudes = np.exp(np.sqrt(np.log1p(m**2)) * draws[:, 0]) * heights
    offsets = (PHASE - CENTRES[:, None]) / WIDTHS[:, None] - f * draws[:, 1, :, None]
    profiles = np.einsum("rc,rcb->rb", amplitudes, np.exp(-0.5 * offsets**2))
    if drift:
        p3, p2 = drift
        profiles *= 1 + np.cos(2 * np.pi * (PHASE / p2 - np.arange(rows)[:, None] / p3))
    signal = profiles.mean(axis=0).std() * np.sqrt(len(PHASE))
    profiles *= np.reshape(gain, (-1, 1)) * snr / signal
    return (profiles + rng.standard_normal(profiles.shape)).astype(np.float32)


# Awkward pulsars, each with its truth


@dataclass(frozen=True)
class Pulsar:
    profiles: np.ndarray  #: (row, bin), or (row, channel, bin)
    jitter: float  #: of one row


@dataclass(frozen=True)
class WideBand(Pulsar):
    """Its `jitter` is that at `WIDE_BAND_CENTRE`."""

    frequency: np.ndarray  #: (channel,) MHz
    channel_jitter: np.ndarray  #: (channel,)
    portrait: np.ndarray  #: (channel, bin), the mean without scintillation
    gain: np.ndarray  #: (row, channel), from scintillation


@dataclass(frozen=True)
class Drifter(Pulsar):
    p3_track: np.ndarray  #: (row,), P3 in pulses at each row
    mean_profile: np.ndarray  #: (bin,), without the trace of the pattern that the rows' own mean keeps


@dataclass(frozen=True)
class Rippled(Pulsar):
    ripple: np.ndarray  #: (bin,), which was added to every profile


@dataclass(frozen=True)
class Interrupted(Pulsar):
    dropped: np.ndarray  #: (row,), whether it lies in a dropout


WIDE_BAND_CENTRE = 1300.0  # MHz


def evolving_portrait(frequency, bins, shift=0.0):
    """(..., channel, bin) profiles, made later by a `shift` that broadcasts to (..., channel).

    Towards low frequencies the core widens and outshines its outriders, and they move apart.
    """
    ratio = frequency / WIDE_BAND_CENTRE
    column = ratio[:, None]
    core = column**-1.0 * bump(bins, np.full(len(ratio), 0.5) + shift, 0.012 * column**-0.3)
    leading = 0.35 * column**0.8 * bump(bins, 0.5 - 0.05 * ratio**-0.3 + shift, 0.02)
    trailing = 0.25 * column**-0.3 * bump(bins, 0.5 + 0.07 * ratio**-0.3 + shift, 0.03)
    return core + leading + trailing


def wide_band(rng, rows=360, channels=16, bins=256, *, jitter=1.5e-4, index=0.0, scintle=(150, 250), noise=0.004):
    """An evolving profile from 900 to 1700 MHz, whose rows move bodily by jitter · (frequency / centre)^index.

    `scintle` is the size of a scintle in rows and MHz, or None for a steady band. The default jitter suits
    subintegrations; for single pulses give about 0.004, and more noise.
    """
    frequency = 900 + 800 * (np.arange(channels) + 0.5) / channels
    channel_jitter = jitter * (frequency / WIDE_BAND_CENTRE) ** index
    shift = rng.normal(size=(rows, 1)) * channel_jitter
    gain = scintles(rng, rows, frequency, *scintle) if scintle else np.ones((rows, channels))
    profiles = gain[..., None] * evolving_portrait(frequency, bins, shift)
    profiles += rng.normal(0, noise, profiles.shape)

    mean_spectrum = np.fft.rfft(evolving_portrait(frequency, bins))
    harmonic = np.arange(mean_spectrum.shape[1])
    mean_spectrum *= np.exp(-2 * (np.pi * harmonic * channel_jitter[:, None]) ** 2)
    portrait = np.fft.irfft(mean_spectrum, bins)
    return WideBand(profiles, jitter, frequency, channel_jitter, portrait, gain)


def wobbling(rng, rows, bins=128, *, p3=12.0, memory=0.85, kick=0.001, white=0.002, noise=0.03):
    """One component whose phase rings with a period of P3, keeping `memory` of its swing from pulse to pulse.

    A random `kick` drives it at each pulse, and `white` jitter is added. The truth is of first order in the
    swing over the width, which is right to 1% for the defaults.
    """
    recursion = [1, -2 * memory * np.cos(2 * np.pi / p3), memory**2]
    settling = int(20 / (1 - memory))
    wobble = scipy.signal.lfilter([kick], recursion, rng.normal(size=settling + rows))[settling:]
    centre = 0.5 + wobble + rng.normal(0, white, rows)
    profiles = bump(bins, centre, 0.02) + rng.normal(0, noise, (rows, bins))
    return Pulsar(profiles, float(np.hypot(kick / sum(recursion), white)))


def sawtooth(rng, rows, bins=128, *, p3=20.3, m=0.3, noise=0.15):
    """One subpulse that crosses a window of 0.06 cycles, later and later, every P3 pulses."""

    def shapes(turns):
        return bump(bins, 0.47 + 0.06 * (turns % 1), 0.01)

    return _drifter(rng, shapes, np.full(rows, float(p3)), m, noise)


def wandering_drifter(rng, rows, bins=128, *, p3=35.0, p2=-0.04, wander=0.2, wander_rows=370, m=0.3, noise=0.3):
    """Subpulses P2 apart, whose rate 1 / P3 swings by the fraction `wander` every `wander_rows`.

    P2 is positive if they come later and later. Subpulses this narrow hardly move the TOA, so the jitter is tiny.
    """

    def shapes(turns):
        bands = np.cos(np.pi * (np.arange(bins) / bins / p2 - turns[:, None])) ** 4
        return bands * bump(bins, 0.5, 0.035)

    swing = np.sin(2 * np.pi * (np.arange(rows) / wander_rows + rng.random()))
    return _drifter(rng, shapes, p3 / (1 + wander * swing), m, noise)


def _drifter(rng, shapes, p3_track, m, noise):
    """Pulses that run through the (turn, bin) `shapes(turns)` once in P3, each with a random height.

    The pattern itself cancels in a long average, so the jitter is what the heights make of its TOAs.
    """
    turns = rng.random() + np.cumsum(1 / p3_track)
    profiles = log_normal(rng.normal(size=(len(turns), 1)), m) * shapes(turns)
    profiles += rng.normal(0, noise, profiles.shape)
    cycle = shapes((np.arange(512) + 0.5) / 512)
    mean_profile = cycle.mean(axis=0)
    jitter = m * first_order_toas(cycle, mean_profile).std()
    return Drifter(profiles, float(jitter), p3_track, mean_profile)


def in_step_ripple(rng, rows, channels=4, bins=128, *, cycles=25, amplitude=0.3, noise=0.1):
    """(row, channel, bin) profiles with a ripple of a whole number of `cycles` in a turn, which never averages away."""
    plain = _plain(rng, rows, bins)
    ripple = amplitude * np.cos(2 * np.pi * (cycles * np.arange(bins) / bins + rng.random()))
    profiles = (plain.profiles + ripple)[:, None] + rng.normal(0, noise, (rows, channels, bins))
    return Rippled(profiles, plain.jitter, ripple)


def dropouts(rng, rows, bins=128, *, every=128, length=4, gain=0.1, baseline=5.0, noise=0.1):
    """A pulsar without nulls, whose receiver's gain falls for `length` rows in `every`, with the baseline and noise."""
    plain = _plain(rng, rows, bins)
    dropped = (np.arange(rows) + rng.integers(every)) % every < length
    profiles = plain.profiles + rng.normal(baseline, noise, (rows, bins))
    profiles[dropped] *= gain
    return Interrupted(profiles, plain.jitter, dropped)


def undersampled(rng, samples, *, samples_per_turn=22.6536, width_samples=0.45, height=10.0):
    """A (sample,) time series, in unit noise, of a pulsar at phase 0.5 whose rms width is under a sample.

    The pulsar is steady: it has no jitter, P3 or P2. Only the beat of its period with the samples changes its look.
    """
    within_sample = (np.arange(16) + 0.5) / 16
    time = np.arange(samples)[:, None] + within_sample
    from_peak = time % samples_per_turn - samples_per_turn / 2
    return height * np.exp(-0.5 * (from_peak / width_samples) ** 2).mean(axis=1) + rng.normal(size=samples)


def _plain(rng, rows, bins):
    """Independent pulses of one component, without noise."""
    m = 0.5
    f = 0.3
    ((_, width, _),) = ONE
    # The mean of z² exp(−2a z²) over the unit deviate z gives the exact variance of one Gaussian's first-order TOA.
    broadening = (1 + f**2) ** 3 / ((1 + f**2 / 2) * (1 + 3 * f**2 / 2)) ** 1.5
    jitter = f * width * np.sqrt((1 + m**2) * broadening)
    return Pulsar(pulses(rng, ONE, rows, bins, m=m, f=f), float(jitter))


def first_order_toas(profiles, template):
    """The (...) projections of (..., bin) profiles on the template's slope. Their mean is the TOA of a long sum."""
    harmonic = np.arange(len(template) // 2 + 1)
    slope = np.fft.irfft(2j * np.pi * harmonic * np.fft.rfft(template), len(template))
    return -profiles @ slope / (slope @ slope)


# Checks of error bars


def pulls(estimates, truth):
    """How many of its own σ each estimate lies above the truth."""
    return np.array([(estimate.value - truth) / estimate.error for estimate in estimates])


def assert_calibrated(values):
    """Pulls have no bias beyond a third of σ, and 68% lie within 1, both to within 3σ of chance."""
    values = np.ravel(values)
    chance = 3 / np.sqrt(len(values))
    assert abs(values.mean()) < 1 / 3 + chance, values.mean()
    covered = np.mean(abs(values) < 1)
    binomial_rms = 0.465  # √(0.683 · 0.317)
    assert abs(covered - 0.683) < 0.02 + binomial_rms * chance, covered
