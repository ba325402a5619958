"""The web page against the command line, on the `austin` example."""

import subprocess
import sys
import time
from collections.abc import Iterator
from statistics import median

import httpx

from benchmarks.common import Figure, process_seconds

SUPPLIES = (500_000, 900_000, 600_000, 800_000, 700_000)
LONG_SOLVE = {"only": "Travis", "rt.low": 1.1, "rt.high": 1.6, "sampling.scenarios": 1_000_000}


def figures() -> Iterator[Figure]:
    fresh = process_seconds("plan", "austin", repeats=5)
    command = [sys.executable, "-m", "vaxplan", "serve", "--port", "0", "--workers", "1"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as server:
        try:
            link = httpx.URL(server.stdout.readline().split()[-1])
            base = link.copy_with(query=None)
            with httpx.Client(base_url=base, timeout=120, trust_env=False) as client:
                client.get(link)  # which leaves the token in a cookie
                changed = median(_changes_of_supply(client))
                freed = _cancelled(client)
        finally:
            server.terminate()
    yield Figure(
        "a fresh `plan austin` process over a change of supply on the page",
        fresh / changed,
        at_least=1,
        detail=f"{fresh:.2f} s against {changed:.2f} s, each a shortage",
    )
    yield Figure("seconds from cancelling a long solve until its worker is free", freed, at_most=2)


def _ask(client: httpx.Client, form: dict, wait: int = 100, case: str = "austin") -> dict:
    body = {"case": case, "form": form, "charts": True}
    return client.post("/api/plans", json=body, params={"wait": wait}).raise_for_status().json()


def _changes_of_supply(client: httpx.Client) -> Iterator[float]:
    """As the page does it: it cancels the last plan's charts, changes the study and reads it."""

    def change(study: dict, **body) -> dict:
        body["revision"] = study["revision"]
        reply = client.post(f"/api/studies/{study['id']}/changes", json=body)
        return reply.raise_for_status().json()

    study = change(client.post("/api/studies").json(), example="austin")
    job = _ask(client, {}, case=study["id"])
    for supply in SUPPLIES:
        time.sleep(1)
        start = time.perf_counter()
        client.delete(f"/api/jobs/{job['id']}")
        study = change(study, form={"supply.amount": supply})
        client.post("/api/checks", json={"case": study["id"]}).raise_for_status()
        job = _ask(client, {}, case=study["id"])
        yield time.perf_counter() - start
        if abs(job["result"]["doses"] - supply) > 1:
            raise RuntimeError(f"the page answered {job['result']['doses']} to {supply} doses")
    client.delete(f"/api/jobs/{job['id']}")


def _cancelled(client: httpx.Client) -> float:
    def until(job: dict, reached) -> None:
        while not reached(client.get(f"/api/jobs/{job['id']}").raise_for_status().json()):
            time.sleep(0.02)

    stuck = _ask(client, LONG_SOLVE, wait=0)
    until(stuck, lambda job: job["progress"]["stage"] == "Working out needs" or job["result"])
    waiting = _ask(client, {}, wait=0)
    start = time.perf_counter()
    client.delete(f"/api/jobs/{stuck['id']}")
    until(waiting, lambda job: job["state"] != "queued")
    return time.perf_counter() - start
