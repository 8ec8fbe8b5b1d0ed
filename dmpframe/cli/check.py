"""``dmpframe check``."""

import sys
import textwrap

import click

from dmpframe.cli.terminal import say


@click.command("check")
@click.argument("names", metavar="NAME[:KEY=VALUE,...]...", nargs=-1, required=True)
def command(names: tuple[str, ...]) -> None:
    """Test a plugin against the contract of its kind.

    NAME is a model, an observation model, an optimizer or an estimator. Without options its
    example is checked. The exit status is 1 if a check fails.
    """
    from unittest import SkipTest

    from dmpframe.testing import checks

    tally = {"passed": 0, "failed": 0, "skipped": 0}
    for check in checks(*names):
        verdict, reason = "passed", ""
        try:
            check()
        except (AssertionError, SkipTest) as error:
            verdict, reason = "skipped" if isinstance(error, SkipTest) else "failed", f"\n{error}"
        tally[verdict] += 1
        say(f"{verdict:8}{check}{textwrap.indent(reason, ' ' * 8)}")
    say(", ".join(f"{count} {verdict}" for verdict, count in tally.items() if count) + ".")
    sys.exit(int(tally["failed"] > 0))
