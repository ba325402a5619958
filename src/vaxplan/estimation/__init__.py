"""From counts of cases, admissions and deaths to where the epidemic stands."""

from vaxplan.case.case import Case
from vaxplan.errors import InputError
from vaxplan.parallel.workers import Workers


def estimated(case: Case, workers: Workers | None = None) -> Case:
    """The case with the scenarios that its counts give, unless it has its own already."""
    if not case.awaits_estimate:
        return case
    from vaxplan.estimation.scenarios import with_estimate  # SciPy is slow to load

    return with_estimate(case, workers or Workers())


def for_a_plan(case: Case, workers: Workers | None = None) -> Case:
    """As `estimated`. Raises InputError if brands differ in efficacy, and nothing weights them."""
    each = case.communities[0].scenarios.disease.brand_efficacy
    brands = case.settings.get("brands", ())
    differ = each is None or (each != each[..., :1]).any()
    if len(brands) > 1 and "share" not in brands[0] and differ:
        said = "a plan weights the brands' efficacies by their shares, so give each its share"
        raise InputError(said, case.require_origin().request.file, "brands")
    return estimated(case, workers)
