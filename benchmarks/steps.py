"""steps.py NETWORK: the seconds of its first two bit-exact steps on two threads, as JSON for speed.py."""

import json
import sys
import time

from shiftbnn import configure
from shiftbnn.studies.functional import first_step
from shiftbnn.workloads.load import load_network

bench = first_step(load_network(sys.argv[1]), configure("shift-bnn"), None, threads=2, replays=True).bench
seconds = {}
for number, name in enumerate(("step event by event", "replayed step")):
    start = time.perf_counter()
    bench.step(number)
    seconds[name] = time.perf_counter() - start
print(json.dumps(seconds))
