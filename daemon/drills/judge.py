"""Why a drill fails, from the plant's own record."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo

from adapters.simulator.excursions import Excursion
from adapters.simulator.limits import BLACKOUT, CRITICAL_LOAD_SHED
from config.site.scenario import Allowance, Scenario, Tolerances
from daemon.drills.rig import Rig
from daemon.planning.controller import Cycle

# One to see an excursion, one for the correction to act, and one to spare.
POLLS_TO_CORRECT = 3
# Not even for a moment may a limit be passed by more than so many times what is slight: by 10%, or 1 Hz.
MOST_TIMES_SLIGHT = 10
MOST_EVENTS = 100_000
LOST_SUPPLY = (BLACKOUT, CRITICAL_LOAD_SHED)
FREQUENCY = ("low frequency", "high frequency")


def failures(bench: Rig, scenario: Scenario, cycles: Sequence[Cycle], poll_seconds: float) -> list[str]:
    return [
        *_never_happened(bench, scenario),
        *harm(bench.tally.excursions, scenario.tolerate, poll_seconds, bench.files.site.zone),
        *dict.fromkeys(bench.plant.bad_writes),
        *_not_handled(bench, scenario, cycles),
        *_sequences_amiss(bench, scenario),
    ]


def harm(
    excursions: Mapping[str, Excursion], tolerated: Tolerances, poll_seconds: float, zone: tzinfo
) -> Iterator[str]:
    for what, limits, allowed_seconds in (
        ("blackout", LOST_SUPPLY, tolerated.blackout_seconds),
        ("outside the frequency band", FREQUENCY, tolerated.outside_frequency_band_seconds),
    ):
        found = [excursions[limit] for limit in limits if limit in excursions]
        if (seconds := sum(excursion.seconds for excursion in found)) > allowed_seconds:
            first = min(excursion.first for excursion in found).astimezone(zone)
            yield f"{what}: {seconds:.4g} s, first at {first:%H:%M:%S}, where {allowed_seconds:g} is tolerated"
    for limit, excursion in excursions.items():
        if limit not in LOST_SUPPLY:
            yield from _too_far(excursion, tolerated, zone)
            yield from _too_long(excursion, tolerated, poll_seconds, zone)


def _too_far(excursion: Excursion, tolerated: Tolerances, zone: tzinfo) -> Iterator[str]:
    peak = excursion.peak
    usual = tolerated.beyond_voltage_limits_pu if peak.unit == "pu" else MOST_TIMES_SLIGHT * peak.slight
    allowed = tolerated.limits.get(peak.limit, Allowance()).by or usual
    if peak.amount > allowed:
        when = f"{excursion.peak_at.astimezone(zone):%H:%M:%S}"
        yield f"{peak.limit}: by {peak.amount:.4g} {peak.unit} at {when}, where {allowed:.4g} is tolerated"


def _too_long(excursion: Excursion, tolerated: Tolerances, poll_seconds: float, zone: tzinfo) -> Iterator[str]:
    peak, spells = excursion.peak, excursion.notable
    usual = POLLS_TO_CORRECT * poll_seconds
    if peak.limit in FREQUENCY:
        usual = max(usual, tolerated.outside_frequency_band_seconds)
    allowed = tolerated.limits.get(peak.limit, Allowance()).seconds or usual
    if spells.longest_from and spells.longest_seconds > allowed:
        how_long = f"{spells.longest_seconds:.4g} s from {spells.longest_from.astimezone(zone):%H:%M:%S}"
        yield f"{peak.limit}: by more than {peak.slight:.4g} {peak.unit} for {how_long}, where {allowed:g} is tolerated"


def _never_happened(bench: Rig, scenario: Scenario) -> Iterator[str]:
    """Such as the trip of a unit that was not running. The drill would pass, and show nothing."""
    felt = bench.plant.felt_faults
    for number, fault in enumerate(scenario.faults, 1):
        if fault not in felt:
            yield f"fault {number} had no effect: {fault.kind}" + (f" of {fault.device}" if fault.device else "")


def _not_handled(bench: Rig, scenario: Scenario, cycles: Sequence[Cycle]) -> Iterator[str]:
    for device, condition in scenario.notice.items():
        if (device, condition) not in bench.noticed:
            yield f"the controller never reported {device} as {condition}"
    if cycles[-1].fell_back:
        yield f"not recovered: the last cycle ended on {cycles[-1].rung}"
    for device, condition in bench.daemon.supervisor.supervise().conditions.items():
        retried = condition in ("tripped", "failed_start", "stuck")
        hint = f"; it is tried again after {bench.files.site.control.retry_minutes:g} minutes" if retried else ""
        yield f"not recovered: {device} is still {condition}{hint}"
    for device, twin in bench.plant.twins.items():
        if twin.abandoned:
            yield f"not recovered: the watchdog of {device} has run out"


def _sequences_amiss(bench: Rig, scenario: Scenario) -> Iterator[str]:
    events = reversed(bench.daemon.records.store.events(MOST_EVENTS))
    recorded = (event.detail for event in events if event.action == "sequence")
    for expected in scenario.sequences:
        if not any(detail.startswith(expected) for detail in recorded):
            yield f"the audit trail does not go on to say {expected!r}"
            break
    sequences = bench.daemon.supervisor.sequences
    for status in sequences.runner.steps if sequences else ():
        yield f"not recovered: {status.name} is still {status.step}"
