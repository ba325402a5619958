"""A result folder, written whole or not at all."""

import json
from pathlib import Path

from vaxplan.allocate.planner import Planner
from vaxplan.allocate.result import Plan
from vaxplan.case.save import save_case
from vaxplan.tables.writing import result_folder, write_csv


def write_result(plan: Plan, target: Path, planner: Planner) -> None:
    """`planner` made the plan, or is one to run the report's what-ifs on."""
    with result_folder(target) as folder:
        text = json.dumps(plan.to_dict(), allow_nan=False, indent=1, ensure_ascii=False)
        (folder / "result.json").write_text(text + "\n", encoding="utf-8")
        write_csv(folder / "communities.csv", plan.communities)
        write_csv(folder / "coverage.csv", plan.coverage)
        write_csv(folder / "policy.csv", plan.policy)
        save_case(plan.case, folder)
