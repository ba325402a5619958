"""What the searches minimise."""

from dataclasses import dataclass

from vaxplan.arrays import Floats
from vaxplan.campaigns.simulation.epidemic import Epidemic
from vaxplan.campaigns.supply.logistics import Logistics, Schedule
from vaxplan.parallel.workers import Workers


@dataclass(frozen=True, eq=False)
class MeanOutcome:
    """The mean of one outcome with the follow-up, as a function of the schedule."""

    epidemic: Epidemic
    logistics: Logistics
    outcome: str
    workers: Workers

    def __call__(self, schedule: Schedule) -> float:
        return self.epidemic.value(self.outcome, schedule.cover, self.workers)

    def with_slope(self, schedule: Schedule) -> tuple[float, Floats]:
        """Also its derivative by each first dose, together with the second that follows it."""
        value, slope = self.epidemic.gradient(self.outcome, schedule.cover, self.workers)
        return value, self.logistics.by_first_dose(slope)
