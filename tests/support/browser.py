"""Drives the trace browser with Textual's pilot."""

import asyncio
from contextlib import ExitStack, asynccontextmanager

from textual import events

from shiftbnn.cli.trace.browser.app import Browser
from shiftbnn.cli.trace.views.bars import Palette
from shiftbnn.traces.index.trace import TraceIndex
from shiftbnn.traces.reader import TraceReader
from shiftbnn.traces.selection import Selection

EVERYTHING = Selection()


class User:
    """Sees only what is on the screen."""

    def __init__(self, pilot):
        self.pilot = pilot

    @property
    def lines(self):
        screen = self.pilot.app.screen
        return [strip.text.rstrip() for strip in screen._compositor.render_strips()]

    @property
    def prose(self):
        return " ".join(" ".join(self.lines).split())

    def line(self, start):
        return next(line for line in self.lines if line.startswith(start))

    def place_of(self, text):
        return next((line.index(text), y) for y, line in enumerate(self.lines) if text in line)

    async def press(self, *keys):
        await self.pilot.press(*keys)
        await self.pilot.pause()

    async def click(self, place, times=1):
        await self.pilot.click(offset=self.place_of(place) if isinstance(place, str) else place, times=times)
        await self.pilot.pause()

    async def drag(self, start, end):
        await self.pilot.mouse_down(offset=start)
        await self.pilot.hover(offset=end)
        await self.pilot.mouse_up(offset=end)
        await self.pilot.pause()

    async def wheel_up(self, x, y):
        self.pilot.app.post_message(events.MouseScrollUp(None, x, y, 0, 0, 0, False, False, False))
        await self.pilot.pause()

    async def wait_until(self, condition):
        async with asyncio.timeout(60):
            while not condition():
                await asyncio.sleep(0.02)
        await self.pilot.pause()


@asynccontextmanager
async def browsing(*paths, size=(80, 24), selection=EVERYTHING, follow=False, coloured=False, **options):
    """Without colour, letters show the kinds of data, so a test can read them."""
    with ExitStack() as stack:
        traces = [
            stack.enter_context(TraceIndex(TraceReader(path, follow=follow), selection)) for path in paths
        ]
        app = Browser(traces, Palette(size[0], coloured), following=follow, **options)
        async with app.run_test(size=size) as pilot:
            user = User(pilot)
            await user.wait_until(
                lambda: app.is_up_to_date and (follow or all(each.ended for each in traces))
            )
            yield user
