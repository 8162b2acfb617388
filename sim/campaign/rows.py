"""One run of a campaign, as a line of its file."""

from typing import Any, Literal

from pydantic import BaseModel

from sim.campaign.diagnoses import false_alarms, missed
from sim.campaign.draws import draw
from sim.campaign.exemptions import exemption
from sim.campaign.harm import outcome
from sim.runs.bundle import Bundle


class Row(BaseModel):
    version: Literal[1, 2] = 2
    campaign: str  # a digest of its scenarios, its seed and the release
    run: int
    scenario: str
    circuit: str
    injected: list[dict[str, Any]]
    peak_gap_pct: float
    alone_gap_pct: float
    peak_cell_v: float
    least_cell_v: float
    moved_ah: float
    said: list[str]
    harm: list[str]
    apart: str | None  # the rule by which that harm could not be helped
    false_alarms: list[str]
    missed: list[str]
    crash: str
    # From version 2, in which a pack in use is judged by its discharges.
    gain_pct: float | None = None
    soc_in_bound_pct: float | None = None

    @property
    def harmed(self) -> bool:
        return bool(self.harm and not self.apart)


def run_row(bundle: Bundle, seed: int, number: int, campaign: str) -> Row:
    with bundle.opened() as given:
        scenario, plant_seed = draw(given, seed, number)
        judged = outcome(scenario, plant_seed)
        result = judged.result
        return Row(
            campaign=campaign,
            run=number,
            scenario=scenario.pack.name,
            circuit=scenario.equalizer.circuit,
            injected=[fault.model_dump(exclude_none=True) for fault in scenario.fault],
            peak_gap_pct=result.peak_gap_pct,
            alone_gap_pct=judged.alone_gap_pct,
            peak_cell_v=result.peak_cell_v,
            least_cell_v=result.least_cell_v,
            moved_ah=result.moved_ah,
            said=list(dict.fromkeys(str(fault["code"]) for fault in result.faults)),
            harm=list(judged.harms.values()),
            apart=exemption(scenario, judged.harms),
            false_alarms=false_alarms(scenario, result),
            missed=missed(scenario, result),
            crash=judged.crash,
            gain_pct=judged.gain_pct,
            soc_in_bound_pct=result.soc_in_bound_pct,
        )
