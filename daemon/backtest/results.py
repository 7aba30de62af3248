"""The strategies of one variant, side by side."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from config.site.site import Site
from daemon.backtest.ledger import Day, Figures, figures
from daemon.backtest.runs import Variant

# Each figure's label and format.
SHOWN = {
    "cost": ("cost", "z.2f"),
    "running_cost": ("of it running", "z.2f"),
    "demand_cost": ("of it demand charge", "z.2f"),
    "lost_load_cost": ("of it lost load", "z.2f"),
    "end_correction": ("of it end correction", "z.2f"),
    "unserved_kwh": ("unserved kWh", "z.1f"),
    "unserved_critical_kwh": ("of it critical", "z.1f"),
    "curtailed_kwh": ("curtailed kWh", "z.0f"),
    "fuel": ("fuel", "z.1f"),
    "peak_kw": ("peak kW", "z.1f"),
    "tap_changes": ("tap changes", "d"),
    "starts": ("starts", "d"),
    "violation_minutes": ("violation minutes", "z.1f"),
    "notable_violation_minutes": ("of it notable", "z.1f"),
    "fallback_cycles": ("fallback cycles", "d"),
}


@dataclass(frozen=True)
class Comparison:
    variant: Variant
    site: Site
    days: Mapping[str, list[Day]]

    @cached_property
    def figures(self) -> dict[str, Figures]:
        return {strategy: figures(self.site, days) for strategy, days in self.days.items()}

    @property
    def title(self) -> str:
        variant, count = self.variant, len(self.variant.outages)
        parts = [f"{self.site.name} for {variant.days} day{'s' * (variant.days > 1)} from {variant.start}"]
        parts += [f"{count} outage{'s' * (count > 1)}"] * bool(count)
        return ", ".join([*parts, *(f"{key} = {value}" for key, value in variant.settings.items())])

    @property
    def verdict(self) -> str:
        sentences = [self._saving, self._against_no_control]
        for name, found in self.figures.items():
            if past := [f"{limit} {size}" for limit, size in found.violation_sizes.items()]:
                sentences.append(f"Past limits under {name}: {'; '.join(past)}.")
        return " ".join(sentences).strip()

    @property
    def _saving(self) -> str:
        if not {"markov", "rules"} <= self.figures.keys():
            return ""
        saved = {name: self.figures["rules"].cost - found.cost for name, found in self.figures.items()}
        ours, possible = f"Beside rules, markov saves {saved['markov']:z.2f}", saved.get("foresight")
        if possible is None:
            return f"{ours}."
        share = f", so markov wins {saved['markov'] / possible:.0%} of it" if possible > 0 else ""
        return f"{ours} and foresight {possible:z.2f}{share}."

    @property
    def _against_no_control(self) -> str:
        if not {"markov", "no_control"} <= self.figures.keys():
            return ""
        return f"Beside no control, markov saves {self.figures['no_control'].cost - self.figures['markov'].cost:z.2f}."

    def table(self) -> list[list[str]]:
        rows = (
            [label, *(format(getattr(f, name), spec) for f in self.figures.values())]
            for name, (label, spec) in SHOWN.items()
        )
        return [["", *self.figures], *rows]

    def as_json(self) -> dict[str, Any]:
        variant = self.variant
        return {
            "site": variant.site,
            "start": variant.start.isoformat(),
            "days": variant.days,
            "settings": variant.settings,
            "outages": [{"start": start.isoformat(), "end": end.isoformat()} for start, end in variant.outages],
            "strategies": {strategy: asdict(found) for strategy, found in self.figures.items()},
        }
