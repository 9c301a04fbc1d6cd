"""How much the baselines gain from the model moving their ε FIFO's stream a tile at a time.

A FIFO of no depth must move a tile's ε while that tile computes. This adds up how long each tile would
then wait, less the stalls on ε that its layer and stage already have.
"""

from collections import Counter, defaultdict

from shiftbnn import JobImage, simulate
from shiftbnn.workloads.load import BUILT_IN


def extra_share(network: str, platform: str) -> float:
    bytes_per_cycle = JobImage(network, platform).layout.hardware.expected_bytes_per_cycle
    streamed, cycles = defaultdict(list), defaultdict(list)

    def note(record: dict) -> None:
        if record["type"] == "dma" and ".fifo." in record["unit"]:
            streamed[record["layer"], record["stage"]].append(record["bytes"])
        elif record["unit"] == "acc.spu0":
            cycles[record["layer"], record["stage"]].append(record["cycles"])

    result = simulate(network, platform, on_record=note, trace_level="transaction")
    waits: Counter[tuple[str, str]] = Counter()
    for key, sizes in streamed.items():
        # Where only some tiles stream ε, the shortest ones give an upper bound.
        tiles = cycles[key] if len(cycles[key]) == len(sizes) else sorted(cycles[key])
        waits[key] = sum(
            max(0, round(size / bytes_per_cycle) - tile) for size, tile in zip(sizes, tiles, strict=False)
        )
    extra = sum(max(0, waits[row.name, row.stage] - row.stall_cycles.epsilon) for row in result.layers)
    return extra / result.cycles


if __name__ == "__main__":
    for name in BUILT_IN:
        print(name, *(f"{platform} +{extra_share(name, platform):.1%}" for platform in ("mn-acc", "rc-acc")))
