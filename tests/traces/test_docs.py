import asyncio
import re

from shiftbnn.cli.main import main
from support.browser import browsing
from support.needs import ROOT

PAGE = "docs/guide/traces.md"


def test_the_manuals_steps_lead_to_a_transfer_of_epsilon(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / PAGE).read_text(encoding="utf-8")
    *runs, browse = (line.split() for line in re.findall(r"^shiftbnn (.*)$", text, re.MULTILINE))
    assert [main(arguments) for arguments in runs] == [0, 0]
    assert browse[::2] == ["trace", "--browse"]

    async def follow_the_steps():
        async with browsing(browse[1]) as user:
            await user.click("fc1")
            await user.press("enter", "l", "w")
            return user.prose

    assert re.search(r"bytes of ε at .* The SPUs waited .* for it", asyncio.run(follow_the_steps()))
