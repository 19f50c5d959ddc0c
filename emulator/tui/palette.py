"""What each ink looks like. No meaning rests on colour alone."""

import functools
import os
from typing import Literal

from rich.color import Color, blend_rgb
from rich.style import Style
from textual import theme as theming

Theme = Literal["dark", "light", "plain"]

HEAT_LEVELS = 8

# Dark, light, and without colour.
_INKS = {
    "paper": ("#d5dae3 on #14171d", "#23272e on #fbfbf9", "none"),
    "dim": ("#8891a0", "#636b78", "dim"),
    "faint": ("#3d4452", "#c3c7ce", "dim"),
    "title": ("bold #eef1f6", "bold #111318", "bold"),
    "accent": ("#6cb6ff", "#0b62c4", "none"),
    "key": ("bold #6cb6ff", "bold #0b62c4", "bold"),
    "good": ("#6fcf97", "#17753c", "none"),
    "warn": ("#e8b95b", "#8f5f00", "bold"),
    "bad": ("bold #ff7b72", "bold #c22a22", "bold"),
    "teal": ("#56cfc8", "#0a7a78", "none"),
    "violet": ("#bb9af7", "#7443c9", "none"),
    "amber": ("#e8b95b", "#9a6700", "none"),
    "bar": ("on #20252e", "on #eceef0", "none"),
    "cursor": ("on #263247", "on #dbe8f9", "not dim reverse"),
    "tab": ("bold #14171d on #6cb6ff", "bold #ffffff on #0b62c4", "not dim bold reverse"),
}
_HEAT = {
    "dark": ("#14171d", "#27407a", "#2fa3b0", "#fff2a8"),
    "light": ("#fbfbf9", "#b5d9ee", "#3a7fc8", "#1a0b4a"),
}


def first_theme() -> Theme:
    """Plain under NO_COLOR, and light where the terminal says that its background is."""
    if os.environ.get("NO_COLOR"):
        return "plain"
    return "light" if os.environ.get("COLORFGBG", "").split(";")[-1] in ("7", "15") else "dark"


def textual_theme(theme: Theme) -> theming.Theme:
    """The same colours for Textual's widgets. Under NO_COLOR, Textual strips them."""
    inks: Theme = "light" if theme == "light" else "dark"

    def text(ink: str) -> str:
        return (style(inks, ink).color or Color.default()).get_truecolor().hex

    def ground(ink: str) -> str:
        return (style(inks, ink).bgcolor or Color.default()).get_truecolor().hex

    return theming.Theme(
        name=theme,
        dark=inks == "dark",
        primary=text("accent"),
        accent=text("accent"),
        success=text("good"),
        warning=text("warn"),
        error=text("bad"),
        foreground=text("paper"),
        background=ground("paper"),
        surface=ground("paper"),
        panel=ground("bar"),
        variables={
            "footer-description-foreground": text("dim"),
            "block-cursor-foreground": text("title"),
            "block-cursor-background": ground("cursor"),
        },
    )


@functools.cache
def style(theme: Theme, ink: str) -> Style:
    """Besides the names above, "heat:3:5" colours a cell's upper and lower half by level."""
    if ink.startswith("heat:"):
        upper, lower = (_heat(theme, int(level)) for level in ink.split(":")[1:])
        return Style(color=upper, bgcolor=lower)
    column = ("dark", "light", "plain").index(theme)
    return Style.combine(Style.parse(_INKS[name][column]) for name in ("paper", *ink.split()))


def _heat(theme: Theme, level: int) -> Color:
    stops = [Color.parse(stop).get_truecolor() for stop in _HEAT[theme]]
    place = level / (HEAT_LEVELS - 1) * (len(stops) - 1)
    below = min(int(place), len(stops) - 2)
    return Color.from_triplet(blend_rgb(stops[below], stops[below + 1], place - below))
