"""Every request here goes to the app object, or to our own server on loopback."""

import asyncio
import contextlib
import http.client
import io
import mimetypes
import stat
import struct
import zipfile
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.web.conftest import TOKEN
from vaxplan import limits
from vaxplan.case.starting.new import new_case
from vaxplan.errors import InputError
from vaxplan.web.app import create_app
from vaxplan.web.messages import Refusal
from vaxplan.web.store import uploads

BEARER = {"Authorization": f"Bearer {TOKEN}"}


@pytest.mark.parametrize(
    "host", ["other.example", "127.0.0.1.other.example", "a@127.0.0.1", "127.0.0.1/x", "[", ""]
)
def test_a_foreign_host_is_refused(api, host):
    reply = api.get("/", headers={"host": host})
    assert (reply.status_code, "Host" in reply.json()["detail"]) == (400, True)


@pytest.mark.parametrize("host", ["localhost:9000", "127.0.0.1", "[::1]:8000"])
def test_loopback_is_welcome_by_any_name(api, host):
    assert api.get("/api/examples", headers={"host": host}).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": "http://other.example"},
        {"origin": "null"},
        {"origin": "http://127.0.0.1:1"},
        {"sec-fetch-site": "cross-site"},
    ],
)
def test_a_foreign_origin_is_refused(api, headers):
    assert api.post("/api/checks", json={"case": "austin"}, headers=headers).status_code == 403
    assert api.get("/api/examples", headers=headers).status_code == 403


def test_the_pages_own_origin_and_a_link_to_it_are_welcome(api, address):
    assert api.get("/api/examples", headers={"origin": address}).status_code == 200
    assert api.get("/", headers={"sec-fetch-site": "cross-site"}).status_code == 200


def test_loopback_needs_the_token_too(api):
    del api.headers["Authorization"]
    assert api.get("/api/studies").status_code == 401
    assert api.get("/").text.startswith("This page needs its access token.")


def test_a_weak_token_is_refused():
    with pytest.raises(InputError, match="16 to 200"):
        create_app("secret")


def test_the_token_is_needed_everywhere_and_moves_to_a_cookie():
    """The client calls the app directly: nothing listens, and no socket is opened."""
    transport = httpx.ASGITransport(create_app(TOKEN, "0.0.0.0", ["office.example"]))
    client = httpx.AsyncClient(transport=transport, base_url="http://office.example")

    def get(path, **headers):
        with ThreadPoolExecutor(1) as thread:  # a browser test may have left a loop in this one
            request = client.get(path, headers=headers, follow_redirects=True)
            return thread.submit(asyncio.run, request).result()

    for path in (
        "/",
        "/?token=wrong",
        "/?token=é",
        "/openapi.json",
        "/static/page.js",
        "/api/jobs/1",
        "/api/studies",
        "/api/studies/study-0123456789ab",
        "/page/studies/study-0123456789ab/differences",
    ):
        assert get(path).status_code == 401
    assert get("/api/examples", authorization="Bearer wrong").status_code == 401
    assert get("/api/examples", authorization=f"Bearer {TOKEN}").status_code == 200
    assert get("/", authorization=f"Bearer {TOKEN}", host="other.example").status_code == 400
    opened = get(f"/?token={TOKEN}")
    assert (opened.status_code, str(opened.url)) == (200, "http://office.example/")
    assert "httponly" in opened.history[0].headers["set-cookie"].lower()


def test_every_reply_has_a_strict_policy(api):
    for path in ("/", "/static/page.js", "/nowhere"):
        headers = api.get(path).headers
        assert "default-src 'none'" in headers["content-security-policy"]
        assert "unsafe" not in headers["content-security-policy"]
        assert headers["x-content-type-options"] == "nosniff"


def test_a_large_upload_is_refused_before_any_of_it_is_sent(address):
    connection = http.client.HTTPConnection(address.removeprefix("http://"), timeout=30)
    connection.request("POST", "/api/cases", headers=BEARER | {"Content-Length": "101000000"})
    reply = connection.getresponse()
    assert (reply.status, b"100 MB" in reply.read()) == (413, True)
    connection.close()


def test_uploads_under_way_are_bounded(api, address):
    def reaches(status):
        return any(api.upload(sizes=("..", "x")).status_code == status for _ in range(500))

    with contextlib.ExitStack() as stack:
        for _ in range(4):
            connection = http.client.HTTPConnection(address.removeprefix("http://"), timeout=30)
            headers = {"Content-Length": "9", "Content-Type": "multipart/form-data; boundary=x"}
            connection.request("POST", "/api/cases", headers=BEARER | headers)
            stack.callback(connection.close)
        assert reaches(429)
    assert reaches(422)


