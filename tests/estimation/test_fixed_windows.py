import numpy as np

from parallel_ais.estimation.placement import fixed_windows


def test_fixed_windows_are_the_papers_differences_of_sigmoids():
    q, windows = np.linspace(0, 1, 101), fixed_windows("linear", 10, 100.0, 2.5)
    steps = 1 / (1 + np.exp(-100 * (q - np.linspace(0, 1, 11)[:, None])))
    ours = np.exp(windows.log_values(q))[1:-1] * (1 - np.exp(-10))
    np.testing.assert_allclose(ours, -np.diff(steps, axis=0)[1:-1], atol=1e-12)
    widths = np.diff(fixed_windows("geometric", 6, 100.0, 2.5).knots)
    np.testing.assert_allclose(widths / widths.min(), [2.25, 1.5, 1, 1, 1.5, 2.25])
