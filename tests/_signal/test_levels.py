import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.ndimage import median_filter

from mne_ae_denoise._signal.levels import _running_median


@pytest.mark.parametrize("size", [3, 10, 21])
@pytest.mark.parametrize("shape", [(40,), (11, 4), (40, 4, 3)])
def test_the_running_median_is_scipys(shape, size):
    x = np.random.default_rng(0).standard_normal(shape)
    assert_array_equal(_running_median(x, size), median_filter(x, size, axes=0))
