"""steps.py NETWORK: the seconds of its first two bit-exact steps on two threads, as JSON for speed.py."""

import json
import sys
import time

from shiftbnn import configure
from shiftbnn.platforms.host.bench import Bench
from shiftbnn.studies.simulate import feed_first_examples
from shiftbnn.workloads.load import load_network

bench = Bench(load_network(sys.argv[1]), configure("shift-bnn"), functional=True, threads=2, replays=True)
feed_first_examples(bench, None)
seconds = {}
for number, name in enumerate(("step event by event", "replayed step")):
    start = time.perf_counter()
    bench.step(number)
    seconds[name] = time.perf_counter() - start
print(json.dumps(seconds))
