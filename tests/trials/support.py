"""A radar that is quick to try, and its scene."""

from click.testing import CliRunner
from fdanode.services.cli import cli

from fdanode import Config

SMALL = {
    "array": {"transmitters": 3, "receivers": 2},
    "waveform": {"samples": 24},
    "processing": {"pulses": 16, "samples": 96},
}
LINK = {"frequency_hz": 10.0014e9, "bandwidth_hz": 3e5, "level_db": 25, "coupling_db": 15}
TARGET = {"range_m": 6000, "velocity_mps": 9, "snr_db": 10}


def small(*emitters, seed=0, **tables):
    scene = {"emitters": emitters, "targets": [TARGET], "seed": seed}
    return Config(**SMALL | {"scene": scene} | tables)


def invoke(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
