"""Small building blocks: magicgui controls made from `Option`s, labelled rows and folds."""

import ast
import html
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit, PushButton, SpinBox
from magicgui.widgets.bases import ValueWidget
from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer, Signal
from qtpy.QtWidgets import (
    QComboBox,
    QFrame,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QScrollArea,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from napari_smre.errors import InputError
from napari_smre.jobs.options import Option, Settings

Control = ValueWidget[Any]

LABEL_WIDTH = 104
AUTOMATIC = "automatic"
_SPELLINGS = {"tv": "TV", "l2": "L2", "cpu": "CPU", "cuda": "CUDA GPU", "auto": AUTOMATIC}


def tip(text: str) -> str:
    """A tooltip that wraps, and in which markup stays text."""
    return f"<p>{html.escape(text, quote=False)}</p>"


def choice(label: str, help: str, choices: Mapping[str, Any]) -> ComboBox:
    """A drop-down list of `{text: value}`."""
    return ComboBox(label=label, tooltip=tip(help), choices=list(choices.items()))


class Entry(LineEdit):
    """A typed value. Unlike a spin box it can be blank, and keeps every digit at any scale."""

    def __init__(self, label: str, help: str, blank: str = AUTOMATIC) -> None:
        super().__init__(label=label, tooltip=tip(help))
        self.native.setPlaceholderText(blank)

    def put(self, value: Any) -> None:
        """Show `value`; None is blank."""
        text = "" if value is None else str(value).removesuffix(".0").strip("()")
        if text != self.value:
            self.value = text

    def parsed(self) -> Any:
        """A number, several separated by commas, `{channel: number}`, or None if blank."""
        if not self.value.strip():
            return None
        with suppress(ValueError, SyntaxError, TypeError):
            return ast.literal_eval(self.value.strip())
        raise self._refusal()

    def number(self) -> float | None:
        """The one number typed, or None if blank."""
        value = self.parsed()
        if value is not None and type(value) not in (int, float):
            raise self._refusal()
        return value

    def required(self) -> float:
        """The one number typed."""
        if (value := self.number()) is None:
            raise InputError(f"“{self.label}” is blank. Type its value.")
        return value

    def _refusal(self) -> InputError:
        return InputError(f"“{self.label}” is {self.value!r}. Type a number, such as 1.5.")


def option_control(option: Option, words: Mapping[str, Any] | None = None) -> Control:
    """The control for one setting, showing its default. `words` renames its choices."""
    control: Control
    if words:
        control = choice(option.label, option.help, words)
    elif option.kind is bool and option.default is None:
        control = choice(option.label, option.help, {AUTOMATIC: None, "yes": True, "no": False})
    elif option.choices:
        values = (None, *option.choices) if option.default is None else option.choices
        words = {AUTOMATIC if v is None else _SPELLINGS.get(v, str(v)): v for v in values}
        control = choice(option.label, option.help, words)
    elif option.kind is bool:
        control = CheckBox(text=option.label, tooltip=tip(option.help))
    elif option.kind is int and option.limits and option.default is not None:
        low, high = map(int, option.limits)
        control = SpinBox(label=option.label, tooltip=tip(option.help), min=low, max=high)
    else:
        blank = AUTOMATIC if option.default is None else str(option.default)
        control = Entry(option.label, option.help, blank)
    write(control, option.default)
    return control


def write(control: Control, value: Any) -> None:
    """Show a setting's value."""
    if isinstance(control, Entry):
        control.put(value)
    else:
        control.value = value


class OptionControls(dict[str, Control]):
    """A control for each named option of a `Settings` class."""

    def __init__(
        self, settings: type[Settings], skip: Collection[str] = (), **words: Mapping[str, Any]
    ) -> None:
        self._options = {k: each for k, each in settings.options().items() if k not in skip}
        super().__init__(
            {k: option_control(each, words.get(k)) for k, each in self._options.items()}
        )

    def others(self, *names: str) -> list[Control]:
        """All controls but the named ones."""
        return [control for name, control in self.items() if name not in names]

    def read(self) -> dict[str, Any]:
        """The checked values."""
        values = {}
        for name, option in self._options.items():
            control = self[name]
            value = control.parsed() if isinstance(control, Entry) else control.value
            value = option.default if value is None else value
            values[name] = option.checked(f"“{option.label}”", value)
        return values

    def load(self, settings: Settings) -> None:
        """Show `settings`."""
        for name, control in self.items():
            write(control, settings[name])


class Button(PushButton):
    """A button that says why when it is disabled."""

    def __init__(self, text: str, help: str, pressed: Callable[[], object]) -> None:
        super().__init__(text=text, tooltip=tip(help))
        self._help = help
        self.clicked.connect(lambda: pressed())

    def disable_if(self, reason: str | None) -> None:
        """Disable the button for `reason`, or enable it if there is none."""
        self.enabled = not reason
        self.tooltip = tip(reason or self._help)


class Note(QLabel):
    """Wrapped plain text that takes no room while it is empty."""

    def __init__(self, help: str = "", small: bool = True) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        self.setMinimumWidth(1)  # a long file name must not widen the dock
        self.setToolTip(tip(help) if help else "")
        if small:
            self.setStyleSheet("QLabel { font-size: 8pt; }")
        self.hide()

    def say(self, text: str) -> None:
        """Show `text`."""
        self.setText(text)
        self.setVisible(bool(text))


class Rows(QWidget):
    """Labelled controls, one below the other."""

    changed = Signal()

    def __init__(self, *items: Control | QWidget) -> None:
        super().__init__()
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(4)
        self._grid.setColumnStretch(1, 1)
        self._labels: dict[Control, QLabel] = {}
        self.add(*items)

    def add(self, *items: Control | QWidget) -> None:
        """Append controls, which get a label, and Qt widgets, which span the width."""
        for item in items:
            row = self._grid.rowCount()
            if isinstance(item, QWidget):
                self._grid.addWidget(item, row, 0, 1, 2)
                if isinstance(item, Rows):
                    item.changed.connect(self.changed)
                continue
            label = QLabel("" if isinstance(item, CheckBox) else item.label)
            label.setFixedWidth(LABEL_WIDTH)
            label.setWordWrap(True)
            label.setToolTip(item.native.toolTip())
            self._labels[item] = label
            self._grid.addWidget(label, row, 0)
            self._grid.addWidget(item.native, row, 1)
            item.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            item.native.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
            item.native.installEventFilter(self)
            if isinstance(item.native, QComboBox) and (view := item.native.view()):
                view.setMinimumWidth(220)
            item.changed.connect(self._emit_changed)

    def reveal(self, shown: bool, *controls: Control) -> None:
        """Show or hide controls with their labels."""
        for control in controls:
            control.native.setVisible(shown)
            self._labels[control].setVisible(shown)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        """Scrolling past a control must not change it."""
        wheel = event is not None and event.type() == QEvent.Type.Wheel
        if event and wheel and isinstance(watched, QWidget) and not watched.hasFocus():
            event.ignore()
            return True
        return False

    def _emit_changed(self) -> None:
        self.changed.emit()


class Fold(QWidget):
    """A heading that opens and closes its `body`."""

    def __init__(self, title: str, help: str, body: QWidget) -> None:
        super().__init__()
        self._title, self._body = title, body
        self._scroller = delayed(self, self._scroll_here)  # once the layout has grown
        self.heading = QToolButton()
        self.heading.setCheckable(True)
        self.heading.setToolTip(tip(help))
        self.heading.setStyleSheet(
            "QToolButton { background: none; border: none; font-weight: bold; padding: 2px 0; }"
        )
        self.heading.toggled.connect(self._open)
        column(self, self.heading, body)
        self._open(False)

    def _open(self, opened: bool) -> None:
        self.heading.setText(f"{'▾' if opened else '▸'} {self._title}")
        self._body.setVisible(opened)
        if opened:
            self._scroller.start()

    def _scroll_here(self) -> None:
        parent = self.parentWidget()
        while parent is not None and not isinstance(parent, QScrollArea):
            parent = parent.parentWidget()
        if parent is not None:
            parent.ensureWidgetVisible(self._body, 0, 0)
            parent.ensureWidgetVisible(self.heading, 0, 0)


class Scroll(QScrollArea):
    """As tall as its content, up to `tallest` or the room there is. The rest scrolls."""

    def __init__(self, content: QWidget, tallest: int = 10_000) -> None:
        super().__init__()
        self._content, self._tallest = content, tallest
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)

    def sizeHint(self) -> QSize:
        """The content's height at this width."""
        content = self._content
        wanted = content.heightForWidth(content.width())
        wanted = 0 if content.isHidden() else wanted if wanted > 0 else content.sizeHint().height()
        return QSize(1, min(wanted, self._tallest) + 2 * self.frameWidth())

    def minimumSizeHint(self) -> QSize:
        """Any size will do."""
        return QSize(1, 1)

    def viewportEvent(self, event: QEvent | None) -> bool:
        """Follow the content's height."""
        if event and event.type() in (QEvent.Type.LayoutRequest, QEvent.Type.Resize):
            self.updateGeometry()
        return super().viewportEvent(event)


def delayed(parent: QObject, action: Callable[[], object]) -> QTimer:
    """A timer that calls `action` once, after a burst of `start` calls."""
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.setInterval(30)
    timer.timeout.connect(action)
    return timer


def column(parent: QWidget, *widgets: QWidget) -> QVBoxLayout:
    """Stack `widgets` in `parent`."""
    layout = QVBoxLayout(parent)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return layout


def row(*controls: Control) -> QWidget:
    """Controls next to each other."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for control in controls:
        layout.addWidget(control.native)
    return holder
