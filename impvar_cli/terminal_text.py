"""Users' text on a terminal."""

import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def visible(text: object) -> str:
    """Control characters spelt out, so that no label can move the cursor or change colours."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def visible_lines(data: bytes) -> bytes:
    """A whole file made safe to show. Only its line feeds and tabs stay as they are."""
    parts = re.split(r"([\n\t])", data.decode(errors="backslashreplace"))
    parts[::2] = map(visible, parts[::2])
    return "".join(parts).encode()
