"""Frames, against rotation matrices built from their definitions and against known distances."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from quadsafe_ros.px4.frames import attitude_from_px4, attitude_to_px4, project, swap_body, swap_world

NED_TO_ENU = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FLU_TO_FRD = np.diag([1, -1, -1])


def test_attitudes_agree_with_rotation_matrices():
    rng = np.random.default_rng(0)
    for _ in range(50):
        in_px4 = Rotation.from_quat(rng.normal(size=4))
        x, y, z, w = in_px4.as_quat()
        ours = attitude_from_px4((w, x, y, z))
        expected = NED_TO_ENU @ in_px4.as_matrix() @ FLU_TO_FRD
        assert Rotation.from_quat(ours).as_matrix() == pytest.approx(expected)
        assert attitude_to_px4(ours) == pytest.approx((w, x, y, z))
        body = rng.normal(size=3)
        assert expected @ swap_body(body) == pytest.approx(swap_world(in_px4.apply(body)))


def test_level_and_facing_north_is_a_quarter_turn_from_east():
    nose = Rotation.from_quat(attitude_from_px4((1, 0, 0, 0))).apply([1, 0, 0])
    assert nose == pytest.approx([0, 1, 0])


def test_a_minute_of_latitude_is_a_nautical_mile():
    assert project((47 + 1 / 60, 8, 510), (47, 8, 500)) == pytest.approx((0, 1853.25, 10), abs=0.01)


def test_longitude_shrinks_with_latitude_and_wraps_at_the_date_line():
    degree = 6_371_000 * math.pi / 180
    assert project((60, 8.0001, 0), (60, 8, 0))[0] == pytest.approx(0.5e-4 * degree, rel=1e-6)
    assert project((0, -179.9999, 0), (0, 179.9999, 0))[0] == pytest.approx(2e-4 * degree, rel=1e-6)
    assert project((60, 8, 0), (60, 8, 0)) == pytest.approx((0, 0, 0), abs=1e-8)
