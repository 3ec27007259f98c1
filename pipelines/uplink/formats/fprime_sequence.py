"""An F Prime command sequence that sets parameters, as text for fprime-seqgen."""

import re

from ingest.errors import listed
from pipelines.mission.uplink_formats import FprimeSequenceKeys
from pipelines.mission.uplink_table import Field, Number
from pipelines.uplink.formats.fprime_dictionary import FprimeTable
from pipelines.uplink.formats.table import Contents, Counts, Unreadable
from pipelines.uplink.formats.text import as_text, numbers_of, one_line

AT_ONCE = "R00:00:00"


class FprimeSequence(FprimeSequenceKeys, FprimeTable):
    TITLE = "F Prime sequence"

    def check(self, counts: Counts) -> None:
        super().check(counts)
        for field in self.fields:
            for verb in ["SET", "SAVE"] if self.save else ["SET"]:
                self.deployment.command(field.name, verb)

    def exceeded_limits(self, counts: Counts) -> list[str]:
        return super().exceeded_limits(counts) + (self.too_many_records() if self.save else [])

    def write(self, contents: Contents) -> bytes:
        """All are set before any is saved, so that old and new values are mixed for as short a time as can be."""
        commands = [
            f"{self.deployment.command(field.name, 'SET')} {self._argument(field, contents[field.name])}"
            for field in self.in_order
        ]
        commands += self._saving
        heading = one_line(f"; Written by postpass. {self.description}")
        return "\n".join([heading, *(f"{AT_ONCE} {command}" for command in commands), ""]).encode()

    def read(self, content: bytes, counts: Counts) -> Contents:
        lines = [line.partition(";")[0].split(maxsplit=2) for line in as_text(content).split("\n")]
        ours = [*(self.deployment.command(field.name, "SET") for field in self.in_order), *self._saving]
        if (theirs := [words[1] for words in lines if len(words) > 1]) != ours:
            raise Unreadable(
                f"its commands are not the table's: {listed(sorted({*theirs} ^ {*ours})) or 'the order'} differ"
            )
        arguments = {words[1]: words[2] for words in lines if len(words) == 3}
        contents = {}
        for field in self.fields:
            argument = arguments.get(self.deployment.command(field.name, "SET"), "")
            words = [word for word in re.findall(r"[\w.+-]+(?:\s*:)?", argument) if not word.endswith(":")]
            scalars = self.deployment.shape(field.name).scalars
            values = {label: value for scalar in scalars for value, label in scalar.labels.items()}
            contents[field.name] = numbers_of(field, [values.get(word, word) for word in words] or None, counts)
        return contents

    def places(self, counts: Counts) -> dict[str, str]:
        return {name: self.deployment.command(name, "SET").rpartition(".")[2] for name in counts}

    def remarks(self) -> list[str]:
        if not self.save:
            return ["The values are set but not saved, so a restart loses them. save = true keeps them."]
        return [] if self._save_file else ["Send the database's PRM_SAVE_FILE too, or a restart loses the values."]

    @property
    def _saving(self) -> list[str]:
        return (
            [*(self.deployment.command(f.name, "SAVE") for f in self.in_order), *self._save_file] if self.save else []
        )

    @property
    def _save_file(self) -> list[str]:
        """The command that writes the database to disk, if there is just one."""
        found = [command for command in self.deployment.commands if command.endswith(".PRM_SAVE_FILE")]
        return found if len(found) == 1 else []

    def _argument(self, field: Field, numbers: list[Number]) -> str:
        shape = self.deployment.shape(field.name)
        words = (
            str(bool(number)).lower() if field.type == "bool" else scalar.labels.get(int(number)) or field.spell(number)
            for scalar, number in zip(shape.scalars, numbers, strict=True)
        )
        return re.sub("@", lambda _: next(words), shape.pattern)
