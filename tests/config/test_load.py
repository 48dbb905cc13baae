import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdanode import Config, InputError, load_config
from fdanode.config.load import dump_config, override, parse_config
from fdanode.examples import USES, example_path

SAMPLE = '# µs\n[array]\ntransmitters = 4\n[sensing]\nsource = "log"\nlog.path = "scan.csv"\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[array]\ntransmiters = 4", ["array.transmiters", "Did you mean transmitters?"]),
        ("[aray]\ntransmitters = 4", ["unknown key aray", "Did you mean array?"]),
        ("[design]\nhold_s = 4", ["Did you mean planner.hold_s?"]),
        ("[array]\ntransmitters = 65", ["array.transmitters = 65", "64"]),
        ("[array]\ntransmitters = true", ["array.transmitters = true", "not a switch"]),
        ('[array]\ncarrier_hz = "10 GHz"', ["array.carrier_hz = '10 GHz'", "without quotes"]),
        ("[array]\ncarrier_hz = 10 GHz", ["line 2", "carrier_hz = 10 GHz"]),
        ("[target]\nsnr_db = nan", ["target.snr_db = nan"]),
        ('[design]\nmode = "both"', ["design.mode = 'both'", "'joint'"]),
        ("[waveform]\npassband_hz = 2e6", ["waveform.passband_hz = 2000000", "wider"]),
        ("[protected_bands]\nlow_hz = 1", ["[[protected_bands]]"]),
        (
            "[[protected_bands]]\nlow_hz = 1\nhigh_hz = 2",
            ["protected_bands[0].max_energy is missing"],
        ),
        ("[[protected_bands]]\nlow_hz = 1\nhigh_hz = 2\nmax_energy = 1\n" * 257, ["limit is 256"]),
        ('[bus.design]\naddress = "lab:7601"', ["bus.design.address", "tcp://HOST:PORT"]),
        ('[record]\ndirectory = "a\\u0000b"', ["record.directory", "NUL"]),
        ("[sensing.device]\ngain_db = 20", ["source is missing"]),
        ("#" * 1_000_001, ["1 MB"]),
        ("a = " + "[" * 5000, ["nested"]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_error_names_the_key_the_value_and_the_cure(tmp_path, text, words):
    (tmp_path / "node.toml").write_text(text)
    with pytest.raises(InputError) as caught:
        load_config(tmp_path / "node.toml")
    assert all(word in str(caught.value) for word in ["node.toml", *words]), caught.value


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding, line_end):
    (tmp_path / "node.toml").write_bytes(SAMPLE.replace("\n", line_end).encode(encoding))
    config = load_config(tmp_path / "node.toml")
    assert config.array.transmitters == 4
    assert config.sensing.log.path == str(tmp_path / "scan.csv")


def test_a_path_in_an_unknown_code_page_is_refused(tmp_path):
    (tmp_path / "node.toml").write_bytes(SAMPLE.replace("scan", "Zürich").encode("cp1252"))
    with pytest.raises(InputError, match="line 6: a value is not UTF-8"):
        load_config(tmp_path / "node.toml")


def test_words_are_taken_in_any_letter_case_and_names_keep_theirs():
    config = parse_config(
        '[design]\nmode = "Joint"\n[sensing]\nsource = "LOG"\n'
        '[sensing.log]\npath = "LOG"\nfrequency_unit = "mhz"\nfollow = True # live\n',
        "x",
    )
    log = config.sensing.log
    assert (config.design.mode, config.sensing.source) == ("joint", "log")
    assert (log.path, log.frequency_unit, log.follow) == ("LOG", "MHz", True)


def test_a_dotted_key_reaches_into_a_list():
    band = "[[protected_bands]]\nlow_hz = 10.001e9\nhigh_hz = 10.002e9\nmax_energy = 0.1\n"
    config = parse_config(2 * band, "x")
    changed = override(config, "x", {"protected_bands.1.max_energy": 0.2})
    assert [band.max_energy for band in changed.protected_bands] == [0.1, 0.2]
    for key, message in (
        ("protected_bands.2.max_energy", "list of 2.* no entry 2"),
        ("protected_bands.max_energy", "no entry max_energy"),
        ("array.transmitters.x", "array.transmitters is a value"),
        ("array.transmiters.x", "Did you mean transmitters"),
    ):
        with pytest.raises(InputError, match=message):
            override(config, "x", {key: 1})


@pytest.mark.parametrize("use", USES)
def test_each_example_loads_and_survives_the_trip_to_a_child(use):
    config = load_config(example_path(use))
    assert config != Config()
    copy = parse_config(dump_config(config), "copy", named=True)
    assert copy.model_dump() == config.model_dump()


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.data())
def test_a_damaged_file_loads_or_is_refused_clearly(data):
    text = example_path("simulation").read_text()
    start = data.draw(st.integers(0, len(text)))
    damage = data.draw(st.text('[]{}=."\n-e9_\x0c\u2028 ', max_size=4))
    try:
        config = parse_config(
            text[:start] + damage + text[start + data.draw(st.integers(0, 30)) :], "x"
        )
    except InputError as error:
        assert str(error).startswith("x: ")
    else:
        assert config.array.transmitters >= 1


def test_the_manual_lists_the_keys_as_they_are():
    from scripts.checks.config_reference import PAGE, page

    assert PAGE.read_text() == page(), "run scripts/checks/config_reference.py"


def test_no_break_spaces_from_a_web_page_are_spaces_outside_quotes():
    config = parse_config('[record]\nfile_mb\xa0=\xa05\ndirectory = "/a\xa0b"', "pasted")
    assert (config.record.file_mb, config.record.directory) == (5, "/a\xa0b")
