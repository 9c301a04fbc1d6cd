"""A job's image, and the examples of the steps from it to the end of its run."""

import struct
from pathlib import Path

from shiftbnn.components.controller.registers import MAGIC
from shiftbnn.errors import InputError, option
from shiftbnn.platforms.config.numerics import SCHEDULES
from shiftbnn.platforms.host.image import JobImage
from shiftbnn.studies.image.jobs import Start
from shiftbnn.studies.output_files import check_distinct, check_output, replacing
from shiftbnn.tlm.payload import ADDRESS_SPACE_BYTES

EXAMPLES_VERSION = 1
_EXAMPLES_MAGIC = b"SBNX"
_EXAMPLES_HEADER = struct.Struct("<4sIIIQdII24x")  # struct sbnn_examples in job.h


def write_files(start: Start, base: int, path: Path, examples: Path | None) -> JobImage:
    """The image ends where the workspace begins."""
    memory = start.bench.memory
    image = JobImage(start.bench.image.network, start.config, base=base, trains=start.trains)
    if base + image.size_bytes >= ADDRESS_SPACE_BYTES:
        raise InputError(f"base is {base:#x}; the job's {image.size_bytes:,} bytes must end below 2^64")
    _check_files(path, examples)
    if examples and not start.steps:
        raise InputError(
            f"the run has done all its {start.steps.stop:,} steps, so there are no examples left; "
            f"give a higher total with {option('steps')}"
        )
    image.write_descriptor(memory, start.steps.start, start.rate_scale)  # nothing else holds an address
    with replacing(path) as file:
        file.write(memory[: image.data_bytes].data)
        if examples:
            _write_examples(start, examples)
    return image


def _check_files(path: Path, examples: Path | None) -> None:
    """Only an earlier file of the same kind may be replaced."""
    check_distinct({"the image": path, option("examples"): examples})
    is_image = _begins_with(path, MAGIC.to_bytes(4, "little"))
    check_output(path, may_exist=is_image, remedy="remove it: it is not a job image")
    if examples:
        is_ours = _begins_with(examples, _EXAMPLES_MAGIC)
        check_output(examples, may_exist=is_ours, remedy="remove it: it is not a file of examples")


def _write_examples(start: Start, path: Path) -> None:
    numerics, regions, steps = start.config.numerics, start.bench.image.regions, start.steps
    step_bytes = regions.reports.address - regions.inputs.address
    schedule = (
        numerics.rate,
        list(SCHEDULES).index(numerics.schedule or "constant"),
        numerics.schedule_steps or steps.stop,
    )
    with replacing(path) as file:
        file.write(
            _EXAMPLES_HEADER.pack(
                _EXAMPLES_MAGIC, EXAMPLES_VERSION, steps.start, steps.stop, step_bytes, *schedule
            )
        )
        file.writelines(each.data for each in start.examples())


def _begins_with(path: Path, magic: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(magic)) == magic
