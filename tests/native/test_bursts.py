import pytest

from shiftbnn.native import ddr3
from shiftbnn.native.bursts import PortTimes

TOP = 2**64 - 256


@pytest.mark.parametrize(
    ("aligned", "outstanding", "bytes_per_second", "end_ps"),
    [
        (False, 8, None, 3 * 10 + 100),  # 24 bytes in 2 beats, 16 in 1, and the last 24
        (False, 1, None, 3 * 100),
        (True, 1, None, 5 * 100),  # 8, 16, 16, 16 and 8 bytes
        (False, 8, 1e11, 64 * 10 + 100),
    ],
)
def test_the_end_of_64_bytes_at_the_top_of_memory(aligned, outstanding, bytes_per_second, end_ps):
    port = PortTimes(32, outstanding, width_bytes=16, period_ps=10, aligned_bursts=aligned)
    first = port.book(ddr3.transfer(0, False, 8, 40), TOP, 100, bytes_per_second)
    second = port.book(ddr3.transfer(0, False, 64, 24), TOP, 100, bytes_per_second)
    assert first < second == end_ps
