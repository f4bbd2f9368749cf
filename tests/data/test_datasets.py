import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest

from predprey.data import datasets, load_dataset, read_table
from predprey.data.reading import readers
from predprey.errors import InputError

CONTENT = b"day,prey,predator\n1,5,2\n2,6,3\n"


def clean(shared_data, name):
    return pd.read_csv(shared_data / "clean" / f"{name}.csv").to_numpy(float)


@pytest.mark.parametrize(
    ("source", "right"),
    [
        ("raw/hudson-bay-lynx-hare.csv", "hare_lynx_1900_1920"),
        ("raw/Lynx_Hare.csv", "hare_lynx_1900_1920"),
        ("raw/veilleux_subset.txt", "veilleux_cc0375"),
        ("raw/C1.csv", "blasius_c1"),
        ("hare_lynx", "hare_lynx_1900_1920"),
        ("hare_lynx_long", "hare_lynx_1845_1935"),
        ("mink_muskrat", "mink_muskrat"),
        ("rotifer_algae", "blasius_c1"),
    ],
)
def test_real_files_read_without_flags(shared_data, source, right):
    series = read_table(shared_data / source) if "/" in source else load_dataset(source)
    np.testing.assert_array_equal(series.to_frame(), clean(shared_data, right))


def test_mink_and_muskrat_are_told_apart_by_their_lag(shared_data):
    series = read_table(shared_data / "raw/minkmusk.dat")
    right = clean(shared_data, "mink_muskrat") - [1848, 0, 0]
    np.testing.assert_array_equal(series.to_frame(), right)


@pytest.mark.parametrize(
    ("name", "file", "skip", "points"),
    [
        ("veilleux", "VeilleuxMS_fig11a.csv", 4, [71, 71]),
        ("luckinbill", "Luckinbill 1973.csv", 0, [49, 34]),
    ],
)
def test_real_files_with_a_time_for_each_species(shared_data, name, file, skip, points):
    raw = pd.read_csv(shared_data / "raw" / file, skiprows=skip)
    for series in (load_dataset(name), read_table(shared_data / "raw" / file)):
        for s, species in enumerate(("prey", "predator")):
            own = series.to_frame()[["time", species]].dropna()
            written = raw.iloc[:, 2 * s : 2 * s + 2].dropna()
            np.testing.assert_array_equal(own, written.sort_values(written.columns[0]))
            assert len(own) == points[s]


def test_both_sunfish_files_give_schnabels_estimate(shared_data):
    for table in (load_dataset("sunfish"), read_table(shared_data / "clean/sunfish.csv")):
        assert ((table.caught * table.marked).sum(), table.recaptured.sum()) == (10740, 24)


def test_bundled_series():
    assert load_dataset("hare_lynx").time[[0, -1]].tolist() == [1900, 1920]
    assert load_dataset("hare_lynx_long").time[[0, -1]].tolist() == [1845, 1935]
    with pytest.raises(InputError, match="Did you mean 'sunfish'"):
        load_dataset("sunfsh")


@pytest.fixture
def server(monkeypatch, tmp_path):
    """A server on loopback that stands in for the host of a data set named 'example'."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            site.requests.append(self.path)
            self.send_response(site.status)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write(site.body)

        def log_message(self, *arguments):
            pass

    site = HTTPServer(("127.0.0.1", 0), Handler)
    site.status, site.body, site.requests = 200, CONTENT, []
    example = datasets.Dataset("", "", "a/b/c 1.csv", hashlib.sha256(CONTENT).hexdigest())
    for module in (datasets, readers):
        monkeypatch.setattr(module, "DATASETS", {"example": example})
    monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{site.server_port}")
    monkeypatch.delenv("PREDPREY_DATA", raising=False)
    monkeypatch.setenv("PREDPREY_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
    yield site
    site.shutdown()
    site.server_close()


def test_a_download_is_cached_and_repaired(server, tmp_path):
    assert load_dataset("example").prey.tolist() == load_dataset("example").prey.tolist() == [5, 6]
    assert server.requests == ["/a/b/c%201.csv"]
    (tmp_path / "cache/datasets/c 1.csv").write_bytes(CONTENT.replace(b"5", b"7"))
    assert load_dataset("example").prey.tolist() == [5, 6]


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [(404, CONTENT, "HTTP 404"), (200, CONTENT[::-1], "corrupt"), (200, b"day", "failed|corrupt")],
)
def test_a_bad_download_gives_one_line_and_leaves_nothing(server, tmp_path, status, body, cause):
    server.status, server.body = status, body
    with pytest.raises(InputError, match=cause) as caught:
        load_dataset("example")
    assert "\n" not in str(caught.value)
    assert not list((tmp_path / "cache/datasets").iterdir())


def test_a_cache_that_cannot_be_written(server, tmp_path):
    (tmp_path / "cache").write_text("a file in the way")
    with pytest.raises(InputError, match="Set PREDPREY_CACHE"):
        load_dataset("example")


def test_a_local_copy_is_checked_and_nothing_is_fetched(server, monkeypatch, tmp_path):
    monkeypatch.setenv("PREDPREY_DATA", str(tmp_path))
    (tmp_path / "raw").mkdir()
    (tmp_path / "raw/c 1.csv").write_bytes(CONTENT)
    assert len(load_dataset("example")) == 2
    (tmp_path / "raw/c 1.csv").write_bytes(CONTENT + b"3,1,1\n")
    with pytest.raises(InputError, match="differs from the published file"):
        load_dataset("example")
    assert not server.requests
