"""``python -m dmpframe``."""

from dmpframe.cli import main

main(prog_name="dmpframe")
