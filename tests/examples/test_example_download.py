"""Fetching an original, from a server on loopback that serves a file made here."""

import hashlib
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
import rdata

from jscr.examples import EXAMPLES, geese, original, write_example
from jscr.faults import InputError


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


def trust(path, monkeypatch):
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    trusting = replace(geese, original=replace(geese.original, sha256=digest))
    monkeypatch.setitem(EXAMPLES, "geese", trusting.files)


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A tiny survey in the layout of the goose data, which the example is made to accept."""
    sightings = np.zeros((2, 3, 2))
    sightings[0, 2, 1] = sightings[1, 0, 0] = 1
    survey = {
        "X": np.array([[10.0, 1.0], [10.0, 2.5], [12.0, 1.0]]),
        "n": np.array([[0.0, 4.0], [1.0, 0.0], [2.0, 3.0]]),
        "Eff": np.ones((3, 2)),
        "y": sightings,
        "Sex": np.array([2.0, np.nan]),
    }
    path = tmp_path / "served" / "geesedata.rda"
    path.parent.mkdir()
    rdata.write_rda(path, {"newgeesedata": survey})
    trust(path, monkeypatch)
    return path


@pytest.fixture(autouse=True)
def server(served, monkeypatch):
    server = HTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=served.parent))
    server.url = f"http://127.0.0.1:{server.server_port}"
    # Whatever the code under test does, its default leads here too.
    monkeypatch.setattr(original, "BOOK_URL", f"{server.url}/default")
    monkeypatch.delenv("JSCR_EXAMPLES_URL", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    yield server
    server.shutdown()
    thread.join()
    server.server_close()


def assert_refused(tmp_path, message, **where):
    with pytest.raises(InputError, match=message) as caught:
        write_example("geese", tmp_path / "out", **where)
    assert "--from FILE" in str(caught.value)
    assert not (tmp_path / "out").exists()


def test_download_is_converted(server, tmp_path):
    out = write_example("geese", tmp_path / "out", base_url=server.url).parent
    assert (out / "traps.csv").read_text() == "trap,x,y\nS1,1,10\nS2,2.5,10\nS3,1,12\n"
    assert (out / "counts.csv").read_text() == "trap,occ1,occ2\nS1,0,4\nS2,1,0\nS3,2,3\n"
    assert (out / "encounters.csv").read_text().split()[1:] == ["G1,S3,2,1", "G2,S1,1,1"]
    assert (out / "individuals.csv").read_text() == "individual,sex\nG1,male\nG2,NA\n"


def test_environment_names_the_server(server, tmp_path, monkeypatch):
    monkeypatch.setenv("JSCR_EXAMPLES_URL", server.url + "/")
    assert "max_marked = 751" in write_example("geese", tmp_path / "out").read_text()


def test_local_copy_may_have_any_name(served, tmp_path):
    copy = served.rename(tmp_path / "download (1).bin")
    out = write_example("geese", tmp_path / "out", copy).parent
    assert "S2,2.5,10" in (out / "traps.csv").read_text()


def test_wrong_hash(served, server, tmp_path):
    served.write_text("<html>Sign in to this network</html>")
    assert_refused(tmp_path, "SHA-256", base_url=server.url)
    assert_refused(tmp_path, "SHA-256", source=served)


def test_file_not_on_the_server(tmp_path):
    assert_refused(tmp_path, "default/Rpackage/scrbook/data/geesedata.rda: .* answered 404")


def test_server_hangs_up(server, tmp_path):
    server.verify_request = lambda *request: False
    assert_refused(tmp_path, "cannot be reached", base_url=server.url)


def test_local_copy_is_missing(tmp_path):
    assert_refused(tmp_path, "cannot be read", source=tmp_path / "absent.rda")


def test_not_r_data(served, tmp_path, monkeypatch):
    served.write_text("plain text")
    trust(served, monkeypatch)
    assert_refused(tmp_path, "cannot be read as R data", source=served)
