"""Small made-up traces, whose sums and shapes a test can work out by hand."""

import json

from shiftbnn.traces import TraceWriter

CYCLE_PS = 5000
HEADER = {
    "network": "net",
    "platform": "board",
    "samples": 16,
    "clock_mhz": 200,
    "config": {"wpb": {"kib": 64}},
}
# 51.2 G MAC/s and 12.8 GB/s.
ROOFS = {
    "memory": "ddr3",
    "config": {"spu.count": 16, "tile.size": 4, "dram.channels": 1, "dram.tccd": 4, "dram.tck_ps": 1250},
}


def layer(name="fc1", stage="FW", start=0, compute=60, step=0, waits=None, moved=None, **fields):
    """Times are in cycles."""
    waits = {"epsilon": 40} if waits is None else waits
    cycles = compute + sum(waits.values())
    return {
        **span("layer", "acc", start, start + cycles, step=step, layer=name, stage=stage),
        "round": 0,
        "kind": "fc",
        "tiles": 2,
        "cycles": cycles,
        "compute_cycles": compute,
        "stall_cycles": waits,
        "macs": 128 * compute,
        "pe_utilisation": 0.5 * compute / cycles if cycles else 0,
        "dram_bytes": {"epsilon": 3000, "parameters": 1000} if moved is None else moved,
        "energy_joules": {"dram": 0.25, "static": 0.5},
        **fields,
    }


def span(type_name, unit, start, end, **fields):
    place = {"step": 0, "layer": "fc1", "stage": "FW"}
    return {
        "type": type_name,
        "unit": unit,
        **place,
        "start_ps": start * CYCLE_PS,
        "end_ps": end * CYCLE_PS,
        **fields,
    }


def transfer(start, end, kind="epsilon", unit="acc.wpb.fill", type_name="dma", **fields):
    return span(
        type_name, unit, start, end, **{"op": "read", "kind": kind, "address": 64, "bytes": 1000, **fields}
    )


def state(type_name, unit, at, **fields):
    return {
        "type": type_name,
        "unit": unit,
        "step": 0,
        "layer": "fc1",
        "stage": "FW",
        "time_ps": at * CYCLE_PS,
        **fields,
    }


def double_buffered_layer(name="fc1"):
    """100 cycles: wait 20 for ε, compute 30 while the next tile loads, wait 20 more, compute 30."""
    records = [
        state("buffer", "acc.wpb", 0, bytes=0, capacity_bytes=2000),
        transfer(0, 10, "parameters"),
        transfer(5, 20),
        transfer(2, 20, unit="acc.ddr3.ch0", type_name="ddr3", bursts=16, activates=2),
        span("stall", "acc.controller", 0, 20, kind="epsilon"),
        state("buffer", "acc.wpb", 20, bytes=2000, capacity_bytes=2000),
        state("grng", "acc.grng", 20, mode="forward"),
        *(span("spu", f"acc.spu{spu}", 20, 50, cycles=30, macs=1920) for spu in range(2)),
        state("grng", "acc.grng", 50, mode="idle"),
        transfer(20, 70, bytes=2000),
        span("stall", "acc.controller", 50, 70, kind="epsilon"),
        state("grng", "acc.grng", 70, mode="backward"),
        *(span("spu", f"acc.spu{spu}", 70, 100, cycles=30, macs=1920) for spu in range(2)),
        layer(),
    ]
    return [{**record, "layer": name} for record in records]


def write_trace(path, records, level="transaction", **header):
    with TraceWriter(path, {**HEADER, **header}, level) as writer:
        for record in records:
            writer.write(record)
    return path


def raw_records(path):
    return [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]
