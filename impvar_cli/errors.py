"""Errors and warnings. Each says where, what, and how to mend it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from threading import get_ident

Faults = Iterator[tuple[str, str]]  # the place in a spec, and the message
Progress = Callable[[str, int, int], None]  # what, steps done, steps in all


class ImpvarError(Exception):
    """A refusal. It holds one message for each problem found."""

    exit_code = 1

    def __str__(self) -> str:
        return "\n".join(self.args)


class SpecError(ImpvarError):
    """The call or the spec is wrong."""

    exit_code = 2


class DataError(ImpvarError):
    """The data cannot be used."""

    exit_code = 3


class OutputError(ImpvarError):
    """An output could not be written."""

    exit_code = 4


class ImpvarWarning(UserWarning):
    """The result stands, but something about it deserves a look."""


@dataclass
class Notices:
    """What a run has to tell its user. Warnings fail a strict run; notes never do."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _held: dict[int, "Notices"] = field(default_factory=dict, repr=False)  # by thread

    def warn(self, message: str) -> None:
        if message not in (warnings := self._in_this_thread.warnings):
            warnings.append(message)

    def note(self, message: str) -> None:
        if message not in (notes := self._in_this_thread.notes):
            notes.append(message)

    def extend(self, later: "Notices") -> None:
        for message in later.warnings:
            self.warn(message)
        for message in later.notes:
            self.note(message)

    @contextmanager
    def held(self) -> Iterator["Notices"]:
        """What this thread says goes there instead, so that it can be added in a fixed order."""
        self._held[get_ident()] = held = Notices()
        try:
            yield held
        finally:
            del self._held[get_ident()]

    @property
    def _in_this_thread(self) -> "Notices":
        return self._held.get(get_ident(), self)


class Problems:
    """Gathers the refusals of independent steps, so that the user sees them all at once."""

    def __init__(self) -> None:
        self.errors: list[ImpvarError] = []

    @contextmanager
    def gathered(self) -> Iterator[None]:
        try:
            yield
        except ImpvarError as error:
            self.errors.append(error)

    def raise_any(self) -> None:
        if self.errors:
            messages = dict.fromkeys(message for error in self.errors for message in error.args)
            raise type(min(self.errors, key=lambda error: error.exit_code))(*messages)


def quoted(text: object, longest: int = 60) -> str:
    whole = str(text)
    return f"'{whole}'" if len(whole) <= longest else f"'{whole[:longest]}...'"


def listed(texts: Iterable[object], most: int = 8) -> str:
    first = [quoted(text) for text in islice(texts, most + 1)]
    return ", ".join(first[:most]) + (" and others" if len(first) > most else "")


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    from difflib import get_close_matches

    by_folded = {name.casefold(): name for name in known}
    if nearest := get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean {quoted(by_folded[nearest[0]])}?"
    return f"Choose from {listed(by_folded.values(), most=20)}."
