"""Rewrites numpy's parameter lines, for the API page alone, where griffe would misread them.

It would give a group of names the first one's default, and take a quoted choice for a type.
"""

import re

from griffe import Extension

PARAMETERS = re.compile(r"^Parameters\n-+\n.*?(?=\n\n\w+\n-+\n|\Z)", re.DOTALL | re.MULTILINE)
ENTRY = re.compile(r"^(\w+(?:, \w+)*) : (.*)((?:\n {4}.*)*)", re.MULTILINE)


def _entries(entry):
    # A type that is not valid Python is shown as it is written.
    kind = re.sub(r"^\{(.*?)\}", r"one of \1", entry[2]).replace(' or "', ', or "')
    return "\n".join(f"{name} : {kind}{entry[3]}" for name in entry[1].split(", "))


class AsWritten(Extension):
    def on_object(self, *, obj, **_):
        if obj.docstring:
            text = obj.docstring.value
            obj.docstring.value = PARAMETERS.sub(lambda own: ENTRY.sub(_entries, own[0]), text)
