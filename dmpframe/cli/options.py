"""Groups of flags that commands share, and their translation into the options of ``fit``.

A command stacks the groups that it has a use for, takes them as ``**flags``, and passes
``options_of(flags)`` to the library. A flag has the name of its keyword in Python; a second name
is an older spelling.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import click

from dmpframe.errors import InputError
from dmpframe.options.typed import Typed

Command = TypeVar("Command", bound=Callable[..., Any])


def group(*flags: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """One decorator for several flags, which ``--help`` lists in this order."""

    def decorate(command: Command) -> Command:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorate


def value(name: str, metavar: str, help: str, **more: Any) -> Callable[[Command], Command]:
    """A flag whose text is read as the type of the option that it sets."""
    return click.option(name, metavar=metavar, help=help, type=Typed, **more)


def table(*names: str, metavar: str, help: str) -> Callable[[Command], Command]:
    """A repeatable flag for ``KEY=VALUE,KEY=VALUE``."""

    def merged(ctx: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> Any:
        try:
            return Typed(",".join(texts)).table() if texts else None
        except InputError as error:
            raise click.BadParameter(str(error)) from None

    return click.option(*names, metavar=metavar, help=help, multiple=True, callback=merged)


def switch(name: str, help: str) -> Callable[[Command], Command]:
    """A flag without a value."""
    return click.option(name, is_flag=True, help=help)


def _per_file(name: str, metavar: str, help: str) -> Callable[[Command], Command]:
    """A flag for both files, or as ``network=VALUE`` or ``cascades=VALUE`` for one."""

    def merged(ctx: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> Any:
        if not all(
            re.match("(network|cascades|node_table|cascade_table)=", text) for text in texts
        ):
            if len(texts) > 1:
                raise click.BadParameter("give one value, or network=VALUE and cascades=VALUE.")
            return texts[0]
        return dict(text.split("=", 1) for text in texts) or None

    return click.option(name, metavar=metavar, help=help, multiple=True, callback=merged)


_FORMULA = (
    r"(?P<name>[^=~]+)(=? *~|= *formula *=)(?P<formula>.*?)(, *function *= *(?P<function>\w+) *)?"
)


def _links(ctx: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> Any:
    links: dict[str, Any] = {}
    for text in texts:
        # A formula has commas and equals signs of its own, so it is not read as a table.
        if found := re.fullmatch(_FORMULA, text, re.DOTALL):
            name = found["name"].strip()
            links[name] = {"formula": found["formula"].strip()}
            if found["function"]:
                links[name]["function"] = found["function"]
        else:
            name, _, columns = text.partition("=")
            links[name] = Typed(columns)
    if len(links) < len(texts) or not all(links.values()):
        raise click.BadParameter(
            "expected NAME~FORMULA or NAME=COLUMN,... once for each parameter."
        )
    return links or None


def _sources(ctx: click.Context, flag: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    sources = {}
    for item in filter(None, map(str.strip, re.findall(r'(?:"[^"]*"|[^,])+', text))):
        weighted = re.fullmatch(r"(.+)=([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)", item)
        label, probability = (weighted[1], float(weighted[2])) if weighted else (item, 1.0)
        sources[re.sub(r'\A"(.*)"\Z', r"\1", label)] = probability
    return sources


FILES = group(
    table(
        "--columns",
        metavar="ROLE=NAME,...",
        help="Your column names, or positions from 1: cascade=policy,time=year. The time of a "
        "contact is contact_time.",
    ),
    _per_file(
        "--format",
        "NAME",
        "The reader, if the content does not show it. This and the next four options apply to "
        "one file when given as network=VALUE, cascades=VALUE, node_table=VALUE and so on.",
    ),
    _per_file("--part", "NAME", "The sheet, the member of a zip archive or the relations to read."),
    _per_file("--encoding", "NAME", "The code page, such as cp1252. Unicode needs none."),
    _per_file("--dates", "day-first|month-first", "How to read 01/02/2024."),
    _per_file("--decimal", "point|comma", "The decimal mark in 1,234."),
)
NETWORK = group(
    switch("--undirected", "Each edge transmits both ways."),
    switch("--temporal", "The network lists contacts, each with a time."),
    switch("--node-ids", "Where nodes have an id and a label, call them by the id."),
    click.option("--node-table", metavar="FILE", help="A column node, and attributes."),
    click.option(
        "--pairs",
        metavar="all|COLUMN",
        help="The network is a table of nodes. Join all pairs, or those that agree in a column.",
    ),
)
STEP = value("--step", "LENGTH", "The length of a step: a number, or a duration such as 6h or 1w.")
CASCADES = group(
    value("--horizon", "T", "Steps 0 to T-1 of each cascade were observed."),
    STEP,
    value(
        "--origin",
        "TIME",
        "All cascades start then, and one with no row at that time has an unknown source. "
        "By default each starts at its earliest row.",
    ),
    value("--end", "TIME", "When observation stopped."),
    value("--empty", "never|unknown|unobserved", "What an empty time means."),
    value("--never", "TIME|none", "A number among the times that means never, such as -1."),
    switch("--keep-first", "Keep the earliest row of a node that has several in one cascade."),
    click.option("--cascade-table", metavar="FILE", help="A column cascade, and attributes."),
)
POPULATION = click.option(
    "--population",
    metavar="COLUMN",
    help="The nodes with one entry in this column are a cascade, and the others take no part.",
)
#: How to read a network and cascades.
READING = group(NETWORK, CASCADES, POPULATION, FILES)

HIDDEN = click.option("--hidden", metavar="FILE", help="Nodes that report nothing, one a line.")
#: What was seen of the cascades.
OBSERVATION = group(
    HIDDEN,
    value("--snapshots", "0,2,4", "The only steps at which states were seen."),
    switch("--final", "Only the last step was seen."),
    value("--delay", "P0,P1,...", "The probability that a report comes 0, 1, ... steps late."),
    value("--underreporting", "CHANCE", "The probability that an activation is never reported."),
    value("--weekends", "CHANCE", "The probability that a report due at a weekend is missed."),
    click.option("--tests", metavar="FILE", help="Tests without errors: cascade,node,time,result."),
    click.option(
        "--observations",
        "--observe",
        metavar="NAME[:KEY=VALUE,...]",
        type=Typed,
        multiple=True,
        help="Any observation model, with any of its options. A fit learns those that are left "
        "out, as in --observations underreporting. Repeatable.",
    ),
)
ALL_SEEN = switch("--all-seen", "These cascades were seen in full, whatever the fit's were.")

MODEL = value(
    "--model", "NAME[:KEY=VALUE,...]", "The spreading model, such as sir or profile:ages=4 [si]."
)
BACKGROUND = switch("--background", "Learn each node's probability of activation from outside.")
#: What is learnt, and how it is tied.
PARAMETERS = group(
    BACKGROUND,
    table(
        "--share",
        metavar="NAME=HOW",
        help="Which values of a parameter are one: each, pair, all, or those equal in a column.",
    ),
    table("--fix", metavar="NAME=VALUE", help="Hold a parameter at a number, or at a column."),
    click.option(
        "--link",
        metavar="NAME~FORMULA",
        multiple=True,
        callback=_links,
        help='Make a parameter a function of attributes: "alpha ~ log(hours) + same(house)", or '
        "of numeric columns: alpha=log(hours),km. End with ,function=cloglog or "
        ",function=additive for a link other than logit.",
    ),
    table("--start", metavar="NAME=VALUE", help="Where the search begins."),
    table("--bounds", metavar="NAME=LOW,HIGH", help="A parameter's least and greatest value."),
    table(
        "--regimes",
        "--regime",
        metavar="NAME=TIME",
        help="A period that begins at TIME, with edge parameters of its own.",
    ),
    value("--onset", "STATE", "The times are those of entering this state, not of activation."),
    value("--kinds", "K", "Each cascade is of one of K unknown kinds, weak to strong."),
    value("--min-size", "K", "Cascades with fewer than K reports went unrecorded."),
    switch("--scaled", "Let each regime differ from the first by one shared factor."),
)
METHOD = value(
    "--method", "NAME[:KEY=VALUE,...]", "The estimator, such as dmprec:l1=2,optimizer=adam [auto]."
)
RNG = click.option(
    "--rng", metavar="N", type=click.IntRange(0), help="Fixes every random draw [0]."
)
THREADS = click.option("--threads", metavar="N", type=click.IntRange(1), help="Cores to use [all].")
SCHEDULER = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
#: Where and how the work is done.
RUNNING = group(RNG, THREADS, SCHEDULER)
NO_CHECKS = switch("--no-checks", "Do not check the fit against cascades simulated from it.")
#: Every option of a fit.
FITTING = group(MODEL, METHOD, OBSERVATION, PARAMETERS, READING, NO_CHECKS, RUNNING)

#: Where a command's table goes.
TABLE_FILE = group(
    click.option("--out", metavar="FILE", help="Write the table here, not to standard output."),
    switch("--overwrite", "Replace that file if it exists."),
)
#: A process to run forward, from a fit or from a network with values.
SCENARIO = group(
    click.argument("source", metavar="FIT_OR_NETWORK"),
    click.option(
        "--sources",
        metavar="A,B=0.5",
        callback=_sources,
        help="The first nodes, each with its probability if that is not 1.",
    ),
    value("--horizon", "T", "Run for steps 0 to T-1. A fit has its own by default."),
    MODEL,
    table(
        "--values",
        "--value",
        metavar="NAME=VALUE",
        help="A parameter's value, or the column that holds it: alpha=0.2, background=0.01.",
    ),
    value("--origin", "TIME", "The time of step 0."),
    STEP,
    table(
        "--regimes",
        "--regime",
        metavar="NAME=TIME",
        help="A period that begins at TIME. Its values are named like alpha_NAME.",
    ),
    click.option(
        "--cascade-table",
        metavar="FILE",
        help="A column cascade, and the attributes that the fit's formula needs of new cascades.",
    ),
    TABLE_FILE,
)
#: How a cascade that is under way goes on, and the doubt about a fit's values.
OUTLOOK = group(
    click.option(
        "--present",
        metavar="FILE",
        help="Continue a cascade. FILE lists the active nodes, or is a table node,state.",
    ),
    click.option(
        "--cascade",
        metavar="FILE",
        help="Continue a cascade that was seen only in part. FILE has its rows, and the options "
        "from --end to --observations say how it was seen; by default as the fit's were.",
    ),
    value("--end", "TIME", "When the observation of that cascade stopped."),
    OBSERVATION,
    value("--draws", "N", "Sets of values to draw from a fit; 0 takes its values as exact."),
)

OVERWRITE = switch("--overwrite", "Replace an earlier result.")
RESUME = switch("--resume", "Continue an unfinished fit from the checkpoint in its folder.")


def _is_given(flag: Any) -> bool:
    return flag is not None and flag is not False and flag != ()


def options_of(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were given, as keywords for ``fit`` and ``pipeline_of``."""
    options = {key: given for key, given in flags.items() if _is_given(given)}
    if options.pop("no_checks", False):
        options["checks"] = False
    if options.pop("all_seen", False):
        from dmpframe.io.keywords import shorthands

        observing = sorted(options.keys() & {"observations", *shorthands()})
        if observing:
            raise InputError(f"--all-seen contradicts --{observing[0]}. Leave out one of the two.")
        options["observations"] = []
    if "present" in options:
        from dmpframe.io.files import without_options
        from dmpframe.io.states import read_states

        with without_options():
            options["present"] = read_states(options["present"])
    if "hidden" in options:
        from dmpframe.io.nodes import read_nodes

        encoding = options.get("encoding")
        if isinstance(encoding, Mapping):
            encoding = encoding.get("cascades")
        options["hidden"] = read_nodes(options["hidden"], encoding=encoding)
    return options
