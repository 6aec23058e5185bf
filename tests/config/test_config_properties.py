"""Any config is either understood or refused with a remedy, and none runs code."""

import tomllib
from contextlib import suppress

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from jscr.components.priors import Prior
from jscr.config import Config, load_config
from jscr.config.messages import section_type
from jscr.faults import InputError
from tests.support.small_surveys import faults_of

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

KEYS = [
    (section, key)
    for section in Config.model_fields
    for key in (getattr(section_type(Config, section), "model_fields", None) or ("sigma", "psi"))
]
WORDS = ["m", "KM", "binary", "known", "order", "a.csv", "~ x", "Gamma(2, 1)", "EPSG:4326", ""]
scalars = st.sampled_from(WORDS) | st.integers(-2, 10**10) | st.floats() | st.booleans() | st.text()
values = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["x", "y", "file", "nx", "other"]), inner, max_size=3)
    ),
    max_leaves=4,
)
positive = st.floats(1e-6, 1e6)


def nested(entries):
    sections = {}
    for (section, key), value in entries.items():
        sections.setdefault(section, {})[key] = value
    return sections


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@settings(seeded, max_examples=200)
@given(entries=st.dictionaries(st.sampled_from(KEYS), values, max_size=3))
def test_any_values_give_a_config_that_survives_saving_or_faults_with_remedies(folder, entries):
    path, faults = folder / "config.toml", ()
    path.write_text(tomli_w.dumps(nested(entries)), encoding="utf-8")
    try:
        config = load_config(path)
    except InputError as error:
        faults = error.faults
    else:
        assert Config(**tomllib.loads(config.to_toml())).to_toml() == config.to_toml()
    assert all(fault.source.startswith("config.toml") and fault.remedy for fault in faults)


@seeded
@given(content=st.binary() | st.text("[]{}=.,\"'#\n dataM1").map(str.encode))
def test_any_file_is_read_or_refused(folder, content):
    (folder / "config.toml").write_bytes(content)
    with suppress(InputError):
        assert isinstance(load_config(folder / "config.toml"), Config)


@seeded
@given(seed=st.integers(0, 2**32 - 1), buffer=positive, shape=positive, rate=positive)
def test_a_setting_is_the_same_as_a_key(seed, buffer, shape, rate):
    prior = f"Gamma({shape}, {rate})"
    keys = {("sampler", "seed"): seed, ("space", "buffer"): buffer, ("priors", "sigma"): prior}
    assert load_config({}, [f"{s}.{k}={v}" for (s, k), v in keys.items()]) == Config(**nested(keys))
    assert Prior.parse(str(Prior.parse(prior))).arguments == (shape, rate)


@settings(seeded, max_examples=40)
@given(
    code=st.sampled_from(
        [
            "open({path}, 'w')",
            "__import__('pathlib').Path({path}).touch()",
            "exec(\"open({path}, 'w')\")",
            "(lambda: open({path}, 'w'))()",
            "[open({path}, 'w') for _ in 'a']",
        ]
    ),
    within=st.sampled_from(
        ["{}", "~ {}", "~ I({})", "~ x + {{{}}}", "~ bs(x, df={})", "Gamma(1, {})"]
    ),
    key=st.sampled_from(
        [("priors", "sigma"), ("model", "lam0"), ("model", "density"), ("data", "crs")]
    ),
)
def test_no_key_runs_code(folder, code, within, key):
    trace = folder / "trace"
    text = tomli_w.dumps(nested({key: within.format(code.format(path=repr(trace.as_posix())))}))
    faults = faults_of(folder, toml=text.removeprefix("[data]\n"))
    assert any(f"[{key[0]}] {key[1]}" in fault for fault in faults)
    assert not trace.exists()
