"""Prices the controller's books in energy, and publishes them as results and trace records."""

from shiftbnn.components.controller.controller import Controller, JobReport, VisitReport
from shiftbnn.components.controller.ledger import Account
from shiftbnn.components.ddr3.dram import Dram
from shiftbnn.components.ddr3.memory import Ddr3
from shiftbnn.components.ddr3.spec import Ddr3Activity
from shiftbnn.components.terms import activation_name
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.costs.energy import Energy, dram_pj, energy_of
from shiftbnn.platforms.costs.resources import resources
from shiftbnn.platforms.results import ByKind, LayerResult
from shiftbnn.platforms.summaries import layer_record, step_record
from shiftbnn.tlm.module import Module


class _DramGauge:
    """Reads what the DRAM has used. A host's memory is not the accelerator's to price, and reads 0."""

    def __init__(self, dram: Dram | None, config: Config) -> None:
        self._dram, self._config = dram, config
        self._activity, self._own_pj = Ddr3Activity(), 0.0

    def pj_since_last_reading(self) -> float:
        if self._dram is None:
            return 0.0
        earlier_pj, self._own_pj = self._own_pj, self._dram.energy_pj()
        used_pj = self._own_pj - earlier_pj
        if isinstance(self._dram, Ddr3):
            earlier, self._activity = self._activity, self._dram.activity()
            used_pj += dram_pj(self._activity - earlier, self._config.dram, self._config.energy)
        return used_pj


class Meter:
    """Holds the latest job's figures: a row for each layer and stage."""

    def __init__(
        self, accelerator: Module, config: Config, controller: Controller, dram: Dram | None
    ) -> None:
        self.report: JobReport | None = None
        self._unit, self._hooks, self._config = accelerator.path, accelerator.hooks, config
        self._dram_gauge = _DramGauge(dram, config)
        self._channels = 0 if dram is None else config.dram.channels
        self._devices = max(1.0, resources(config).utilisation)
        self._rows: dict[tuple[str, str, str], LayerResult] = {}
        controller.on_start.append(self._start_job)
        controller.on_visit.append(self._add_visit)
        controller.on_end.append(self._end_job)

    @property
    def layers(self) -> tuple[LayerResult, ...]:
        return tuple(self._rows.values())

    def _start_job(self) -> None:
        self.report, self._rows = None, {}
        self._dram_gauge.pj_since_last_reading()  # what it used between jobs is no layer's

    def _add_visit(self, report: VisitReport) -> None:
        visit_dram_pj = self._dram_gauge.pj_since_last_reading()
        visit_bytes = sum(sum(account.dram_bytes.values()) for account in report.accounts)
        for account in report.accounts:
            # Where BW and GC are interleaved, they share the DRAM's energy by their bytes.
            its_dram_pj = visit_dram_pj * sum(account.dram_bytes.values()) / max(1, visit_bytes)
            row = self._row(report, account, self._energy(account, report.job.bits, its_dram_pj))
            # A layer is visited once in each round, and its row adds them up.
            key = (row.name, row.kind, row.stage)
            self._rows[key] = self._rows[key] + row if key in self._rows else row
            if self._hooks.summaries:
                self._hooks.emit_summary(layer_record(self._unit, report, account, row))

    def _end_job(self, report: JobReport) -> None:
        self.report = report
        self._hooks.emit_summary(step_record(self._unit, report))

    def _energy(self, account: Account, bits: int, its_dram_pj: float) -> Energy:
        config = self._config
        return energy_of(
            account,
            config.energy,
            bits=bits,
            pe_count=config.tile_size**2,
            seconds=account.cycles * config.period_ps / 1e12,
            channels=self._channels,
            devices=self._devices,
            dram=its_dram_pj,
        )

    def _row(self, report: VisitReport, account: Account, energy: Energy) -> LayerResult:
        layer = report.visit.layer
        return LayerResult(
            name=report.visit.name,
            kind=layer.kind.value if layer else "loss",
            stage=account.stage,
            activation=activation_name(layer.activation) if layer else "",
            tiles=account.tiles,
            compute_cycles=account.compute_cycles,
            stall_cycles=ByKind(*account.stall_cycles.values()),
            macs=account.macs,
            pe_count=self._config.spu_count * self._config.tile_size**2,
            dram_bytes=ByKind(*account.dram_bytes.values()),
            energy_joules=energy,
        )
