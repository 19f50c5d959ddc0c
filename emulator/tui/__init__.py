"""The terminal screens. Pages turn a snapshot into lines of text, and the app puts those on the terminal."""
