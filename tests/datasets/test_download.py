"""Downloads, against a server on loopback."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import epiwidgets as ew
from epiwidgets.datasets import download

NAME = "jhu_countries.csv"
CONTENT = b"Date,Country,Confirmed,Recovered,Deaths\n2020-03-03,Ukraine,7,2,1\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        fault = self.server.fault if self.path == f"/{NAME}" else None
        if fault == "silent":
            self.server.released.wait(30)
            return
        body = {"cut off": CONTENT[:30], "altered": CONTENT.replace(b"7", b"8")}.get(fault, CONTENT)
        self.send_response(404 if fault == "gone" else 200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.fault, server.released = [], None, threading.Event()
    server.cache = tmp_path / "cache" / "data"
    checksum = hashlib.sha256(CONTENT).hexdigest()
    address = f"http://127.0.0.1:{server.server_port}"
    served = {
        name: download.Source(f"{address}/{name}", checksum, len(CONTENT), "", "")
        for name in download.sources()
    }
    monkeypatch.setattr(download, "sources", lambda: served)
    monkeypatch.setenv("EPIWIDGETS_CACHE", str(server.cache.parent))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("EPIWIDGETS_OFFLINE")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.released.set()
    server.shutdown()
    server.server_close()


def test_the_first_use_downloads_with_a_bar_and_later_ones_use_the_cache(
    server, capsys, monkeypatch
):
    assert list(ew.load_dataset("covid_ukraine")["active"]) == [4]
    assert f"{NAME}: 100%" in capsys.readouterr().out
    monkeypatch.setenv("EPIWIDGETS_OFFLINE", "1")
    assert list(ew.load_dataset("covid_ukraine")["active"]) == [4]
    assert server.requests == [f"/{NAME}"]
    assert ew.list_datasets().loc["covid_ukraine", "at_hand"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [("cut off", "cut off"), ("altered", "thrown"), ("gone", "404"), ("silent", "no connection")],
)
def test_a_bad_download_is_never_kept_and_the_next_try_works(server, monkeypatch, fault, message):
    server.fault = fault
    with monkeypatch.context() as patch:
        if fault == "silent":
            patch.setattr(download, "_SECONDS_OF_SILENCE", 0.1)
        with pytest.raises(ew.InputError, match=f"{message}.*epiwidgets download"):
            ew.load_dataset("covid_ukraine")
        assert ew.load_dataset("covid_ukraine", fallback="simulated").simulated
    assert not list(server.cache.iterdir())
    server.fault = None
    assert not ew.load_dataset("covid_ukraine", fallback="simulated").simulated


def test_a_damaged_cache_is_replaced(server):
    download.fetch(NAME).write_bytes(CONTENT.replace(b"7", b"9"))
    assert download.fetch(NAME).read_bytes() == CONTENT


def test_without_a_connection_the_message_says_what_to_do(server, capsys):
    server.shutdown()
    server.server_close()
    with pytest.raises(ew.InputError, match=r"no connection.*EPIWIDGETS_DATA"):
        download.download_all()
    assert capsys.readouterr() == ("", "")


def test_offline_forbids_any_request(server, monkeypatch):
    monkeypatch.setenv("EPIWIDGETS_OFFLINE", "1")
    for call in (lambda: ew.load_dataset("covid_ukraine"), download.download_all):
        with pytest.raises(ew.InputError, match="EPIWIDGETS_OFFLINE"):
            call()
    assert not server.requests


def test_a_named_folder_is_used_instead_and_checked(server, tmp_path, monkeypatch):
    folder = tmp_path / "stick"
    monkeypatch.setenv("EPIWIDGETS_DATA", str(folder))
    with pytest.raises(ew.InputError, match="is missing"):
        ew.load_dataset("covid_ukraine")
    assert not server.requests
    assert download.download_all() == folder
    assert list(ew.load_dataset("covid_ukraine")["confirmed"]) == [7]
    (folder / NAME).write_bytes(CONTENT[:-1])
    with pytest.raises(ew.InputError, match="differs from the published file"):
        ew.load_dataset("covid_ukraine")


def test_download_all_goes_on_past_a_lost_file_and_fetches_nothing_twice(server):
    server.fault = "gone"
    with pytest.raises(ew.InputError, match=NAME):
        download.download_all()
    server.fault = None
    server.requests.clear()
    folder = download.download_all()
    assert server.requests == [f"/{NAME}"]
    assert {path.name for path in folder.iterdir()} == set(download.sources())


def test_a_series_loads_where_there_can_be_no_cache(server, tmp_path, monkeypatch):
    (tmp_path / "a file").touch()
    monkeypatch.setenv("EPIWIDGETS_CACHE", str(tmp_path / "a file"))
    assert download.fetch(NAME).read_bytes() == CONTENT
    with pytest.raises(ew.InputError, match="cannot be written"):
        download.download_all()
