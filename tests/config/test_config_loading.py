import tomllib
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jscr.config import Config, ConfigError, load_config
from jscr.config.messages import section_type
from jscr.config.reference import key_reference
from jscr.faults import Faults, InputError

TEXT = '# Relevé\n[data]\ntraps = "tables/traps.csv"\n\n[space]\nbuffer = 2.5\nclip = true\n'


def load(folder, content, changes=()):
    (folder / "config.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return load_config(folder / "config.toml", changes)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode("cp1252"),
        TEXT.replace(" ", "\xa0"),
        TEXT.replace('"tables/traps.csv"', "'tables\\traps.csv'"),
    ],
    ids=["plain", "bom", "utf-16", "windows", "no-break spaces", "backslashes"],
)
def test_a_config_reads_alike_however_it_was_saved(tmp_path, content):
    config = load(tmp_path, content)
    assert config.data.traps == tmp_path.resolve() / "tables" / "traps.csv"
    assert (config.space.buffer, config.space.clip) == (2.5, True)
    assert (config.model.observation, config.sampler.min_ess) == ("poisson", 400)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sampler]\n\nsede = 1", "[sampler] sede, row 3: There is no key called sede. Did you"),
        ("[modle]\nM = 1", "Did you mean model?"),
        ("[sampler]\nbuffer = 1", "Put it under [space]"),
        ("[model]\nM = 2.5", "row 2: Found 2.5. Give a whole number"),
        ("[model]\nM = true", "Found true"),
        ('[model]\nobservation = "poison"', "Did you mean 'poisson'?"),
        ("[space]\nbounds = { x = [1, 0], y = [0, 1] }", "the smaller first"),
        ("[space]\nbuffer = nan", "Found nan"),
        ('[space]\nbuffer = 1\npolygon = "a"', "It has buffer and polygon"),
        ('[space]\npixels = "a"', "Add pixel_size"),
        ('[data]\nencoding = "klingon"', "no encoding called"),
        ('[data]\nencoding = "rot13"', "no encoding called"),
        ('[priors]\nsigma = "Normal(0, 1)"', "sigma must be above 0"),
        ('[priors]\npsi = "Gamma(1, 1)"', "between 0 and 1"),
        ('[priors]\nsigma = "LogNormal(900, 1)"', "logarithm of the median"),
        ("[priors]\nsigma = 0", "fixed at 0"),
        ("[priors]\nN = 5", "Give psi a prior"),
        ("[priors]\nsigam = 5", "Did you mean sigma?"),
        ('[priors]\nhome_range = ["1 ha", "2 ha"]', "Set [data] units"),
        ("[priors]\nhome_range = [1, 2]\nsigma = 1", "Keep one of the two"),
        ("[truth]\nsgima = 1", "Did you mean sigma?"),
        ("[data]\nunits = \u201cm\u201d", "row 2: 'units = \u201cm\u201d' is not valid TOML"),
    ],
)
def test_a_slip_is_one_fault_with_its_remedy(tmp_path, text, message):
    with pytest.raises(InputError) as caught:
        load(tmp_path, text)
    (fault,) = caught.value.faults
    assert message in str(fault)


def test_all_faults_are_listed_and_what_is_sound_remains(tmp_path):
    text = '[model]\nM = -1\nmarks = "ALL"\n[priors]\npsi = 2\nc = 0.5\n[space]\npixels = "p.csv"'
    with pytest.raises(ConfigError) as caught:
        load(tmp_path, text)
    assert sorted(fault.row for fault in caught.value.faults) == [2, 5, 8]
    sections = caught.value.remainder.sections()
    assert sections == {"model": {"marks": "all"}, "priors": {"c": 0.5}, "space": {}}


def test_settings_are_toml_or_bare_text(tmp_path):
    changes = ["model.M=50", "model.lam0=~ a + b", "priors.sigma[a.b]=Gamma(1, 2)", "data.traps="]
    config = load(tmp_path, TEXT, changes)
    assert (config.model.M, config.model.lam0, config.data.traps) == (50, "~ a + b", None)
    assert config.priors == {"sigma[a.b]": "Gamma(1, 2)"}


def test_setting_one_kind_of_space_removes_the_other(tmp_path):
    space = load(tmp_path, TEXT, ["space.bounds={ x = [0, 1], y = [0, 2] }"]).space
    assert (space.buffer, space.clip, space.bounds.y) == (None, False, (0, 2))


@pytest.mark.parametrize("setting", ["model.M", "M=5"])
def test_a_setting_needs_a_section_a_key_and_a_value(setting):
    with pytest.raises(InputError, match=r"section\.key=VALUE"):
        load_config({}, [setting])


def test_a_config_is_written_as_it_was_given(tmp_path):
    assert tomllib.loads(load(tmp_path, TEXT).to_toml(tmp_path)) == tomllib.loads(TEXT)
    in_memory = Config(data={"traps": pd.DataFrame({"x": [1, 2]})})
    assert in_memory.to_dict()["data"]["traps"] == "<DataFrame of 2 rows>"


def test_the_documented_keys_are_the_schemas():
    page = (Path(__file__).parents[2] / "docs" / "config.md").read_text(encoding="utf-8")
    assert page.endswith(key_reference()), "replace its end with: python -m jscr.config.reference"


SECTIONS = {name: section_type(Config, name) for name in Config.model_fields if name != "priors"}
KEYS = [f"{name}.{key}" for name, section in SECTIONS.items() for key in section.model_fields]
KEYS += [f"priors.{name}" for name in ("sigma", "psi", "share", "home_range", "lam0[1]")]
WORDS = st.sampled_from(["m", "known", "Gamma(1, 2)", "Beta(", "2 ha", "a.csv", ""])
VALUES = st.recursive(
    st.booleans() | st.integers(-2, 2**33) | st.floats() | WORDS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("xyn"), inner),
    max_leaves=4,
)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=3))
def test_any_values_give_a_message_and_a_remainder_that_can_be_written_and_read(changes):
    faults = Faults()
    try:
        config = load_config({}, changes)
    except ConfigError as error:
        faults, config = Faults(error.faults), error.remainder
    assert all(fault.source.startswith("[") and fault.remedy for fault in faults.found)
    assert load_config(tomllib.loads(config.to_toml())).to_toml() == config.to_toml()
