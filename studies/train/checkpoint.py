"""The checkpoint file: a line that names the format, a line of JSON, raw words, and a SHA-256 of it all."""

import hashlib
import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import msgspec
import numpy as np

from shiftbnn.components.setting import Value, settings_of
from shiftbnn.errors import InputError, option
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.host.bench import Bench
from shiftbnn.platforms.host.image import Bytes, JobImage
from shiftbnn.studies.output_files import PathLike, replacing
from shiftbnn.studies.train.state import Count, Plan, Progress
from shiftbnn.workloads.datasets.reading import Reading
from shiftbnn.workloads.formats.toml import network_from_document, network_to_toml
from shiftbnn.workloads.graph import Network

FORMAT_VERSION = 2  # format 1 is the same, without the fields that have defaults
_NAME = b"shiftbnn-checkpoint"
_FIRST_LINE = re.compile(_NAME + rb" (\d{1,9})\n")
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_RUN_KEYS = ("samples", "batch", "bits", "seed", "format.", "train.", "epsilon.decorrelate")


class _Header(msgspec.Struct):
    network: str  # as a network file
    platform: str
    settings: dict[str, Value]
    plan: Plan
    progress: Progress
    lfsr_bytes: Count
    parameter_bytes: Count
    own_parts: dict[str, str] = {}  # only their names: opening a checkpoint never runs code


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    network: Network
    config: Config
    plan: Plan
    progress: Progress
    lfsr_states: Bytes
    parameters: Bytes
    own_parts: dict[str, str]  # that it was trained on; `config` has built-in ones in their place

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.parameters.data).hexdigest()

    def reading_for(self, data: PathLike | None) -> Reading:
        """Scales any set as the run's own. Only that keeps the first release's way with images."""
        reading = self.plan.reading
        if reading.plain_images and data is not None and str(Path(data).absolute()) != self.plan.data:
            return msgspec.structs.replace(reading, plain_images=False, deep_range=(0, 2**16 - 1))
        return reading

    def restore(self, bench: Bench) -> None:
        image = bench.image
        image.region(bench.memory, image.regions.lfsr_states)[:] = self.lfsr_states
        image.region(bench.memory, image.regions.parameters)[:] = self.parameters


def is_run_setting(key: str) -> bool:
    """Whether it says what to compute, and not which machine computes it."""
    return key.startswith(_RUN_KEYS)


def write_checkpoint(path: Path, bench: Bench, plan: Plan, progress: Progress) -> None:
    image, config = bench.image, bench.image.config
    states = image.region(bench.memory, image.regions.lfsr_states).data
    parameters = image.region(bench.memory, image.regions.parameters).data
    network = network_to_toml(image.network)
    header = _Header(
        network,
        config.name,
        config.settings(),
        plan,
        progress,
        len(states),
        len(parameters),
        config.own_parts,
    )
    lines = b"%s %d\n%s\n" % (_NAME, FORMAT_VERSION, msgspec.json.encode(header))
    checksum = hashlib.sha256()
    with replacing(path) as file:
        for part in (lines, states, parameters):
            checksum.update(part)
            file.write(part)
        file.write(checksum.digest())


def is_checkpoint(path: PathLike) -> bool:
    """Whether it begins like one."""
    if not Path(path).is_file():
        return False
    with Path(path).open("rb") as file:
        return file.read(len(_NAME)) == _NAME


def read_checkpoint(path: PathLike) -> Checkpoint:
    path = Path(path)
    try:
        with path.open("rb") as file:
            header, words = _read_parts(file)
        return _interpret(path, header, words)
    except OSError as error:
        raise InputError(f"{path}: cannot read the checkpoint: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _damaged(cause: object) -> InputError:
    return InputError(f"the checkpoint is damaged: {cause}")


def _read_parts(file: BinaryIO) -> tuple[_Header, Bytes]:
    first_line = file.readline(len(_NAME) + 16)
    if not (match := _FIRST_LINE.fullmatch(first_line)):
        if first_line.startswith(_NAME) and first_line.endswith(b"\r\n"):
            raise _damaged("its line ends were changed; copy it as a binary file")
        cause = "it does not begin like one" if first_line else "it is empty"
        raise InputError(
            f"this is no shiftbnn checkpoint: {cause}; train writes one, given {option('checkpoint')}"
        )
    if not 1 <= (version := int(match[1])) <= FORMAT_VERSION:
        raise InputError(
            f"the checkpoint is in format {version}, but this shiftbnn reads formats 1 to {FORMAT_VERSION}"
            + "; upgrade shiftbnn" * (version > FORMAT_VERSION)
        )
    if not (second_line := file.readline()).endswith(b"\n"):
        raise _damaged("it is truncated, within its header")
    try:
        header = msgspec.json.decode(second_line, type=_Header)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise _damaged(f"its header cannot be read ({error})") from None
    word_bytes = header.lfsr_bytes + header.parameter_bytes
    expected, found = file.tell() + word_bytes + _CHECKSUM_BYTES, os.fstat(file.fileno()).st_size
    if found != expected:
        cause = "truncated" if found < expected else "too long"
        raise _damaged(f"it is {cause}, with {found:,} bytes where its header promises {expected:,}")
    words = file.read(word_bytes)
    checksum = hashlib.sha256(first_line + second_line)
    checksum.update(words)
    if checksum.digest() != file.read():
        raise _damaged("its checksum does not match its contents")
    return header, np.frombuffer(words, np.uint8)


def _interpret(path: Path, header: _Header, words: Bytes) -> Checkpoint:
    try:
        network = network_from_document(tomllib.loads(header.network), Path("its network"))
    except tomllib.TOMLDecodeError as error:
        raise _damaged(f"its network cannot be read ({error})") from None
    # Another release may know more about the machine; that changes time and energy, and no value.
    known = settings_of(Config)
    settings = {key: value for key, value in header.settings.items() if key in known or is_run_setting(key)}
    if "mapping" in header.own_parts:
        settings.pop("mapping", None)
    config = Config(header.platform).with_settings(settings)
    image = JobImage(network, config)
    sizes = (image.regions.lfsr_states.size_bytes, image.regions.parameters.size_bytes)
    if sizes != (header.lfsr_bytes, header.parameter_bytes):
        raise _damaged("its LFSRs and parameters do not fit its network and settings")
    states, parameters = np.split(words, [header.lfsr_bytes])
    return Checkpoint(
        path, network, image.config, header.plan, header.progress, states, parameters, header.own_parts
    )
