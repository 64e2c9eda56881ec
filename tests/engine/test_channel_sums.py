"""What the pass gathers of each channel, against plain NumPy."""

import numpy as np
import pytest

from fastjit.engine.channel_sums import LEVEL_STEP, ChannelGatherer, ChannelWindow
from fastjit.engine.scrunching import Scruncher


@pytest.mark.parametrize("dtype", ["i2", "f4", "f8"])
@pytest.mark.parametrize(("bins", "firsts", "lengths"), [(45, (40, 9), (14, 31)), (256, (200, 90), (101, 32))])
def test_gathering_matches_reference(dtype, bins, firsts, lengths):
    rng = np.random.default_rng(0)
    raw = rng.normal(5000, 100, (21, 5, bins)).astype(dtype)
    scale = rng.uniform(0.5, 2, (21, 5))
    offset = rng.normal(size=(21, 5))
    weight = rng.choice([0.5, 1], (21, 5))
    weight[:, 2] = weight[4] = 0
    delay = rng.uniform(-9, 9, (21, 5))
    part = 3 + np.arange(21) // 8

    gatherer = ChannelGatherer(ChannelWindow(firsts, lengths, 16), bins, delay, part)
    scruncher = Scruncher(bins, weight, delay, np.zeros(21), np.zeros(21, int), None, None, gatherer)
    for slab in ((slice(0, 16), slice(0, 3)), (slice(0, 16), slice(3, 5)), (slice(16, 21), slice(0, 5))):
        scruncher.add(*slab, raw[slab], scale[slab])
    found = scruncher.finish(offset)

    values = raw * scale[..., None] + offset[..., None]
    live = weight.any(axis=1)
    level = np.average(values.mean(axis=2)[live], axis=1, weights=weight[live])
    np.testing.assert_allclose(found.row_level[live], level, rtol=1e-6)

    chosen = np.concatenate([first + np.arange(length) for first, length in zip(firsts, lengths, strict=True)])
    window = np.take_along_axis(values, (chosen + np.rint(delay * bins).astype(int)[..., None]) % bins, axis=2)
    window = (window - window[..., :1]) * (weight > 0)[..., None]
    assert found.window_parts.tolist() == [3, 4, 5]
    np.testing.assert_allclose(found.window_total, np.add.reduceat(window, [0, 8, 16]), atol=0.01)
    np.testing.assert_array_equal(found.window_rows, np.add.reduceat(weight > 0, [0, 8, 16], dtype=int))

    steps = np.log(window[live][:, [0, 1, 3, 4], : lengths[0]].var(axis=2)) / LEVEL_STEP
    cells = np.rint(steps - np.sort(steps, axis=1)[:, 1:2]).astype(int) + 32
    expected = [np.bincount(column, minlength=64) for column in cells.T]
    np.testing.assert_array_equal(found.window_levels, np.insert(expected, 2, 0, axis=0))
