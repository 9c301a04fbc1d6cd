"""Finds the unit costs with which the reference run gives the paper's Table 2 back.

Run it with --write after a change to the SPU's cycles or counts, or to the schedule.
"""

import argparse
import re
from pathlib import Path

from shiftbnn import configure, simulate
from shiftbnn.platforms.costs import energy


def calibrated_pj() -> dict[str, float]:
    """Each block's energy is in proportion to its cost, since an add is priced as a share of a MAC."""
    config, result = configure("shift-bnn"), simulate(energy.REFERENCE_NETWORK, "shift-bnn")
    costs = {}
    for part, (cost, listed_watts) in energy.TABLE_2_WATTS.items():
        watts = getattr(result.energy_joules, part) / result.seconds / config.spu_count
        costs[cost] = float(f"{getattr(config.energy, cost) * listed_watts / watts:.3g}")
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="put them in platforms/costs/energy.py")
    write, costs = parser.parse_args().write, calibrated_pj()
    for cost, picojoules in costs.items():
        print(f"energy.{cost} = {picojoules}")
    if write:
        path, line = Path(energy.__file__), f"_CALIBRATED_PJ = {tuple(costs.values())}"
        path.write_text(re.sub(r"^_CALIBRATED_PJ = .*", line, path.read_text("utf-8"), flags=re.M), "utf-8")


if __name__ == "__main__":
    main()
