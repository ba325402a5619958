import io
import json
import threading
import time
import zipfile

import httpx
import pytest

from vaxplan.web.app import create_app
from vaxplan.web.server import listen, server_for

SIZES = "community,size_1,size_2,size_3,size_4plus\nNorth,400,500,250,200\nSouth,150,260,170,240\n"
AGES = (
    "community,age_0_14,age_15_19,age_20_44,age_45_64,age_65plus\n"
    "North,500,150,1000,800,500\nSouth,520,160,760,460,240\n"
)


@pytest.fixture(scope="session")
def address():
    """A real server on a free loopback port, shared by all the tests."""
    server = server_for(create_app())
    with listen("127.0.0.1", 0) as listening:
        thread = threading.Thread(target=server.run, args=([listening],), daemon=True)
        thread.start()
        yield f"http://127.0.0.1:{listening.getsockname()[1]}"
        server.should_exit = True
        thread.join()


class Api(httpx.Client):
    def upload(self, data=None, **files):
        """Each keyword is a role, with (name, content) or a list of them."""
        parts = [(r, f) for r, one in files.items() for f in (one if type(one) is list else [one])]
        return self.post("/api/cases", files=parts, data=data)

    def tables(self, sizes=SIZES, ages=AGES, **more):
        reply = self.upload(sizes=("sizes.csv", sizes), ages=("ages.csv", ages), **more)
        return reply.raise_for_status().json()["id"]

    def ask(self, what, case, form=None, wait=120, **more):
        body = {"case": case, "form": form or {}, **more}
        return self.post(f"/api/{what}", json=body, params={"wait": wait})

    def result(self, what, case, form=None, **more):
        reply = self.ask(what, case, form, **more)
        assert reply.status_code == 200, reply.text
        return reply.json()["result"]

    def document(self, job, kind):
        made = self.post(f"/api/jobs/{job}/downloads/{kind}?wait=120").raise_for_status()
        return self.get(made.json()["file"]).raise_for_status()

    def watch(self, job, reached):
        deadline = time.monotonic() + 120
        while not reached(status := self.get(f"/api/jobs/{job}").json()):
            assert time.monotonic() < deadline, status
            time.sleep(0.02)
        return status


@pytest.fixture
def api(address):
    with Api(base_url=address, timeout=130, trust_env=False) as client:
        yield client


@pytest.fixture
def census():
    return {"sizes": SIZES, "ages": AGES}


@pytest.fixture
def zipped():
    def make(files):
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in files.items():
                archive.writestr(name, text)
        return content.getvalue()

    return make


@pytest.fixture
def planned(run):
    """What the command line gives for a case, with these `--set`s."""

    def plan(case, *overrides):
        done = run("plan", case, "--json", "--workers", 1, *(f"--set={o}" for o in overrides))
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout)

    return plan


@pytest.fixture
def long_solve():
    """The form for one community's chance search that is long, and reports no progress."""
    return {
        "only": "North",
        "sampling.scenarios": "1,000,000",
        "vaccine.targeting": "member",
        "risk.reliability": "60",
    }
