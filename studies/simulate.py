"""One training step, or one forward pass, on one platform."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from shiftbnn.errors import InputError, option, unknown_name
from shiftbnn.platforms.catalog import PlatformLike, configure, with_keywords
from shiftbnn.platforms.host.bench import Bench
from shiftbnn.platforms.results import RunResult
from shiftbnn.studies.tracing import traced
from shiftbnn.tlm.hooks import Listener
from shiftbnn.workloads.graph import Network
from shiftbnn.workloads.load import load_network


def simulate(
    network: str | os.PathLike[str] | Network,
    platform: PlatformLike = "shift-bnn",
    samples: int | None = None,
    *,
    batch: int | None = None,
    bits: int | None = None,
    seed: int | None = None,
    settings: Mapping[str, object] | None = None,
    inference: bool = False,
    functional: bool = False,
    data: str | os.PathLike[str] | None = None,
    input_scale: float | None = None,
    input_mean: float | Sequence[float] | None = None,
    input_deviation: float | Sequence[float] | None = None,
    target: str | Sequence[str] | None = None,
    threads: int = 1,
    trace: str | os.PathLike[str] | None = None,
    trace_level: str = "layer",
    waveform: tuple[str, str | os.PathLike[str]] | None = None,
    on_record: Listener | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> RunResult:
    """Simulates one step: by default 16 samples of one example, at 16 bits, with seed 0.

    With `inference` the step is the forward pass alone, in which no platform stores ε.
    `network` and `platform` are built-in names or files, and `settings` go by the keys of `--set`. A
    `functional` run also computes the values, on the first examples of `data` or else on generated ones.
    It sees them as (x · `input_scale` − `input_mean`) / `input_deviation`, if one of those is given.
    `on_record` receives the records that a `trace` file would, and `on_progress` how many of how many tiles
    are done. With spu.model=rtl, `waveform` names a layer and a VCD file for its signals.
    Bad input raises InputError.
    """
    if not functional and any(
        each is not None for each in (data, input_scale, input_mean, input_deviation, target)
    ):
        raise InputError(f"a timing run reads no data; give {option('functional', True)} too")
    config = configure(platform, with_keywords(settings, samples=samples, batch=batch, bits=bits, seed=seed))
    if functional:  # a timing run should not wait for the datasets' modules
        from shiftbnn.studies.functional import first_step
        from shiftbnn.workloads.datasets.reading import Scaling

        scaling = Scaling.given(input_scale, input_mean, input_deviation)
        bench, source, warnings = first_step(
            load_network(network),
            config,
            data,
            scaling=scaling,
            target=target,
            trains=not inference,
            threads=threads,
        )
    else:
        bench, source, warnings = (
            Bench(load_network(network), config, trains=not inference, threads=threads),
            "",
            (),
        )
    if waveform is not None:
        _record_waveform(bench, waveform[0], Path(waveform[1]))
    bench.accelerator.controller.sequencer.on_progress = on_progress
    with traced(bench, trace, trace_level, on_record):
        bench.step()
    result = bench.result(source)
    inputs = {
        "network": network.name if isinstance(network, Network) else os.fspath(network),
        "platform": config.file or config.name,
        "functional": functional,
        "data": None if data is None else os.fspath(data),
    }
    if inference:  # otherwise left out, since scripts pass on the keys that they do not know as settings
        inputs["inference"] = True
    return replace(result, config=inputs | result.config, warnings=warnings)


def _record_waveform(bench: Bench, layer: str, path: Path) -> None:
    from shiftbnn.components.spu.rtl.rtl_spu import RtlSpu

    spu = next((each for each in bench.accelerator.children if isinstance(each, RtlSpu)), None)
    if spu is None:
        raise InputError(
            f"{option('waveform')} shows the RTL's signals, so it needs the setting spu.model=rtl"
        )
    names = [each.name for each in bench.image.network.layers[1:]]
    if layer not in names:
        raise unknown_name("layer", layer, names)
    if path.suffix.lower() != ".vcd":  # so that a slip of the hand overwrites no other kind of file
        raise InputError(f"{path}: the file of {option('waveform')} must end in .vcd")
    spu.record_waveform(layer, path)
