"""The platforms of examples/parts, loaded as a user's files are."""

from shiftbnn import configure
from support.needs import ROOT

FOLDER = ROOT / "examples" / "parts"
ZERO_SKIPPING, FIXED_LATENCY, TALL = (
    configure(FOLDER / f"{name}.py") for name in ("zero_skipping_spu", "fixed_latency_dram", "tall_mapping")
)
