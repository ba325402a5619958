"""A machine's first campaign, which compiles its loops on two cores at once."""

from multiprocessing.connection import Connection

from vaxplan.campaigns.simulation.epidemic import Epidemic
from vaxplan.campaigns.supply.logistics import Logistics
from vaxplan.compiling import telling
from vaxplan.parallel.pool import Worker


def compile_loops(logistics: Logistics, epidemic: Epidemic) -> None:
    """While this process compiles the days, another puts the serving of doses on disk."""
    helpers: list[Worker] = []

    def begin() -> None:
        if not helpers:
            helpers.append(Worker(_serve_nobody, logistics))

    with telling(begin):
        epidemic.rehearse(logistics.coming)
    for helper in helpers:
        helper.process.join()
        helper.pipe.close()


def _serve_nobody(_: Connection, logistics: Logistics) -> None:
    logistics.served([])
