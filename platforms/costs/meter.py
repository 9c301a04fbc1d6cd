"""Prices the controller's counters in energy, and publishes them as results and trace records."""

from shiftbnn.components.controller.controller import Controller, JobReport, VisitReport
from shiftbnn.components.ddr3 import Ddr3
from shiftbnn.components.ddr3.spec import Ddr3Activity
from shiftbnn.components.terms import activation_name
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.costs.energy import dram_pj, energy_of
from shiftbnn.platforms.costs.resources import resources
from shiftbnn.platforms.results import ByKind, LayerResult
from shiftbnn.tlm.module import Module


class Meter:
    """Holds the latest job's figures. A host's memory is not the accelerator's to price: its energy is 0."""

    def __init__(
        self, accelerator: Module, config: Config, controller: Controller, ddr3: Ddr3 | None
    ) -> None:
        self.report: JobReport | None = None
        self._accelerator, self._config, self._ddr3 = accelerator, config, ddr3
        self._devices = max(1.0, resources(config).utilisation)
        self._rows: dict[tuple[str, str, str], LayerResult] = {}
        self._dram_activity = Ddr3Activity()
        controller.on_start.append(self._start)
        controller.on_visit.append(self._visit)
        controller.on_end.append(self._end)

    @property
    def layers(self) -> tuple[LayerResult, ...]:
        return tuple(self._rows.values())

    def _start(self) -> None:
        self.report, self._rows = None, {}
        self._take_dram_pj()

    def _take_dram_pj(self) -> float:
        if self._ddr3 is None:
            return 0.0
        before, self._dram_activity = self._dram_activity, self._ddr3.activity()
        return dram_pj(self._dram_activity - before, self._config.dram, self._config.energy)

    def _visit(self, report: VisitReport) -> None:
        layer = report.visit.layer
        config, hooks, dram = self._config, self._accelerator.hooks, self._take_dram_pj()
        # Interleaved stages share the DRAM's energy by their bytes.
        moved = [sum(account.dram_bytes.values()) for account in report.accounts]
        for account, its_bytes in zip(report.accounts, moved, strict=True):
            energy = energy_of(
                account,
                config.energy,
                bits=report.job.bits,
                pe_count=config.tile_size**2,
                seconds=account.cycles * config.period_ps / 1e12,
                channels=config.dram.channels if self._ddr3 else 0,
                devices=self._devices,
                dram=dram * its_bytes / max(1, sum(moved)),
            )
            row = LayerResult(
                report.visit.name,
                layer.kind.value if layer else "loss",
                account.stage,
                activation_name(layer.activation) if layer else "",
                account.tiles,
                account.compute_cycles,
                ByKind(*account.stall_cycles.values()),
                account.macs,
                config.spu_count * config.tile_size**2,
                ByKind(*account.dram_bytes.values()),
                energy,
            )
            # Rounds may differ in whether BW and GC share a pass, but not in their rows.
            key = (row.name, row.kind, row.stage)
            self._rows[key] = self._rows[key] + row if key in self._rows else row
            if hooks.summaries:
                record = {
                    "type": "layer",
                    "unit": self._accelerator.path,
                    "step": report.step,
                    "round": report.round,
                }
                record |= {
                    "layer": row.name,
                    "kind": row.kind,
                    "stage": row.stage,
                    "activation": row.activation,
                }
                record |= {"start_ps": account.start_ps, "end_ps": account.end_ps, "tiles": row.tiles}
                record |= {"cycles": row.cycles, "compute_cycles": row.compute_cycles}
                record |= {"stall_cycles": dict(account.stall_cycles), "macs": row.macs}
                record |= {"pe_utilisation": row.pe_utilisation, "dram_bytes": dict(account.dram_bytes)}
                hooks.emit_summary(record | {"energy_joules": dict(vars(energy))})

    def _end(self, report: JobReport) -> None:
        self.report, ledger = report, report.ledger
        record = {"type": "step", "unit": self._accelerator.path, "step": report.step}
        record |= {"start_ps": ledger.start_ps, "end_ps": ledger.booked_until_ps}
        record |= {"status": report.code.name.lower() if report.code else "ok"}
        record |= {"cycles": ledger.cycles, "macs": ledger.macs, "dram_bytes": dict(ledger.dram_bytes)}
        self._accelerator.hooks.emit_summary(record)
