"""What programs may rely on, read from whichever shiftbnn is installed: names, flags, fields, registers."""

import argparse
import inspect
import re
from dataclasses import is_dataclass
from enum import Enum
from importlib import import_module
from pathlib import Path
from unittest import mock

import simpy
from release.commands import printed

import shiftbnn
from shiftbnn import tlm
from shiftbnn.cli.main import COMMANDS, main

_NO_DEFAULT = "required"
_BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def public_modules():
    root = Path(shiftbnn.__file__).parent
    sources = [path for path in root.rglob("*.py") if re.search(r"^__all__ =", path.read_text("utf-8"), re.M)]
    parts = [path.relative_to(root.parent).with_suffix("").parts for path in sorted(sources)]
    return [".".join(each).removesuffix(".__init__") for each in parts]


def names(modules):
    """Each name of an `__all__` and each of its members, with its arguments or its value."""
    found = {}
    for module in map(import_module, modules):
        for name in module.__all__:
            path, thing = f"{module.__name__}.{name}", getattr(module, name)
            found[path] = described(thing)
            if inspect.isclass(thing):
                found |= _members(path, thing)
    return found


def members_of_objects(network):
    """What only an instance has, and the members of what public functions return."""
    env, config = simpy.Environment(), shiftbnn.configure()
    run, image = shiftbnn.simulate(network, samples=1), shiftbnn.JobImage(network)
    trained = shiftbnn.train(network, samples=1, steps=1, eval_examples=2, checkpoint="members.ckpt")
    accelerator, ddr3 = shiftbnn.Accelerator(env, "own", backing_bytes=4096), shiftbnn.Ddr3(env, "ddr3")
    objects = {
        "configure()": config,
        "configure().dram": config.dram,
        "configure().energy": config.energy,
        "configure().numerics": config.numerics,
        "simulate()": run,
        "simulate().dram_bytes": run.dram_bytes,
        "simulate().energy_joules": run.energy_joules,
        "simulate().layers[0]": run.layers[0],
        "train()": trained,
        "train().evaluation": trained.evaluation,
        "train().rows[0]": trained.rows[0],
        "predict()": shiftbnn.predict("members.ckpt", examples=2),
        "JobImage()": image,
        "JobImage().regions": image.regions,
        "JobImage().regions.inputs": image.regions.inputs,
        "Network()": image.network,
        "Network().layers[0]": image.network.layers[0],
        "Network().layers[0].shape": image.network.layers[0].shape,
        "Accelerator()": accelerator,
        "Accelerator(memory='host')": shiftbnn.Accelerator(env, "guest", memory="host"),
        "Driver()": shiftbnn.Driver(env, "cpu", accelerator.irq),
        "Ddr3()": ddr3,
        "tlm.Memory()": tlm.Memory(env, "ram", 64),
        "tlm.Router()": tlm.Router(env, "router"),
        "tlm.Interconnect()": tlm.Interconnect(env, "fabric", bytes_per_second=1e9),
        "tlm.Payload()": tlm.Payload(tlm.Command.READ, 0, 4),
    }
    found = {}
    for path, instance in objects.items():
        found |= _members(path, instance)
        if is_dataclass(instance):
            found[f"dataclasses.replace({path})"] = None
    return found


def _members(path, owner):
    kind = owner if inspect.isclass(owner) else type(owner)
    foreign = [base for base in kind.__mro__ if not base.__module__.startswith("shiftbnn")]
    own = {*dir(owner), *getattr(kind, "__dataclass_fields__", ())}
    inherited = {name for base in foreign for name in dir(base)}
    if issubclass(kind, Enum):
        return {f"{path}.{name}": repr(member.value) for name, member in kind.__members__.items()}
    members = {name: getattr(kind, name, None) for name in sorted(own - inherited) if name[0] != "_"}
    return {
        f"{path}.{name}": described(member) if inspect.isroutine(member) else None
        for name, member in members.items()
    }


def described(thing):
    """A callable's arguments, as [name, how it is passed, default]."""
    if not callable(thing):
        return None
    if inspect.isclass(thing) and issubclass(thing, Enum | BaseException):
        return None
    arguments = inspect.signature(thing).parameters.values()
    return [[each.name, each.kind.name, _default(each)] for each in arguments]


def _default(argument):
    if argument.kind.name.startswith("VAR_"):
        return "any"
    if argument.default is argument.empty:
        return _NO_DEFAULT
    plain = isinstance(argument.default, bool | int | float | str | tuple | Enum | None)
    return repr(argument.default) if plain else "an object"


def broken_calls(released, today):
    """Why a call that suited the arguments `released` may not suit those of `today`."""
    now = {name: (position, how, default) for position, (name, how, default) in enumerate(today)}
    for position, (name, how, default) in enumerate(released):
        if name not in now:
            yield f"{name} is gone"
            continue
        new_position, new_how, new_default = now.pop(name)
        if how in _BY_POSITION and new_position != position:
            yield f"{name} has moved"
        if new_how not in (how, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is now {new_how}"
        if default not in (_NO_DEFAULT, new_default):
            yield f"the default of {name} was {default}, and is {new_default}"
    yield from (f"{name} is new and required" for name, each in now.items() if each[2] == _NO_DEFAULT)


def flags():
    found = {}
    for command in COMMANDS:
        with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
            parse.return_value.run.return_value = 0
            main([command])
        found |= _flags_of("shiftbnn", parse.call_args.args[0])
    return found


def _flags_of(words, parser):
    found = {}
    positionals = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                found |= _flags_of(f"{words} {name}", subparser)
            continue
        for flag in action.option_strings or [f"argument {positionals.index(action) + 1}"]:
            name = f"{words} {flag}"
            found[name] = "a switch" if action.nargs == 0 else "takes a value"
            facts = [f"may be {choice}" for choice in action.choices or ()]
            facts += [] if action.required else ["may be left out"]
            if action.nargs in ("+", "*") or isinstance(action, argparse._AppendAction):
                facts.append("may be repeated")
            found |= dict.fromkeys(f"{name} {fact}" for fact in facts)
            if isinstance(action.default, str) and action.default != argparse.SUPPRESS:
                found[f"{name} defaults to"] = action.default
    return found


def settings():
    return dict.fromkeys(shiftbnn.configure().settings())


def registers():
    """A format's version may rise, so those are left out."""
    header = (Path(printed("systemc include").strip()) / "shiftbnn/registers.h").read_text("utf-8")
    found = dict(re.findall(r"^#define (SBNN_\w+) (\S+)", header, re.M))
    found |= dict.fromkeys(("SBNN_MAP_VERSION", "SBNN_DESCRIPTOR_VERSION"))
    for struct, body in re.findall(r"^struct (\w+) \{(.*?)^\};", header, re.M | re.S):
        for kind, member in re.findall(r"^ +(\w+) (\w+);", body, re.M):
            (offset,) = re.findall(rf"offsetof\(struct {struct}, {member}\) == (\d+)", header)
            found[f"{struct}.{member}"] = f"{kind} at {offset}"
    for name, register in shiftbnn.REGISTERS.items():
        found[f"REGISTERS[{name}]"] = register.offset
        found |= _members("REGISTERS[...]", register)
    return found
