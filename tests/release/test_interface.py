"""A program written against a release keeps working. Additions pass; removals and changes fail."""

import pytest
from release import commands, interface


def breaks(released, today):
    found = []
    for name, fact in released.items():
        if name not in today:
            found.append(f"{name} is gone")
        elif isinstance(fact, list) and isinstance(today[name], list):
            found += [f"{name}: {reason}" for reason in interface.broken_calls(fact, today[name])]
        elif fact is not None and fact != today[name]:
            found.append(f"{name} was {fact}, and is {today[name]}")
    return found


def test_public_names_keep_their_members_and_arguments(promised):
    assert breaks(promised["names"], interface.names(promised["modules"])) == []


def test_objects_and_results_keep_their_members(promised):
    assert breaks(promised["members"], interface.members_of_objects("network.toml")) == []


@pytest.mark.parametrize("part", ["flags", "settings", "registers"])
def test_nothing_is_removed_or_changed_in(part, promised):
    assert breaks(promised[part], getattr(interface, part)()) == []


def test_every_command_keeps_its_json_fields(promised):
    found = {
        command: breaks(fields, commands.fields(commands.json_of(command)))
        for command, fields in promised["fields"].items()
    }
    assert {command: each for command, each in found.items() if each} == {}


@pytest.mark.parametrize(
    ("today", "reasons"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3: None, []),
        (lambda a=0, b=1, c=2: None, []),
        (lambda a, *, c=2: None, ["b is gone"]),
        (lambda a, d=0, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, *, b=1, c=2: None, ["b is now KEYWORD_ONLY"]),
        (lambda a, b=5, *, c=2: None, ["the default of b was 1, and is 5"]),
        (lambda a, b=1, *, c=2, d: None, ["d is new and required"]),
    ],
)
def test_only_a_change_that_breaks_a_call_counts(today, reasons):
    released = interface.described(lambda a, b=1, *, c=2: None)
    assert list(interface.broken_calls(released, interface.described(today))) == reasons
