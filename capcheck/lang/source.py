"""The text of a spec, and places in it."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePath


@dataclass(frozen=True)
class Source:
    """A decoded spec. Its lines end in a bare line feed.

    Loading fills `imports` with the files that this one names. One that is there already is not read again.
    """

    name: str
    text: str = field(repr=False)
    imports: dict[str, "Source"] = field(default_factory=dict, repr=False, compare=False)

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    def files(self) -> list["Source"]:
        """This file, then all that it imports, directly or not, each once."""
        found: dict[Source, None] = {}
        pending = [self]
        while pending:
            if (source := pending.pop()) not in found:
                found[source] = None
                pending += reversed(source.imports.values())
        return list(found)

    def label(self, file: "Source") -> str:
        """The shortest end of the path of one of `files` that fits no other text among them."""
        parts = PurePath(file.name).parts
        others = [PurePath(each.name).parts for each in self.files() if each.text != file.text]
        for count in range(1, len(parts)):
            if all(other[-count:] != parts[-count:] for other in others):
                return str(PurePath(*parts[-count:]))
        return file.name

    def path_if_imported(self, file: "Source") -> str | None:
        """What JSON gives as `file`, beside a `line`."""
        return None if file == self else file.name

    def line_text(self, span: "Span") -> str:
        """For a report on this spec. A line of any other file says which."""
        return f"line {span.line}" + ("" if span.source == self else f" of {self.label(span.source)}")


@dataclass(frozen=True, slots=True)
class Span:
    """`source.text[start:end]`. Lines and columns count from 1."""

    source: Source = field(repr=False)
    line: int
    column: int
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]
