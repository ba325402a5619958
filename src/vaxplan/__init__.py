"""Vaccine plans that keep the reproduction number under 1 at a stated risk.

The names here and in `vaxplan.rollout` are the public API. Each loads on first use, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vaxplan.errors import ConflictError, InputError, SolverError, VaxplanError
from vaxplan.version import __version__

if TYPE_CHECKING:
    from vaxplan.allocate.planner import plan
    from vaxplan.allocate.results.plan import Plan
    from vaxplan.analyse.compare.comparison import Comparison, compare
    from vaxplan.analyse.estimate import Estimate, estimate
    from vaxplan.analyse.evaluation import Evaluation, evaluate
    from vaxplan.analyse.hindcast import Hindcast, hindcast
    from vaxplan.analyse.sweep import Sweep, sweep
    from vaxplan.campaigns.results.campaign import Campaign
    from vaxplan.campaigns.running import campaign
    from vaxplan.case.case import Case
    from vaxplan.case.load import load
    from vaxplan.report.campaign.document import sign
    from vaxplan.report.saving import save

__all__ = [
    "Campaign",
    "Case",
    "Comparison",
    "ConflictError",
    "Estimate",
    "Evaluation",
    "Hindcast",
    "InputError",
    "Plan",
    "SolverError",
    "Sweep",
    "VaxplanError",
    "__version__",
    "campaign",
    "compare",
    "estimate",
    "evaluate",
    "hindcast",
    "load",
    "plan",
    "save",
    "sign",
    "sweep",
]

_HOMES = {
    "Campaign": "campaigns.results.campaign",
    "Case": "case.case",
    "Comparison": "analyse.compare.comparison",
    "Estimate": "analyse.estimate",
    "Evaluation": "analyse.evaluation",
    "Hindcast": "analyse.hindcast",
    "Plan": "allocate.results.plan",
    "Sweep": "analyse.sweep",
    "campaign": "campaigns.running",
    "compare": "analyse.compare.comparison",
    "estimate": "analyse.estimate",
    "evaluate": "analyse.evaluation",
    "hindcast": "analyse.hindcast",
    "load": "case.load",
    "plan": "allocate.planner",
    "save": "report.saving",
    "sign": "report.campaign.document",
    "sweep": "analyse.sweep",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'vaxplan' has no attribute {name!r}")
        return getattr(import_module(f"vaxplan.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
