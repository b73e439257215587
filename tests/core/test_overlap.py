import naive
import numpy as np
import pytest

from nipype_cba.core import overlap
from nipype_cba.core.domain import Domain
from nipype_cba.core.inference.smoothness import Roughness
from nipype_cba.core.simulate.fields import smooth_noise


def measures(first, second, fraction):
    domain = Domain.from_mask(np.ones(np.shape(first) if np.ndim(first) == 3 else (len(first), 1, 1), bool))
    return overlap.measures(
        *(overlap.RankedMap(np.ravel(values), domain, [fraction]) for values in (first, second))
    )[0]


def test_a_case_worked_on_paper():
    # The top halves are {0, 1, 2, 3, 7} and {1, 2, 3, 5, 9}, and weigh 20 and 16.
    first, second = [2, 3, 4, 5, 0, 0, 0, 6, 0, 0], [0, 1, 3, 2, 0, 4, 0, 0, 0, 6]
    np.testing.assert_allclose(
        measures(first, second, 0.5), [0.5, 18 / 36, 14 / 20, 6 / 16, (0.7 + 0.375) / 2]
    )


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("fraction", [0.2, 0.05])
def test_measures_equal_the_naive_ones_in_any_voxel_order(fraction, rounded):
    a, b = smooth_noise(np.random.default_rng(0), 2, (14, 13, 12), 1)
    a, b = (np.round(4 * a), np.round(3 * (a + b))) if rounded else (a, a + b)
    np.testing.assert_allclose(measures(a, b, fraction), naive.overlap(a, b, fraction), rtol=1e-5)
    np.testing.assert_allclose(measures(a[::-1].T, b[::-1].T, fraction), measures(a, b, fraction))
    np.testing.assert_allclose(measures(a, a, fraction), 1)


def test_undefined_measures_are_nan():
    assert np.isnan(measures([3, 2, 0, 0], [0, 0, 2, 3], 0.5)).tolist() == [True, False, False, False, False]
    assert np.isnan(measures([3, 2, -1, -5], [4, 2, 1, 0], 0.75)).tolist() == [False, True, True, True, True]
    assert np.isnan(measures([3, 0, 0, 0], [4, 3, 2, 1], 0.75)).all()


def test_a_maps_own_kernel_is_recovered():
    domain, sigmas = (
        Domain.from_mask(np.ones((40, 40, 40), bool), np.diag([2, 2, 2, 1])),
        np.array([0.5, 1, 2]),
    )
    values = smooth_noise(np.random.default_rng(0), 1, (40, 40, 40), sigmas).ravel()
    np.testing.assert_allclose(
        overlap.map_smoothness(values, Roughness(domain), domain)[:3], 2 * 2.3548 * sigmas, rtol=0.06
    )
