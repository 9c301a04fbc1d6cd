"""Compares every cycle, byte and joule, layer by layer, and the digests, with those of a release.

The release is built from this repository's history unless --python names an interpreter that has it. Its
results are kept in the --cache folder. The exit status is 1 if anything differs.
"""

import argparse
import json
import math
import subprocess
import sys
from itertools import product
from pathlib import Path

import installs

NETWORKS = "b-mlp,b-lenet,b-alexnet,b-vgg,b-resnet"
PLATFORMS = "mn-acc,mnshift-acc,rc-acc,shift-bnn,dnn,mnswap-acc,k-acc,kshift-acc,bm-acc,bmshift-acc"
TOTALS = ("cycles", "macs", "dram_bytes", "footprint_bytes", "energy_joules", "digest")
# A functional run needs the DRAM footprint in host memory, and that grows with the samples.
MODES = {"timing": [], "digest": ["--functional", "--samples", "2", "--threads", "1"]}
ROUNDING = 1e-12  # joules may be summed in another order


def arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--commit", default=installs.RELEASE, help="the release (default: %(default)s, or 0.1.0)"
    )
    parser.add_argument("--python", help="an interpreter that has that release")
    parser.add_argument("--cache", type=Path, default=installs.ROOT / "build/release-results", metavar="DIR")
    parser.add_argument("--networks", default=NETWORKS, metavar="A,B", help="to time (default: all five)")
    parser.add_argument("--digests", default="b-mlp,b-lenet", metavar="A,B", help="networks to compute too")
    parser.add_argument("--platforms", default=PLATFORMS, metavar="A,B")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="for this tree only")
    parser.add_argument("--show", type=int, default=3, metavar="N", help="differences for each run")
    parser.add_argument("--fill", action="store_true", help="only fill the cache")
    return parser.parse_args()


def run(python, network, platform, options):
    command = [python, "-P", "-m", "shiftbnn", "run", network, "--platform", platform, "--json", *options]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{network} on {platform} failed under {python}:\n{done.stderr}")
    return done.stdout


def released(args, network, platform, mode):
    folder = args.cache / args.commit
    path = folder / f"{network}.{platform}.{mode}.json"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        python = args.python or installs.release(args.commit, folder / "venv")
        text = run(python, network, platform, MODES[mode])
        path.with_suffix(".part").write_text(text, "utf-8")
        path.with_suffix(".part").replace(path)
    return json.loads(path.read_text("utf-8"))


def figures(result):
    """Every figure under a name of its own, such as `conv1 conv FW dram_bytes.epsilon`."""
    rows = {"step": {key: result[key] for key in TOTALS if key in result}}
    rows |= {f"{row['name']} {row['kind']} {row['stage']}": row for row in result["layers"]}
    found = {}
    for title, row in rows.items():
        for key, value in row.items():
            parts = {f"{key}.{part}": value[part] for part in value} if type(value) is dict else {key: value}
            found |= {f"{title} {name}": figure for name, figure in parts.items()}
    return found


def differences(before, after):
    for name, old in before.items():
        new = after.get(name)
        both_real = type(old) is float and type(new) is float
        if not (math.isclose(old, new, rel_tol=ROUNDING) if both_real else old == new):
            yield f"{name}: {old} -> {new}"


def main():
    args = arguments()
    settings = [word for setting in args.set for word in ("--set", setting)]
    runs = differing = compared = 0
    for mode, networks in (("timing", args.networks), ("digest", args.digests)):
        for network, platform in product(filter(None, networks.split(",")), args.platforms.split(",")):
            before = figures(released(args, network, platform, mode))
            if args.fill:
                continue
            after = figures(json.loads(run(sys.executable, network, platform, MODES[mode] + settings)))
            if mode == "digest":
                before = {"step digest": before["step digest"]}
            found = list(differences(before, after))
            verdict = f"{len(found)} of {len(before)} differ" if found else "same"
            print(
                f"{network:<10} {platform:<12} {mode:<7} {verdict}",
                *found[: args.show],
                sep="\n    ",
                flush=True,
            )
            runs, differing, compared = runs + 1, differing + bool(found), compared + len(before)
    if not args.fill:
        print(f"{differing} of {runs} runs differ from {args.commit}; {compared:,} figures were compared")
    return 1 if differing else 0


if __name__ == "__main__":
    sys.exit(main())
