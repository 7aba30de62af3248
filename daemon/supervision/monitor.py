"""Keeps an estimate of one part of the network from poll to poll, and learns how wrong its file is."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from statistics import fmean

from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from config.devices.points import injected_kva
from daemon.supervision.evidence import evidence_of, outside_bus_loads
from optimizer.regulation.estimator import Estimate, estimate
from optimizer.regulation.flow import Flow
from optimizer.regulation.prediction import size_kw

log = logging.getLogger(__name__)

LEARNING_SECONDS = 30.0
# Each change costs the planner a new model, so it hears only of those that matter.
NOTABLE_FACTOR, NOTABLE_PU = 0.05, 0.005


@dataclass(frozen=True)
class Learnt:
    """What the next plan should take in place of what the files say."""

    impedance_factor: float
    # By the connection's name.
    grids_pu: Mapping[str, float]
    # The load of the network's buses, without the loads that come on top. None unless all other powers are read.
    load_kw: float | None = None

    @classmethod
    def of_all(cls, parts: Sequence["Learnt"]) -> "Learnt":
        """Of several parts together."""
        loads_kw = [part.load_kw for part in parts if part.load_kw is not None]
        grids_pu = {name: vm_pu for part in parts for name, vm_pu in part.grids_pu.items()}
        factor = round(fmean(part.impedance_factor for part in parts), 2)
        return cls(factor, grids_pu, sum(loads_kw) if len(loads_kw) == len(parts) else None)


class Monitor:
    def __init__(self, files: SiteFiles) -> None:
        self._network, self._size_kw = files.network, size_kw(files.site, files.network)
        self._loads = {load.name for load in files.site.loads}
        self.flow = Flow(files.network, files.site.source_buses or [files.network.buses[0].number])
        self.estimate: Estimate | None = None
        self.learnt = Learnt(1.0, {grid.name: grid.voltage_pu for grid in files.site.grids})
        self._factor, self._grids_pu = self.learnt.impedance_factor, dict(self.learnt.grids_pu)
        # What each load took when it was last supplied.
        self.demands_kva: dict[str, complex] = {}
        self._closed: Mapping[str, float] | None = None
        self._switched_at: datetime | None = None

    def take_over(self, old: "Monitor") -> None:
        """From a part that has been divided, or joined to another."""
        self._closed = {}
        self.demands_kva |= {name: kva for name, kva in old.demands_kva.items() if name in self._loads}
        self._grids_pu |= {name: vm_pu for name, vm_pu in old._grids_pu.items() if name in self._grids_pu}
        self.learnt = replace(self.learnt, grids_pu={name: round(pu, 3) for name, pu in self._grids_pu.items()})

    def add(self, view: View, seconds: float) -> None:
        start = self.estimate.solution.state if self.estimate else self.flow.flat
        evidence = evidence_of(view, self._network, start.vm_pu)
        self.estimate = estimate(self.flow, evidence, self._factor, self._size_kw, start) if evidence else None
        if not view.dead:
            served = {name: load for name, load in view.snapshot.good(view.site.loads).items() if load["closed"]}
            self.demands_kva |= {name: -injected_kva(load) for name, load in served.items()}
        if self.estimate:
            self._learn(self.estimate, seconds)
        self._note_switching(view)
        if self._switched_at is None or view.has_settled_since(self._switched_at):
            self.learnt = replace(self.learnt, load_kw=self._load_kw(view))

    def _note_switching(self, view: View) -> None:
        known = view.known([*view.site.loads, *view.site.breakers])
        closed = {name: values["closed"] for name, values in known.items()}
        if self._closed is not None and closed != self._closed:
            self._switched_at = view.snapshot.time
        self._closed = closed

    def expect(self, forecast_kw: Mapping[str, float]) -> None:
        """For a load that has been off since the start."""
        self.demands_kva = {
            name: complex(kw) for name, kw in forecast_kw.items() if name in self._loads
        } | self.demands_kva

    def _learn(self, found: Estimate, seconds: float) -> None:
        case, gain = found.solution.case, seconds / (seconds + LEARNING_SECONDS)
        self._factor += gain * (case.impedance_factor - self._factor)
        for name, vm_pu in () if found.islanded else zip(self._grids_pu, case.grids_pu, strict=True):
            if vm_pu:
                self._grids_pu[name] += gain * (vm_pu - self._grids_pu[name])
        if abs(self._factor - self.learnt.impedance_factor) > NOTABLE_FACTOR:
            self.learnt = replace(self.learnt, impedance_factor=round(self._factor, 2))
            log.info("the voltages fit impedances of %.2f times those in the network's file", self._factor)
        if any(abs(vm_pu - self.learnt.grids_pu[name]) > NOTABLE_PU for name, vm_pu in self._grids_pu.items()):
            self.learnt = replace(self.learnt, grids_pu={name: round(pu, 3) for name, pu in self._grids_pu.items()})

    def _load_kw(self, view: View) -> float | None:
        devices = outside_bus_loads(view)
        measured = view.snapshot.good(devices)
        shares = view.known(load for load in view.site.loads if load.in_bus_load)
        if self.estimate is None or len(measured) < len(devices) or not all(s["closed"] for s in shares.values()):
            return None
        devices_kw = sum(injected_kva(values).real for values in measured.values())
        return max(devices_kw - float(self.estimate.solution.case.kva.real.sum()), 0.0)
