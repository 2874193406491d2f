"""Simulated flights keep to themselves."""

import pytest

from quadsafe_ros.bringup.domain import own_domain
from quadsafe_ros.errors import InputError


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    monkeypatch.delenv("ROS_DOMAIN_ID", raising=False)
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")


def test_a_second_flight_takes_another_domain_and_both_stay_on_this_machine(capsys):
    with own_domain("builtin") as first, own_domain("builtin") as second:
        assert first["ROS_DOMAIN_ID"] != second["ROS_DOMAIN_ID"]
        assert second["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    assert f"ROS_DOMAIN_ID={second['ROS_DOMAIN_ID']}" in capsys.readouterr().err


def test_a_domain_that_the_user_set_is_kept_and_never_shared(monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "231")
    for _ in range(2):
        with own_domain("builtin") as environment:
            assert environment["ROS_DOMAIN_ID"] == "231"
            with pytest.raises(InputError, match="another flight is running"), own_domain("builtin"):
                pass


@pytest.mark.parametrize(
    ("name", "value"),
    [("ROS_DOMAIN_ID", "lab"), ("ROS_DOMAIN_ID", "233"), ("ROS_AUTOMATIC_DISCOVERY_RANGE", "OFF")],
)
def test_an_environment_that_cannot_fly_is_refused_by_name(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=name), own_domain("builtin"):
        pass
