import warnings

import jax
import numpy as np
import pytest

from jscr.mcmc.compilation import compilation_cache

pytestmark = pytest.mark.filterwarnings("error")


def compile_afresh(factor=3):
    return float(jax.jit(lambda x: factor * x + 11)(np.float32(2)))


def entries(folder):
    return sorted(folder.rglob("*-cache"))


def test_compiled_code_is_found_again_and_jax_is_left_as_it_was(tmp_path, monkeypatch):
    monkeypatch.setenv("JSCR_CACHE", str(tmp_path))
    before, events = dict(jax.config.values), []
    jax.monitoring.register_event_listener(listener := lambda name, **_: events.append(name))
    for _ in range(2):
        with compilation_cache():
            assert compile_afresh() == 17
    jax.monitoring.unregister_event_listener(listener)
    assert events.count("/jax/compilation_cache/cache_hits") == len(entries(tmp_path)) == 1
    assert dict(jax.config.values) == before


def test_an_entry_that_was_cut_short_is_written_again(tmp_path, monkeypatch):
    monkeypatch.setenv("JSCR_CACHE", str(tmp_path))
    with compilation_cache():
        compile_afresh()
        (entry,) = entries(tmp_path)
        compile_afresh(5)  # of the same name, and used later
    (other,) = set(entries(tmp_path)) - {entry}
    entry.write_bytes(entry.read_bytes()[:100])
    with compilation_cache():
        assert compile_afresh() == 17
    assert entry.stat().st_size > 100
    assert other.exists()


def test_an_entry_without_its_time_of_use_does_not_stop_later_ones(tmp_path, monkeypatch):
    monkeypatch.setenv("JSCR_CACHE", str(tmp_path))
    with compilation_cache():
        compile_afresh()
    (last_use,) = tmp_path.rglob("*-atime")
    last_use.unlink()
    with compilation_cache():
        compile_afresh(5)
    assert len(entries(tmp_path)) == 2


def test_other_warnings_are_still_shown(tmp_path, monkeypatch):
    monkeypatch.setenv("JSCR_CACHE", str(tmp_path))
    with pytest.warns(UserWarning, match="of the user's"), compilation_cache():
        warnings.warn("of the user's", stacklevel=1)


@pytest.mark.parametrize("folder", ["", "file/cache"])
def test_the_cache_may_be_off_or_unusable(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JSCR_CACHE", folder)
    (tmp_path / "file").touch()
    with compilation_cache():
        assert compile_afresh() == 17
    assert not entries(tmp_path)
