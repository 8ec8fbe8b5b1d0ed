import functools
import hashlib
import http.server
import threading

import pytest

from dmpframe import InputError, datasets

TEXT = b"n=3 m=2 OPT=[1]\n1 2\n2 3\n"


@pytest.fixture
def published(tmp_path, monkeypatch):
    """A made-up file on a loopback server, in the place of the retweet network."""
    file = tmp_path / "made-up.mtx"
    file.write_bytes(TEXT)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    entry = datasets._File(file.name, hashlib.sha256(TEXT).hexdigest())
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setitem(datasets._DATASETS, "retweets", datasets._Dataset("Nobody", (entry,)))
        monkeypatch.setenv("DMPFRAME_DATA", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield file
        server.shutdown()


def test_a_file_is_downloaded_once(published, tmp_path):
    assert len(datasets.retweets().edges) == 4
    published.unlink()
    assert datasets.fetch("retweets") == (tmp_path / "cache/retweets/made-up.mtx",)
    with pytest.raises(InputError, match="could not be downloaded"):
        datasets.fetch("retweets", folder=tmp_path / "other")


def test_a_changed_download_is_refused_and_not_kept(published, tmp_path):
    published.write_bytes(TEXT + b"3 4\n")
    with pytest.raises(InputError, match="its hash differs"):
        datasets.fetch("retweets")
    assert not list((tmp_path / "cache/retweets").iterdir())


def test_a_changed_file_in_the_cache_is_refused(published):
    datasets.fetch("retweets")[0].write_bytes(b"1 2\n")
    with pytest.raises(InputError, match="Remove it"):
        datasets.fetch("retweets")


def test_credits():
    assert "Boehmke" in datasets.credit("policies")
    with pytest.raises(InputError, match='Did you mean "policies"'):
        datasets.credit("policy")
