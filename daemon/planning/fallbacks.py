"""What serves when a cycle gives no plan: the last plan, or else the local rule."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from daemon.operations.overrides import InForce
from daemon.planning.local_rule import Expected
from optimizer.command import Arrangement, Command
from optimizer.plan import PlannedStep
from optimizer.step import Step


@dataclass(frozen=True)
class Assumptions:
    """What a plan takes for granted. When it changes, a new plan is due."""

    islanded: bool
    conditions: Mapping[str, str]
    arrangement: Arrangement = field(default_factory=Arrangement)
    # Where the network has several parts, the devices in the dead ones.
    unsupplied: frozenset[str] = frozenset()

    @classmethod
    def of(cls, view: View) -> "Assumptions":
        unsupplied = view.unsupplied if len(view.parts) > 1 else frozenset()
        return cls(view.islanded, dict(view.conditions), view.arrangement, unsupplied)

    def change_to(self, now: "Assumptions") -> str | None:
        """The weightiest, as the trigger of a cycle."""
        lost_before, lost_now = self.arrangement.lost_grids, now.arrangement.lost_grids
        if now.islanded != self.islanded:
            return "islanding" if now.islanded else "reconnection"
        if lost_now != lost_before:
            return "islanding" if lost_now - lost_before else "reconnection"
        if now.arrangement != self.arrangement:
            return "switching"
        if now.unsupplied != self.unsupplied:
            return "blackout" if now.unsupplied - self.unsupplied else "recovery"
        troubles = (trouble for name, trouble in now.conditions.items() if trouble != self.conditions.get(name))
        return next(troubles, None if now.conditions == self.conditions else "recovery")

    @classmethod
    def behind(cls, command: Command) -> "Assumptions":
        return cls(command.islanded, dict.fromkeys(command.made_without, "unknown"), command.arrangement)


@dataclass(frozen=True)
class LastPlan:
    # Of the site and its network: a plan verified for other limits is no plan.
    fingerprint: str
    assumed: Assumptions
    steps: tuple[PlannedStep, ...]


def still_serves(command: Command, assumed: Assumptions, view: View, excused: frozenset[str]) -> bool:
    """Unless a breaker has moved, or it needs a device that has since failed and is not `excused`."""
    needed = {name for name, setpoints in command.setpoints.items() if setpoints.get("run", 1)}
    needed |= {grid.name for grid in view.site.grids}
    failed = view.conditions.keys() - assumed.conditions.keys() - excused
    return (command.islanded, command.arrangement) == (view.islanded, view.arrangement) and not needed & failed


def expected_by_the_rule(files: SiteFiles, steps: Sequence[Step], in_force: InForce, step: datetime) -> Expected:
    site, soon = files.site, step + 2 * files.site.horizon.step
    outage_due = any(s.islanded and step <= s.time < soon for s in steps)
    begun = [s for s in steps if s.time <= step]
    ordered = in_force.pins(files.site).get((site.exchange_name, "max_export_kw"))
    export_limits = [
        site.max_export_kw,
        *(s.max_export_kw for s in begun[-1:]),
        *([ordered.value] if ordered else []),
    ]
    load_kw = begun[-1].total_load_kw if begun else files.network.nominal_load_kw
    return Expected(outage_due, load_kw, min(export_limits))
