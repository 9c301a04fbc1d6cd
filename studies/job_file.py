"""A step as a file that a host in any language can load into its memory."""

import os
from pathlib import Path

from shiftbnn.components.controller.registers import MAGIC
from shiftbnn.errors import InputError
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.host.image import JobImage
from shiftbnn.studies.functional import FirstStep, first_step
from shiftbnn.studies.output_files import check_output, replacing
from shiftbnn.tlm.payload import ADDRESS_SPACE_BYTES
from shiftbnn.workloads.graph import Network


def write_job_file(
    path: Path, network: Network, config: Config, base: int, data: str | os.PathLike[str] | None
) -> tuple[JobImage, FirstStep]:
    """Writes what a functional run starts from, without the workspace."""
    image = JobImage(network, config, base=base)
    if base + image.size_bytes >= ADDRESS_SPACE_BYTES:
        raise InputError(f"base is {base:#x}; the job's {image.size_bytes:,} bytes must end below 2^64")
    check_output(path, may_exist=_holds_job(path), remedy="remove it: it is not a job image")
    step = first_step(network, config, data)
    bench, image = step.bench, JobImage(network, step.bench.image.config, base=base)  # in the formats chosen
    image.write_descriptor(bench.memory)  # nothing else holds an address
    with replacing(path) as file:
        file.write(bench.memory[: image.data_bytes].data)
    return image, step


def _holds_job(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == MAGIC.to_bytes(4, "little")
