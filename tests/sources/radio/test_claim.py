import os

import pytest

from fdanode.errors import InputError
from fdanode.sources.radio import claim
from fdanode.sources.radio.claim import claim_radio
from fdanode.sources.radio.transmitters import park_radio
from tests.soapy.support import plug_in


@pytest.fixture
def air(tmp_path):
    return plug_in(tmp_path)


def test_a_second_user_is_refused_before_the_radio_is_touched_and_told_who_has_it(air):
    respelt = ", ".join(reversed(air.device.split(",")))
    with claim_radio(air.device), pytest.raises(InputError, match=rf"process {os.getpid()} \("):
        park_radio(respelt)
    assert not air.events("gain")
    with claim_radio(air.device), claim_radio(air.unlogged_device):
        pass


def test_two_strings_that_find_one_serial_number_are_one_radio(air, monkeypatch):
    serial = f"test{os.getpid()}"
    monkeypatch.setattr(claim, "find_device", lambda _: {"serial": serial.upper()})
    with (
        claim_radio(air.device),
        pytest.raises(InputError, match="in use"),
        claim_radio(f"driver=fdatest,serial={serial}"),
    ):
        pass


def test_parking_lowers_the_gain_that_a_killed_process_left_and_starts_nothing(air):
    air.set(profile="limesdr", gain_db=50)
    assert park_radio(air.device) == "LimeSDR-USB"
    assert [event.value for event in air.events("gain")] == [50, 50, 0, 0]
    assert not air.events("start", "calibration")
