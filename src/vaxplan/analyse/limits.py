"""A floor or a cap, in words."""

from vaxplan.case.case import Case
from vaxplan.model.coverage import CoverageLimit


def limit_name(case: Case, limit: CoverageLimit) -> str:
    whom = "everyone" if limit.group is None else case.age_groups[limit.group]
    return f"the {'floor' if limit.is_floor else 'cap'} of {100 * limit.value:.6g}% for {whom}"