def test_an_upload_of_unstated_length_is_counted(api, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UPLOAD_BYTES", 1000)
    start = b'--x\r\nContent-Disposition: form-data; name="sizes"; filename="a.csv"\r\n\r\n'
    headers = {"content-type": "multipart/form-data; boundary=x"}
    reply = api.post("/api/cases", content=iter([start, b"1" * 200_000]), headers=headers)
    assert reply.status_code == 413
    assert api.upload(sizes=("a.csv", "1" * 1001)).status_code == 413


def test_a_large_request_is_refused(api):
    assert api.ask("plans", "austin", {"name": "x" * 1_000_001}).status_code == 413


@pytest.mark.parametrize(
    "name",
    ["/tmp/a.csv", "../a.csv", "x/../../a.csv", "..\\a.csv", "C:\\a.csv", "C:a.csv", "a\n.csv"],
)
def test_a_path_that_leaves_the_upload_is_refused(api, zipped, name):
    reply = api.upload(case=("case.zip", zipped({"case.toml": "", name: "x"})))
    assert (reply.status_code, reply.json()["problems"][0]["file"]) == (422, "case.zip")


@pytest.mark.parametrize("name", ["/tmp/a.csv", "../a.csv", "..", "x" * 300])
def test_a_files_own_name_cannot_leave_the_upload(api, name):
    assert api.upload(sizes=(name, "x")).status_code == 422


def test_a_link_in_a_zip_is_refused(api, zipped):
    link = zipfile.ZipInfo("sizes.csv")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    assert "is a link" in api.upload(case=("a.zip", zipped({link: "ages.csv"}))).json()["detail"]


def test_zip_bombs_and_broken_zips_are_refused(api, zipped):
    def stating(size, content=b"0" * 5000):
        packed = bytearray(zipped({"a.csv": content}))
        struct.pack_into("<I", packed, packed.index(b"PK\x01\x02") + 24, size)
        return bytes(packed)

    for content, words in [
        (stating(2_000_000_000), "past the limit of 1 GB"),
        (stating(900_000_000), "200 times its size"),
        (stating(10), "damaged"),
        (zipped({f"{n}.csv": "" for n in range(1001)}), "past the limit of 1,000"),
        (zipped({"a": "", "a/b.csv": ""}), "damaged"),
        (zipped({}), "no files"),
        (b"not a zip", "damaged"),
    ]:
        reply = api.upload(case=("a.zip", content))
        assert (reply.status_code, words in reply.json()["detail"]) == (422, True), reply.text


def test_a_case_can_name_only_its_own_files(api, zipped, tmp_path):
    files = {path.name: path.read_text() for path in new_case(tmp_path)}
    outside = tmp_path / "sizes.csv"  # a good table, so only the guard can refuse it
    for path in (outside, "../" * 12 + str(outside)):
        case = files["case.toml"].replace('"sizes.csv"', f"'{path}'")
        upload = api.upload(case=("a.zip", zipped(files | {"case.toml": case}))).json()["id"]
        assert "must be a relative path" in api.ask("plans", upload).json()["detail"]
        reply = api.ask("plans", "austin", set=[f"households.sizes={path}"])
        assert "must be a relative path" in reply.json()["detail"]
    schedule = f"rollout.strategy.0={{name='own', schedule='{outside}'}}"
    assert "no folder" in api.post("/api/rollouts", json={"set": [schedule]}).json()["detail"]


def test_the_store_drops_the_oldest_upload_that_no_job_needs(tmp_path, monkeypatch):
    monkeypatch.setattr(uploads, "MAX_STORED_BYTES", 25)
    busy = set()
    store = uploads.Uploads(tmp_path, lambda: busy)

    def add():
        return store.add([uploads.Incoming("sizes", "a.csv", io.BytesIO(b"0123456789"))]).id

    busy.add(first := add())
    second, third = add(), add()
    with pytest.raises(Refusal, match="upload the files again"):
        store.get(second)
    busy.add(third)
    with pytest.raises(Refusal, match="busy"):
        add()
    assert {folder.name for folder in tmp_path.iterdir()} == {first, third}


def test_every_route_is_behind_the_guards(api):
    paths = api.get("/openapi.json").json()["paths"]
    routes = [(method, path) for path, methods in paths.items() for method in methods]
    assert ("post", "/api/studies/{study}/changes") in routes
    for method, path in routes:
        assert api.request(method, path, headers={"host": "other.example"}).status_code == 400
        assert api.request(method, path, headers={"origin": "null"}).status_code == 403
        if path != "/api/cases":
            assert api.request(method, path, content=b" " * 1_000_001).status_code == 413


def test_static_files_have_our_types_whatever_the_system_says(api, monkeypatch):
    mimetypes.init()
    for suffix in (".js", ".css", ".svg"):
        monkeypatch.setitem(mimetypes.types_map, suffix, "text/plain")
    assert mimetypes.guess_type("page.js")[0] == "text/plain"
    paths = "/static/page.js", "/static/page.css", "/report.css", "/static/icon.svg"
    types = [api.get(path).headers["content-type"].partition(";")[0] for path in paths]
    assert types == ["text/javascript", "text/css", "text/css", "image/svg+xml"]
    assert api.get("/static/..%2Fapp.py").status_code == 404
