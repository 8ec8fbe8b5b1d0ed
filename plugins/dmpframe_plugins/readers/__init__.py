"""The built-in file formats."""

import dmpframe


@dmpframe.hookimpl
def dmpframe_readers() -> list[type]:
    return []
