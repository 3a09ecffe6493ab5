"""What a run has to say, in the words of QGIS: its answer, its warnings and its errors."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from qgis.core import QgsProcessingFeedback
from qgis.PyQt.QtCore import QObject, pyqtSignal

_PROGRESS = re.compile(r"Progress: (\d+)% (.*)")
_NAMED = re.compile(r'"[^"]*"|`geoacs (?P<command>[^`]*)`|(?<![^\s(])\'?(?P<flag>--[a-z][a-z0-9-]*)\'?')
_WIDTH = 60  # letters, which the log holds at 1366×768


@dataclass
class Answer:
    title: str = ""
    facts: dict[str, str] = field(default_factory=dict)
    verdict: str = ""
    warnings: list[str] = field(default_factory=list)
    written: list[Path] = field(default_factory=list)

    @property
    def report(self) -> Path | None:
        return self.file(".html", ".htm")

    def file(self, *suffixes: str) -> Path | None:
        return next((path for path in self.written if path.suffix.lower() in suffixes), None)

    def tell(self, feedback: QgsProcessingFeedback) -> None:
        """Write the answer and its warnings to a log."""
        for line in _short_lines(f"{self.title}\n{self.verdict}"):
            feedback.pushInfo(line)
        for warning in self.warnings:
            feedback.pushWarning(warning)


def _short_lines(text: str) -> Iterator[str]:
    for sentence in sentences(text):
        yield from textwrap.wrap(sentence, _WIDTH, break_long_words=False, break_on_hyphens=False)


def sentences(text: str) -> list[str]:
    return re.split(r"(?<=\.)\s+(?=[A-Z])|(?<=\);)\s+|\n", text)


class _News(QObject):
    """Carries word from any thread to the main window, if there is one."""

    started = pyqtSignal()
    answered = pyqtSignal(object)
    lacks_command = pyqtSignal()


NEWS = _News()


class Listener:
    """Stands between a run and its feedback. It passes the progress on, and keeps the rest for the end."""

    def __init__(
        self, feedback: QgsProcessingFeedback, names: Mapping[str, str], copies: Mapping[Path, str]
    ) -> None:
        """``names`` has the label of each flag and the title of each command; ``copies``, each one's layer."""
        self.feedback, self.answer = feedback, Answer()
        self._names, self._stage = names, ""
        self._layers = {name: layer for path, layer in copies.items() for name in (str(path), path.name)}

    def isCanceled(self) -> bool:
        return self.feedback.isCanceled()

    def pushWarning(self, text: str) -> None:
        if (text := self.reword(text)) not in self.answer.warnings:
            self.answer.warnings.append(text)

    def takes(self, line: str) -> bool:
        """Deal with a line of the command's standard error, if it is progress, a warning or the answer."""
        if progress := _PROGRESS.fullmatch(line):
            if progress[2] != self._stage:
                self._stage = progress[2]
                self.feedback.setProgressText(self.reword(self._stage))
            self.feedback.setProgress(int(progress[1]))
        elif line.startswith("Warning: "):
            self.pushWarning(line)
        elif line.startswith("Answer: {"):
            said, answer = json.loads(line.removeprefix("Answer: ")), self.answer
            answer.written += map(Path, said["written"])
            if not answer.title:  # an example of several steps is known by its first
                answer.title, answer.verdict = self.reword(said["title"]), self.reword(said["verdict"])
                answer.facts = {label: self.reword(fact) for label, fact in said["facts"].items()}
        else:
            return False
        return True

    def reword(self, text: str) -> str:
        """The text with tools for commands, fields for flags, and layers for their temporary copies."""

        def as_name(found: re.Match[str]) -> str:
            key = found["flag"] or (found["command"] or "").partition(" -")[0]
            return f"“{self._names[key]}”" if key in self._names else found[0]

        text = _NAMED.sub(as_name, text)
        if not self._layers:
            return text
        files = "|".join(map(re.escape, sorted(self._layers, key=len, reverse=True)))
        return re.sub(rf"(?<![\w/\\.-])(?:{files})", lambda found: f"“{self._layers[found[0]]}”", text)
