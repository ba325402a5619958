import contextlib
import os
import signal
import socket
import subprocess
import sys
import tempfile

import httpx
import psutil
import pytest

from vaxplan.cli import serve
from vaxplan.web.store.studies import server_scratch


def test_a_port_in_use_is_named(run):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run("serve", "--port", port := taken.getsockname()[1])
    assert (done.exit_code, f"port {port} is in use" in done.stderr) == (2, True)


def test_a_missing_extra_says_what_to_install(run, monkeypatch):
    monkeypatch.setattr(serve, "find_spec", lambda name: None)
    done = run("serve")
    assert (done.exit_code, 'pip install ".[web]"' in done.stderr) == (2, True)


def test_a_weak_token_is_refused(run, monkeypatch):
    monkeypatch.setenv("VAXPLAN_TOKEN", "secret")
    assert "16 to 200" in run("serve").stderr


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_it_listens_on_loopback_with_a_token_and_leaves_nothing(tmp_path, stop):
    command = [sys.executable, "-m", "vaxplan", "serve", "--port=0", "--workers=1"]
    command.append(f"--studies={tmp_path / 'studies'}")  # made only when a study is named
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(tmp_path)},
    ) as server:
        try:
            link = httpx.URL(server.stdout.readline().split()[-1]).copy_with(host="127.0.0.1")
            with httpx.Client(trust_env=False, timeout=60, follow_redirects=True) as client:
                assert client.get(link.copy_with(query=None)).status_code == 401
                assert "<form" in client.get(link).text
            listening = psutil.Process(server.pid).net_connections()
            assert {each.laddr.ip for each in listening} == {"127.0.0.1"}
            assert list(tmp_path.iterdir())
        finally:
            server.send_signal(stop)
            said = server.communicate(timeout=60)[1]
    assert "Traceback" not in said
    assert not list(tmp_path.iterdir())


def test_a_file_cannot_hold_the_studies(run, tmp_path):
    (tmp_path / "file").touch()
    done = run("serve", "--studies", tmp_path / "file")
    assert (done.exit_code, "expected a folder" in done.stderr) == (2, True)


def test_a_killed_servers_uploads_are_cleared_and_its_named_study_stays(tmp_path, monkeypatch):
    (scratch := tmp_path / "tmp").mkdir()
    command = [sys.executable, "-m", "vaxplan", "serve", "--port=0", "--workers=1"]
    command.append(f"--studies={tmp_path / 'studies'}")

    @contextlib.contextmanager
    def serving():
        env = os.environ | {"TMPDIR": str(scratch)}
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as server:
            try:
                link = httpx.URL(server.stdout.readline().split()[-1])
                base = link.copy_with(query=None)
                with httpx.Client(base_url=base, trust_env=False, timeout=60) as client:
                    client.get(link)
                    yield server, client
            finally:
                server.terminate()

    with serving() as (first, client):
        client.post("/api/cases", files={"sizes": ("private.csv", "x")}).raise_for_status()
        study = client.post("/api/studies").json()["id"]
        client.put(f"/api/studies/{study}/name", json={"name": "Mine"}).raise_for_status()
        monkeypatch.setattr(tempfile, "tempdir", str(scratch))
        with server_scratch():
            assert list(scratch.rglob("private.csv"))  # a running server's are left alone
        first.kill()
    assert list(scratch.rglob("private.csv"))
    with serving() as (_, client):
        assert [each["name"] for each in client.get("/api/studies").json()] == ["Mine"]
        assert not list(scratch.rglob("private.csv"))
