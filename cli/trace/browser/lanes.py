"""The timeline's lanes on screen, and the keys and gestures that move through them."""

from typing import ClassVar

from rich.text import Text
from textual import events
from textual.binding import Binding, BindingType
from textual.message import Message

from shiftbnn.cli.trace.browser.canvas import CURSOR_STYLE, RowList
from shiftbnn.cli.trace.browser.viewpoint import Row, Selected, Viewpoint
from shiftbnn.cli.trace.browser.window import Window
from shiftbnn.cli.trace.views.bars import Palette
from shiftbnn.cli.trace.views.lanes import draw_axis, draw_lane, lane_title, margin_for
from shiftbnn.traces.index.lane import IndexedLane
from shiftbnn.traces.index.waits import counterpart
from shiftbnn.traces.timeline import Lane

_PAN_SHARE = 0.2  # of the screen, for one key press
_WHEEL_ZOOM = 1.5
_FADED_STYLE = "not dim color(240)"
_TIGHT_MARGIN = len("A nbout.drain ")
_SELECTION_SCREENS = 3  # a record that is zoomed to takes a third of the screen


class Lanes(RowList):
    HEADING_LINES = 2
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left", "pan(-1)"),
        Binding("right", "pan(1)"),
        Binding("plus,equals_sign", "zoom(0.5)"),
        Binding("minus", "zoom(2)"),
        Binding("p", "select(-1)"),
        Binding("n", "select(1)"),
        Binding("l", "select_longest"),
        Binding("w", "select_counterpart"),
        Binding("enter", "zoom_to_selection"),
    ]

    class Moved(Message):
        """The user has changed the window, the lane or the selection, or has tried to."""

        def __init__(self, remark: str) -> None:
            super().__init__()
            self.remark = remark  # why nothing happened

    def __init__(self, view: Viewpoint, palette: Palette) -> None:
        super().__init__(palette)
        self._view = view
        self._chosen: Row | None = None  # by the user; it stays current while lanes are added
        self._grabbed: tuple[int, Window] | None = None  # where a drag began
        self._dragged = False

    @property
    def margin(self) -> int:
        return min(margin_for(row.name for row in self._view.rows), max(self.size.width // 6, _TIGHT_MARGIN))

    @property
    def columns(self) -> int:
        return max(self.size.width - self.margin, 1)

    def update(self) -> None:
        view = self._view
        view.find_rows()
        self.row_count = len(view.rows)
        waits = next((at for at, row in enumerate(view.rows) if row.key.type == "stall"), 0)
        kept = view.row_of(self._chosen.side, self._chosen.key) if self._chosen else None
        self.current = waits if kept is None else kept
        if kept is None:
            view.selected = None  # its lane has been folded into another
        self.redraw()

    def draw(self) -> list[Text]:
        view, palette, margin = self._view, self.palette, self.margin
        if not view.rows:
            return []
        labels, rule = draw_axis(*view.window, self.columns, palette)
        lines = [Text(" " * margin) + labels, Text(self.hidden_rows().ljust(margin), "dim") + rule]
        marked = (
            view.window.columns_of(view.span_of(view.selected), self.columns) if view.selected else range(0)
        )
        for at, lane in zip(self.visible_rows, self._visible_lanes(), strict=True):
            title, cells = lane_title(view.rows[at].name, margin, palette), draw_lane(lane, palette)
            title.stylize("reverse" if at == self.current else "")
            if view.subject and len(view.traces) > 1:
                self._fade_around_subject(cells, view.rows[at].side)
            if marked:
                cells = self._mark(cells, marked, is_selection=at == self.current)
            lines.append(Text.assemble(title, " ", cells))
        return lines

    def _visible_lanes(self) -> list[Lane]:
        view = self._view
        rows = [view.rows[at] for at in self.visible_rows]
        timelines = {
            side: view.step(side).timeline(
                [row.key for row in rows if row.side == side],
                *view.window.moved(view.origin_ps(side)),
                self.columns,
            )
            for side in {row.side for row in rows}
        }
        return [timelines[row.side].lane(row.key) for row in rows]

    def _fade_around_subject(self, cells: Text, side: int) -> None:
        """So that one sees where the faster platform has finished the stage."""
        inside = self._view.window.columns_of(self._view.span_of_subject(side), self.columns)
        if inside:
            cells.stylize(_FADED_STYLE, 0, inside.start)
            cells.stylize(_FADED_STYLE, inside.stop)

    def _mark(self, cells: Text, columns: range, *, is_selection: bool) -> Text:
        """A band behind all lanes shows what went on during the selected record."""
        if self.palette.coloured:
            style = f"not dim #ffffff {CURSOR_STYLE}" if is_selection else CURSOR_STYLE
        else:
            style = "reverse" if is_selection else ""
        cells.stylize(style, columns.start, columns.stop)
        return cells

    def choose(self, row: int) -> None:
        """The selection comes along, to the nearest record of the new lane."""
        view = self._view
        super().choose(row)
        if view.selected:
            self._select_near(view.span_of(view.selected).middle_ps)
        self._moved()

    def action_pan(self, direction: int) -> None:
        window = self._view.window
        self._show(window.moved(direction * _PAN_SHARE * window.span_ps))

    def action_zoom(self, factor: float) -> None:
        window, span = self._view.window, self._span_in_sight()
        zoomed = window.zoomed(factor, window.middle_ps)
        self._show(zoomed.moved(span.middle_ps - zoomed.middle_ps) if span and factor < 1 else zoomed)

    def action_zoom_to_selection(self) -> None:
        if not self._view.selected:
            self.action_select_longest()
        if selected := self._view.selected:
            span = self._view.span_of(selected)
            self._show(span.zoomed(_SELECTION_SCREENS, span.middle_ps))

    def action_select(self, direction: int) -> None:
        """The next or previous record. Without a selection in sight, the first or last in the window."""
        if not self._view.rows:
            return
        lane, selected = self._lane(), self._view.selected
        if selected and self._span_in_sight():
            position = lane.position_of(selected.found.event.start_ps, selected.found.number) + direction
        elif len(in_sight := lane.overlapping(*self._window_in_trace())):
            position = int(in_sight[0 if direction > 0 else -1])
        else:
            position = lane.nearest(self._window_in_trace().middle_ps)
        self._select(max(min(position, len(lane) - 1), 0))
        self._reveal()

    def action_select_longest(self) -> None:
        position = self._lane().longest(*self._window_in_trace()) if self._view.rows else None
        if position is None:
            self._moved("This lane has no record in sight.")
        else:
            self._select(position)
            self._moved()

    def action_select_counterpart(self) -> None:
        view = self._view
        if not view.selected:
            self.action_select_longest()
        if not (selected := view.selected):
            return
        self.update()  # the other lane may be new
        step = view.step(selected.side)
        found = counterpart(step, selected.found.event)
        if found and (row := view.row_of(selected.side, found.lane)) is not None:
            self.current, view.selected = row, Selected(selected.side, found)
            self._reveal()
        elif step.transactions:
            self._moved("No wait or transfer belongs to this record.")
        else:
            self._moved("Single waits need a trace with --trace-level transaction.")

    def turn_wheel(self, event: events.MouseEvent, direction: int) -> None:
        if event.x < self.margin:
            self.action_move(direction)
        else:
            self._show(self._view.window.zoomed(_WHEEL_ZOOM**direction, self._time_at(event.x)))

    def on_mouse_down(self, event: events.MouseDown) -> None:
        self._grabbed, self._dragged = (event.x, self._view.window), False
        self.capture_mouse()

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if self._grabbed and (self._dragged or event.x != self._grabbed[0]):
            (x, window), self._dragged = self._grabbed, True
            self._show(window.moved((x - event.x) * window.span_ps / self.columns))

    def on_mouse_up(self) -> None:
        self._grabbed = None
        self.release_mouse()

    def on_click(self, event: events.Click) -> None:
        if self._dragged or (row := self.row_at(event.y)) is None:
            return
        self.choose(row)
        if event.x >= self.margin:
            self._select_near(self._time_at(event.x))
            if event.chain > 1:
                self.action_zoom_to_selection()

    def _lane(self) -> IndexedLane:
        row = self._view.rows[self.current]
        return self._view.step(row.side).lanes[row.key]

    def _window_in_trace(self) -> Window:
        return self._view.window.moved(self._view.origin_ps(self._view.rows[self.current].side))

    def _time_at(self, x: int) -> int:
        return self._view.window.time_at(x - self.margin + 0.5, self.columns)

    def _span_in_sight(self) -> Window | None:
        view = self._view
        span = view.span_of(view.selected) if view.selected else None
        return span if span and view.window.overlaps(span) else None

    def _select(self, position: int) -> None:
        side, key, _ = self._view.rows[self.current]
        self._view.selected = Selected(side, self._view.step(side).record(key, position))

    def _select_near(self, time_ps: int) -> None:
        """Selects nothing if the nearest record is out of sight."""
        view = self._view
        self._select(self._lane().nearest(time_ps + view.origin_ps(view.rows[self.current].side)))
        if not self._span_in_sight():
            view.selected = None

    def _reveal(self) -> None:
        view = self._view
        if view.selected and (window := view.window.showing(view.span_of(view.selected))) != view.window:
            view.window = window
        self._moved()

    def _show(self, window: Window) -> None:
        self._view.window = window
        self._moved()

    def _moved(self, remark: str = "") -> None:
        self._chosen = self._view.rows[self.current] if self._view.rows else None
        self.redraw()
        self.post_message(self.Moved(remark))
