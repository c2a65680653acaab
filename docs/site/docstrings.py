"""Rewrites numpy's parameter lines, for the API page alone, where griffe would misread them.

It would give a group of names the first one's default, and take a quoted choice for a type.
"""

import re

from griffe import Extension

ENTRY = re.compile(r"^(\w+(?:, \w+)*) : (.*)((?:\n {4}.*)*)", re.MULTILINE)


def _entries(entry):
    # A type that is not valid Python is shown as it is written.
    kind = re.sub(r"^\{(.*?)\}", r"one of \1", entry[2]).replace(' or "', ', or "')
    return "\n".join(f"{name} : {kind}{entry[3]}" for name in entry[1].split(", "))


class AsWritten(Extension):
    def on_object(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = ENTRY.sub(_entries, obj.docstring.value)
