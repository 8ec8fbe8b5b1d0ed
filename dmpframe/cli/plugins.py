"""``dmpframe plugins``."""

from typing import Any

import click

from dmpframe.cli.terminal import say


@click.command("plugins")
def command() -> None:
    """List the models, estimators and other plugins.

    Each comes with its options and their defaults, to be set as NAME:KEY=VALUE,KEY=VALUE.
    """
    from dmpframe.registry import registry

    page = click.HelpFormatter()
    for kind, classes in registry().classes.items():
        with page.section(kind.capitalize()):
            page.write_dl([(name, _description(classes[name])) for name in sorted(classes)])
    if failures := registry().failures:
        with page.section("Failed to load"):
            page.write_dl(list(failures.items()))
    say(page.getvalue().rstrip())


def _description(cls: type[Any]) -> str:
    import attrs

    words = (cls.__doc__ or "").strip().split("\n\n")[0].replace("``", "").split()
    if options := [_option(field) for field in attrs.fields(cls) if field.init]:
        words += ["Options:", ", ".join(options) + "."]
    return " ".join(words)


def _option(field: Any) -> str:
    import attrs

    default = getattr(field.default, "name", field.default)
    if field.default is attrs.NOTHING:
        return f"{field.alias} (required)"
    if isinstance(default, bool):
        default = str(default).lower()
    elif isinstance(default, tuple):
        default = ",".join(map(str, default))
    known = isinstance(default, str | int | float) and default != ""
    return f"{field.alias}={default}" if known else field.alias
