import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from napari_smre.imaging.fitting import least_squares


@given(st.integers(0, 999), st.floats(0.2, 3), st.floats(-1, 1))
def test_a_bounded_decay_is_fitted_as_scipy_fits_it(seed, rate, floor):
    times = np.linspace(0, 5, 40)
    values = 4 * np.exp(-rate * times) + floor + np.random.default_rng(seed).normal(0, 0.05, 40)

    def misfit(point):
        decay = np.exp(-point[1] * times)
        jacobian = np.column_stack([decay, -point[0] * times * decay, np.ones(40)])
        return point[0] * decay + point[2] - values, jacobian

    start, bounds = [1, 1, 0.5], ([-np.inf, 0.5, 0], [np.inf, 2, np.inf])
    expected = optimize.least_squares(lambda p: misfit(p)[0], start, bounds=bounds, ftol=1e-13).x
    np.testing.assert_allclose(least_squares(misfit, start, *bounds), expected, atol=1e-4)
