import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from atypica.errors import InputError
from atypica.nodes.spectra import features


def box_brain():
    brain = np.zeros((10, 20, 40))
    brain[:4, 5:10, 10:16] = 70
    brain[1, 6, 11] = 100
    return brain


def test_a_box_in_grid_units_and_millimetres():
    relative = features.relative_intensity(box_brain())
    grid = features.measure(relative)[0].set_index("theta")
    assert list(grid.index) == [float(f"0.{step}") for step in range(60, 81)]
    assert list(grid["n_voxels"]) == [120] * 11 + [1] * 10  # 70 / 100 passes theta = 0.70.
    assert grid.loc[0.7, "volume"] == pytest.approx(0.4 * 0.25 * 0.15)
    assert grid.loc[0.7, "surface_area"] == pytest.approx(2 * (0.4 * 0.25 + 0.4 * 0.15 + 0.25 * 0.15))
    millimetres = features.measure(relative, (1, 2, 3))[0].iloc[0]
    assert millimetres["volume"] == pytest.approx(4 * 10 * 18)
    assert millimetres["surface_area"] == pytest.approx(2 * (4 * 10 + 4 * 18 + 10 * 18))


@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32 - 1), st.permutations([0, 1, 2]), st.floats(1e-3, 1e3))
def test_features_ignore_axis_order_flips_and_gain(seed, axes, gain):
    brain = np.random.default_rng(seed).random((5, 7, 9))
    turned = gain * brain.transpose(axes)[::-1]
    first, second = (
        features.measure(features.relative_intensity(image), thetas=(0.6, 0.8))[0].select_dtypes("number")
        for image in (brain, turned)
    )
    np.testing.assert_allclose(first, second)


def test_a_hot_voxel_is_reported_and_a_percentile_ignores_it():
    brain = box_brain()
    brain[1, 6, 11] = 1e4
    hot = features.relative_intensity(brain)
    table, _ = features.measure(hot)
    assert set(table["fragility"]) == {1}
    assert "--spectra-percentile" in features.feature_warnings(hot, table)[0]
    robust = features.relative_intensity(brain, 99)
    table, _ = features.measure(robust)
    assert set(table["n_voxels"]) == {120}
    assert features.feature_warnings(robust, table) == []


def test_a_blank_image_is_refused():
    with pytest.raises(InputError, match="no positive voxel"):
        features.relative_intensity(np.full((3, 3, 3), np.nan))


def test_the_spectrum_has_a_row_for_each_counted_eigenvalue():
    table, spectrum = features.measure(np.ones((200, 1, 1)), thetas=(0.6,), eigenvalues=True)
    assert table["fragility"].item() == 3
    np.testing.assert_allclose(spectrum["eigenvalue"], 1 - np.cos(np.pi * np.arange(3) / 199), atol=1e-12)
