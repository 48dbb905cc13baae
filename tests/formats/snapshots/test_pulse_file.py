import numpy as np
import pytest
import scipy.io

from fdanode.config.schema import Config
from fdanode.errors import InputError
from fdanode.formats.export import write_pulse
from fdanode.formats.snapshots.pulse_file import load_pulse
from fdanode.model.pulse import reference_design
from fdanode.processing.compressing.replica import replica_spectrum
from fdanode.transmit.drive import on_air
from tests.formats.snapshots.test_reader import save_matlab_73, save_sigmf

CONFIG = Config(
    array={"transmitters": 3},
    processing={"wideband_rate_hz": 5e6, "wideband_centre_hz": 10.001e9},
)
TIMES_S = np.arange(150) / 5e6
# A tapered, falling chirp in each channel.
CYCLES = (np.arange(3)[:, None] - 0.2) * 1e6 * TIMES_S - 1e10 * TIMES_S**2
PULSE = 9000 * np.hanning(150) * np.exp(2j * np.pi * CYCLES) * [[1], [0.5j], [0]]

WRITERS = {
    "p.npy": np.save,
    "columns.npy": lambda path, x: np.save(path, x.T.astype(">c8")),
    "padded.npy": lambda path, x: np.save(path, np.pad(x, ((0, 0), (0, 4000)))),
    "p.mat": lambda path, x: scipy.io.savemat(path, {"tx": x, "fs": 5e6}),
    "p73.mat": save_matlab_73,
    "p.sigmf-meta": lambda path, x: save_sigmf(path, x[None], 5e6),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_replica_is_the_fourier_sum_of_the_samples_in_each_channel(tmp_path, name):
    WRITERS[name](tmp_path / name, PULSE)

    pulse = load_pulse(tmp_path / name, CONFIG)

    offsets_hz = (np.arange(3)[:, None] - 1 + np.arange(64) / 64) * 1e6
    exact = np.einsum("mt,mkt->mk", PULSE, np.exp(-2j * np.pi * offsets_hz[..., None] * TIMES_S))
    exact *= 8 / np.linalg.norm(exact)
    np.testing.assert_allclose(replica_spectrum(pulse, CONFIG, 64), exact, atol=0.01)
    assert np.linalg.norm(pulse.radiated) == pytest.approx(1)
    assert 22 <= pulse.radiated.shape[1] <= 30


@pytest.mark.parametrize("form", ["sigmf", "mat"])
def test_an_exported_pulse_brings_its_own_rate_centre_and_start(tmp_path, form):
    config = Config(processing={"replica": "exported", "wideband_rate_hz": 8e6})
    design = reference_design(config)
    files, _ = write_pulse(str(tmp_path / "p"), on_air(design, config, 8e6, ()), form)

    pulse = load_pulse(files[0], Config())

    ours, exported = (replica_spectrum(each, config, 128) for each in (pulse, design))
    np.testing.assert_allclose(
        ours / np.linalg.norm(ours), exported / np.linalg.norm(exported), atol=1e-6
    )


def test_beside_snapshots_in_channels_a_pulse_is_in_channels_too():
    design = reference_design(Config())

    np.testing.assert_allclose(load_pulse(7 * design.radiated, Config()).radiated, design.radiated)


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (PULSE.real, "Combine I and Q"),
        (PULSE[:2], "one row for each of array.transmitters, 3"),
        (PULSE[None], r"shape \(transmitters, samples\)"),
        (PULSE[:, :0], r"shape \(transmitters, samples\)"),
        (PULSE * 0, "all zero"),
        (PULSE * np.nan, "not finite"),
        (PULSE.conj(), "only 0% of row 0 does.*swapped"),
    ],
)
def test_what_cannot_be_the_pulse_is_refused(tmp_path, saved, message):
    np.save(tmp_path / "p.npy", saved)

    with pytest.raises(InputError, match=rf"p\.npy: .*{message}"):
        load_pulse(tmp_path / "p.npy", CONFIG)
