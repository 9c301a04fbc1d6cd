"""The trace records that sum up a layer and a step."""

from shiftbnn.components.controller.controller import JobReport, VisitReport
from shiftbnn.components.controller.ledger import Account
from shiftbnn.platforms.results import LayerResult
from shiftbnn.tlm.hooks import Record


def layer_record(unit: str, report: VisitReport, account: Account, row: LayerResult) -> Record:
    """Of one stage of one layer, in one round."""
    return {
        "type": "layer",
        "unit": unit,
        "step": report.step,
        "round": report.round,
        "layer": row.name,
        "kind": row.kind,
        "stage": row.stage,
        "activation": row.activation,
        "start_ps": account.start_ps,
        "end_ps": account.end_ps,
        "tiles": row.tiles,
        "cycles": row.cycles,
        "compute_cycles": row.compute_cycles,
        "stall_cycles": dict(account.stall_cycles),
        "macs": row.macs,
        "pe_utilisation": row.pe_utilisation,
        "dram_bytes": dict(account.dram_bytes),
        "energy_joules": dict(vars(row.energy_joules)),
        "dram_standby_joules": row.dram_standby_joules,
    }


def step_record(unit: str, report: JobReport) -> Record:
    ledger = report.ledger
    return {
        "type": "step",
        "unit": unit,
        "step": report.step,
        "start_ps": ledger.start_ps,
        "end_ps": ledger.booked_until_ps,
        "status": report.code.name.lower() if report.code else "ok",
        "cycles": ledger.cycles,
        "macs": ledger.macs,
        "dram_bytes": dict(ledger.dram_bytes),
    }
