"""A C header: the struct, an initialiser with the values, and assertions that the compiler lays it out as we do."""

import re
from pathlib import PurePath

from pipelines.mission.uplink_formats import CHeaderKeys
from pipelines.mission.uplink_table import Field, Number
from pipelines.uplink.formats.image import Struct, counts_of
from pipelines.uplink.formats.table import Contents, Counts, Unreadable
from pipelines.uplink.formats.text import as_text, identifier, numbers_of, one_line, require_distinct

TAKEN = re.compile(
    "alignas|alignof|asm|auto|bool|break|case|char|const|constexpr|continue|default|do|double|else|enum|extern|false|"
    "float|for|goto|if|inline|int|long|nullptr|register|restrict|return|short|signed|sizeof|static|static_assert|"
    "struct|switch|thread_local|true|typedef|typeof|union|unsigned|void|volatile|while|offsetof|NULL|linux|unix|i386|"
    r"\w+_t|(U?INT|SIZE|PTRDIFF|WCHAR|WINT|SIG_ATOMIC)\w*_(MIN|MAX|WIDTH)"
)
"""Keywords, and the macros and types of the compiler and of the headers that we include."""

MIN_I64 = "INT64_MIN"
"""C has no literal for it."""


class CHeader(CHeaderKeys, Struct):
    TITLE = "C header"

    def check(self, counts: Counts) -> None:
        require_distinct([_word(field.name) for field in self.fields], "C")

    def write(self, contents: Contents) -> bytes:
        name = _word(self.table or PurePath(self.file).stem)
        offsets, size = self.offsets(counts_of(contents))
        members, values, checks = [], [], [f"sizeof({name}_t) == {size}"]
        for field, offset in zip(self.fields, offsets, strict=True):
            member, numbers = _word(field.name), [_literal(field, number) for number in contents[field.name]]
            length = f"[{len(numbers)}]" if len(numbers) > 1 else ""
            meaning = field.meaning if member == field.name else f"{field.name}: {field.meaning}"
            members.append(f"    {_c_type(field)} {member}{length}; {_comment(meaning)}")
            values.append(f"    .{member} = {'{' + ', '.join(numbers) + '}' if length else numbers[0]}, \\")
            checks.append(f"offsetof({name}_t, {member}) == {offset}")
        struct = ["typedef struct {", *members, f"}} {name}_t;"]
        if self.packed or self.alignment < 8:
            struct = [f"#pragma pack(push, {self.widest_alignment})", *struct, "#pragma pack(pop)"]
        blocks = [
            [_comment(f"Written by postpass. {self.description}")],
            [f"#ifndef POSTPASS_{name.upper()}_H", f"#define POSTPASS_{name.upper()}_H"],
            [f"#include <{header}.h>" for header in ("assert", "stdbool", "stddef", "stdint")],
            struct,
            [f"#define {name.upper()}_VALUES {{ \\", *values, "}"],
            ["#ifdef static_assert", *(f'static_assert({check}, "layout");' for check in checks), "#endif"],
            ["#endif"],
        ]
        return ("\n\n".join("\n".join(lines) for lines in blocks) + "\n").encode()

    def read(self, content: bytes, counts: Counts) -> Contents:
        code = re.sub(r"/\*.*?(\*/|\Z)|//[^\n]*", " ", as_text(content).replace("\\\n", " "), flags=re.DOTALL)
        members = [(_c_type(field), _word(field.name)) for field in self.fields]
        if re.findall(r"\b(\w+_t|float|double|bool|int|long|short|char)\s+(\w+)\s*[\[;]", code) != members:
            raise Unreadable("its struct does not have the table's members")
        given = dict(re.findall(r"\.([A-Za-z]\w*)\s*=\s*(\{[^{}]*\}|[^,{}]+)", code))
        contents = {}
        for field in self.fields:
            literals = given.get(_word(field.name), "").replace(MIN_I64, str(-(2**63))).strip("{} \n").split(",")
            spelt = [re.sub(r"(?<=\d)(f|ULL|LL|U)$", "", literal.strip()) for literal in literals if literal.strip()]
            contents[field.name] = numbers_of(field, spelt or None, counts)
        return contents


def _word(name: str) -> str:
    return f"{word}_" if TAKEN.fullmatch(word := identifier(name)) else word


def _comment(words: str) -> str:
    """Words as a C comment, spaced so that they cannot end it, start another, or make a trigraph."""
    spaced = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", one_line(words))
    return f"/* {spaced} */"


def _c_type(field: Field) -> str:
    whole = f"{'u' * (field.type[0] == 'u')}int{field.type[1:]}_t"
    return {"f32": "float", "f64": "double", "bool": "bool"}.get(field.type, whole)


def _literal(field: Field, number: Number) -> str:
    if field.type == "i64" and number == -(2**63):
        return MIN_I64
    return field.spell(number) + {"f32": "f", "u32": "U", "u64": "ULL", "i64": "LL"}.get(field.type, "")
