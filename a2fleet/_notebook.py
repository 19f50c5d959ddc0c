"""Showing our pages in a notebook."""

import html


def framed(page: str) -> str:
    """A whole page as a piece of HTML. The frame keeps the page's styles to itself."""
    style = "width: 100%; height: 40em; border: 0"
    return f'<iframe sandbox srcdoc="{html.escape(page)}" style="{style}"></iframe>'
