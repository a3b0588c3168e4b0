"""Commands that make a workspace and declare its sources."""

import shlex
from collections.abc import Sequence
from contextlib import nullcontext
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from epitide.cli import dialogue
from epitide.cli.options import WorkspaceOption, workspace_option
from epitide.cli.running import run
from epitide.cli.terminal import messages, progress_bars, results, warn
from epitide.errors import InputError, RepeatedRowsError, suggest
from epitide.vocabulary import Kind
from epitide.wording import counted
from epitide.workspace import Workspace

PROBLEMS_SHOWN = 5
_FILE_OPTIONS = ("sheet", "records", "table", "member", "separator", "encoding", "query", "token_env", "absent")
_ROW_OPTIONS = ("--where", "--sum-over", "--stratum")
_PAIRS = {
    "--signal": "cases=new_cases",
    "--covariate": "rain=rainfall",
    "--kind": "beds=level",
    "--disease": "cases=influenza",
    "--where": "age=all",
    "--suppressed": "*=1-4",
}
# A no, a zero or a blank for one of these keeps `add` from inferring it.
_INFERRED = ("recognise_codes", "increments", "restarts_in", "region_within", "region_digits")
# A typed option takes the place of the proposed one of its own name, and of these.
_REPLACES = {
    "--region": ("--region-name", "--name-column", "--population"),
    "--region-name": ("--region", "--name-column", "--population"),
    "--population": ("--incidence",),
}


def demo(
    workspace: Annotated[Path, workspace_option("epitide-demo")] = Path("epitide-demo"),
    seed: Annotated[int, typer.Option(min=0, help="Picks the simulated epidemic of a new demo.")] = 0,
) -> None:
    """Make a workspace with a simulated epidemic, and run the whole job on it, offline."""
    from epitide.operations.setup import set_up_demo

    set_up_demo(Workspace(workspace), seed)
    run(workspace)


def init(
    workspace: WorkspaceOption = Path(),
    preset: Annotated[str | None, typer.Option(metavar="NAME", help="One of `epitide presets`.")] = None,
    mirrors: Annotated[
        list[str] | None,
        typer.Option(
            "--mirror",
            metavar="DIR_OR_URL",
            help="Read the preset's files from here, under the publisher's file names. Repeatable; tried in order.",
        ),
    ] = None,
) -> None:
    """Write a commented epitide.toml, or add a preset to the one that is there."""
    from epitide.operations.setup import initialise

    space = Workspace(workspace)
    initialise(space, preset, mirrors or ())
    results.print(str(space.config_file))
    messages.print(f"Next: {_command('run' if preset else 'add FILE', space)}")


def presets() -> None:
    """List the ready-made sources."""
    from epitide.config.catalog import list_presets

    updates = {True: "Still updated.", False: "No longer updated.", None: "Not known to be updated."}
    for preset in list_presets():
        results.print(preset.name, style="bold")
        results.print(f"  {preset.description}\n  Licence: {preset.licence}\n  {updates[preset.still_updated]}")


def _column(help: str, *flag: str) -> Any:
    return typer.Option(*flag, metavar="COL", help=help, show_default=False)


def add(
    context: typer.Context,
    location: Annotated[
        str | None, typer.Argument(metavar="FILE_OR_URL", help="File, API or database.", show_default=False)
    ] = None,
    workspace: WorkspaceOption = Path(),
    date: Annotated[str | None, _column("The column of dates.")] = None,
    region: Annotated[str | None, _column("The column of region codes.")] = None,
    region_name: Annotated[str | None, typer.Option(metavar="TEXT", help="The file's only region.")] = None,
    signals: Annotated[
        list[str] | None,
        typer.Option("--signal", metavar="NAME=COL", help="A signal and its column, as cases=new_cases. Repeatable."),
    ] = None,
    covariates: Annotated[
        list[str] | None,
        typer.Option("--covariate", metavar="NAME=COL", help="Like --signal, but not forecast. Repeatable."),
    ] = None,
    kinds: Annotated[
        list[str] | None,
        typer.Option("--kind", metavar="SIGNAL=KIND", help="count, level or rate, in place of the guess. Repeatable."),
    ] = None,
    diseases: Annotated[
        list[str] | None,
        typer.Option("--disease", metavar="SIGNAL=NAME", help="The disease behind a signal's Rt. Repeatable."),
    ] = None,
    cumulative: Annotated[bool, typer.Option("--cumulative", help="The counts are running totals.")] = False,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COL=VALUE", help="Keep only the matching rows. Repeatable.")
    ] = None,
    regions_across: Annotated[
        str | None, typer.Option(metavar="SIGNAL", help="Each column but the date is a region, and holds this signal.")
    ] = None,
    dates_across: Annotated[
        str | None, typer.Option(metavar="SIGNAL", help="Each date is a column, and holds this signal.")
    ] = None,
    seasons_across: Annotated[
        str | None, typer.Option(metavar="SIGNAL", help="Each season is a column, and --date holds week numbers.")
    ] = None,
    date_format: Annotated[str | None, typer.Option(metavar="FORMAT", help="Such as %d/%m/%Y.")] = None,
    as_of: Annotated[
        str | None, _column("The day each value became known, in an archive or a line list.", "--as-of-column")
    ] = None,
    name_column: Annotated[str | None, _column("The column of names to show for the regions.")] = None,
    population_column: Annotated[str | None, _column("The column of populations.", "--population")] = None,
    count: Annotated[
        str | None, typer.Option(metavar="SIGNAL", help="Each row is one case: count the rows as this signal.")
    ] = None,
    sum_over: Annotated[list[str] | None, _column("Add up the parts that this column names. Repeatable.")] = None,
    stratum: Annotated[str | None, _column("The column of age groups or the like, each forecast too.")] = None,
    signals_from: Annotated[str | None, _column("One signal for each value of this column, such as a disease.")] = None,
    value_column: Annotated[str | None, _column("The column of numbers, with --signals-from.", "--value")] = None,
    total: Annotated[
        str | None, typer.Option(metavar="NAME", help="Also sum the regions, as a region of this name.")
    ] = None,
    incidence_column: Annotated[
        str | None, _column("The column of cases per 100,000, to work the populations back from.", "--incidence")
    ] = None,
    aggregates: Annotated[
        list[str] | None, typer.Option("--aggregate", metavar="CODE", help="A region that sums others. Repeatable.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    records: Annotated[str | None, typer.Option(metavar="PATH", help="The dotted path to JSON records.")] = None,
    table: Annotated[int | None, typer.Option(min=1, metavar="N", help="Which table of a web page.")] = None,
    member: Annotated[str | None, typer.Option(metavar="NAME", help="The file in a zip.")] = None,
    date_after: Annotated[
        str | None, typer.Option(metavar="WORDS", help="The words before the date in a page's text.")
    ] = None,
    period: Annotated[
        str | None, typer.Option(metavar="day|week|month", help="What a row covers, where the dates cannot say.")
    ] = None,
    week_system: Annotated[str | None, typer.Option(metavar="iso|mmwr", help="How weeks are numbered.")] = None,
    week_dated_by: Annotated[
        str | None, typer.Option(metavar="first_day|last_day", help="Which day of its week a row's date is.")
    ] = None,
    year_column: Annotated[str | None, _column("The column of years, where --date holds weeks or months.")] = None,
    season_start_week: Annotated[
        int | None, typer.Option(metavar="N", help="The first week of seasons such as 2024/25.")
    ] = None,
    missing: Annotated[
        list[str] | None, typer.Option(metavar="CODE", help="Stands for a missing value, as -999. Repeatable.")
    ] = None,
    suppressed: Annotated[
        list[str] | None, typer.Option(metavar="CODE=LOW-HIGH", help="Stands for a small count, as *=1-4. Repeatable.")
    ] = None,
    recognise_codes: Annotated[
        bool | None, typer.Option(help="Read <5 as a range, and -999 as missing. Default: yes.", show_default=False)
    ] = None,
    increments: Annotated[
        bool | None, typer.Option(help="Each row is what was newly reported on its --as-of-column.", show_default=False)
    ] = None,
    restarts_in: Annotated[
        int | None, typer.Option(metavar="MONTH", help="When running totals start again: 1 to 12, or 0 for never.")
    ] = None,
    region_within: Annotated[str | None, _column("The column that tells two regions of one name apart.")] = None,
    region_digits: Annotated[
        int | None, typer.Option(metavar="N", help="Give shorter codes their leading zeros back. 0 leaves them.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark: a point or a comma.")] = None,
    separator: Annotated[str | None, typer.Option(metavar="MARK", help="The character between cells.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1250.")] = None,
    query: Annotated[str | None, typer.Option(metavar="SQL", help="What to select from a database.")] = None,
    token_env: Annotated[
        str | None,
        typer.Option("--token-env", "--password-env", metavar="NAME", help="The variable with the token or password."),
    ] = None,
    absent: Annotated[
        str | None, typer.Option(metavar="zero|unknown", help="What a row that the table leaves out stands for.")
    ] = None,
    name: Annotated[str | None, typer.Option(metavar="TEXT", help="The source's name. Default: the file's.")] = None,
    boundaries: Annotated[
        str | None, typer.Option(metavar="FILE", help="GeoJSON or TopoJSON for the map, with a source or alone.")
    ] = None,
) -> None:
    """Declare a file or URL as a source, ingest it, and say what was understood.

    Without options, show the file's columns and propose a command. At a terminal, ask before taking a guess.
    """
    from epitide.config.sources import SourceSettings

    # Each parameter that is named after a source's setting gives that setting.
    settings = {key: value for key, value in locals().items() if key in SourceSettings.model_fields}
    if location is None:
        if boundaries is None or any(words[0] != "--boundaries" for words in dialogue.given_options(context)):
            context.fail("Missing argument 'FILE_OR_URL'.")
        _add_boundaries(Workspace(workspace), boundaries)
        messages.print(f"Next: {_command('run', Workspace(workspace))}")
        return
    if not any((date, date_after, dates_across, region, regions_across, signals, covariates, signals_from, count)):
        file = {key: settings[key] for key in _FILE_OPTIONS if settings[key]}
        _propose(context, Workspace(workspace), location, file)
        return
    across = regions_across or dates_across or seasons_across
    columns: dict[str, dict[str, Any]] = {across: {}} if across else {}
    for option, given, role in (("--signal", signals, {}), ("--covariate", covariates, {"forecast": False})):
        for signal, listed in _pairs(option, given).items():
            _declare(columns, signal, {"column": listed[0] if len(listed) == 1 else listed, **role})
    if count:
        _declare(columns, count, {"count_rows": True})
    settings |= {
        "dates_across": dates_across is not None,
        "seasons_across": seasons_across is not None,
        "where": _pairs("--where", where),
        "suppressed": {code: _range(text) for code, (text, *_) in _pairs("--suppressed", suppressed).items()},
        "signals": {signal: {**column, "cumulative": cumulative} for signal, column in columns.items()},
    }
    settings = {key: value for key, value in settings.items() if value or (key in _INFERRED and value is not None)}
    with dialogue.advice_as_options(context):
        if signals_from or value_column:
            settings["signals"] = _long_table_signals(Workspace(workspace), settings, value_column, cumulative)
        _state(settings.get("signals", {}), "kind", kinds, get_args(Kind))
        _state(settings.get("signals", {}), "disease", diseases)
        _add_source(Workspace(workspace), name, settings)
    if boundaries is not None:
        _add_boundaries(Workspace(workspace), boundaries)
    messages.print(f"Next: {_command('run', Workspace(workspace))}")


def _add_boundaries(workspace: Workspace, location: str) -> None:
    from epitide.operations.boundaries import add_boundaries

    summary, *details = add_boundaries(workspace, location)
    results.print(summary)
    for line in details:
        results.print(f"  {line}")


def _range(text: str) -> list[float]:
    try:
        low, high = map(float, text.split("-"))
    except ValueError:
        raise InputError(
            f"--suppressed takes a code and a range, such as {_PAIRS['--suppressed']}, not '{text}'."
        ) from None
    return [low, high]


def _declare(columns: dict[str, dict[str, Any]], signal: str, column: dict[str, Any]) -> None:
    if signal in columns:
        raise InputError(f"Two options declare the signal '{signal}'. Give one of them another name.")
    columns[signal] = column


def _state(signals: dict[str, dict[str, Any]], key: str, given: list[str] | None, choices: Sequence[str] = ()) -> None:
    """Give each signal the value that the option of this key states for it."""
    for signal, (value, *others) in _pairs(f"--{key}", given).items():
        if signal not in signals:
            raise InputError(f"--{key} names '{signal}', which is no signal of this file. {suggest(signal, signals)}")
        if set(others) - {value}:
            raise InputError(f"--{key} is given more than once for '{signal}'. Keep one of them.")
        if choices and value not in choices:
            raise InputError(f"--{key} cannot be '{value}'. {suggest(value, choices)}")
        signals[signal][key] = value


def _long_table_signals(
    workspace: Workspace, settings: dict[str, Any], column: str | None, cumulative: bool
) -> dict[str, Any]:
    from epitide.operations.setup import long_table_signals

    if column is None or "signals_from" not in settings or "signals" in settings:
        raise InputError(
            "A long table needs both --signals-from, the column that names each row's signal, and --value, the column "
            "of numbers. Leave out any other option that names a signal."
        )
    return long_table_signals(workspace, settings, {"column": column, "cumulative": cumulative})


def _propose(context: typer.Context, workspace: Workspace, location: str, file: dict[str, Any]) -> None:
    from epitide.operations.setup import look_at

    proposal = look_at(workspace, {"location": location, **file})
    width = max(len(name) for name, _ in proposal.columns)
    results.print("Columns, with their first values:")
    for name, examples in proposal.columns:
        results.print(f"  {name:{min(width, 40)}}  {' | '.join(text[:30] for text in examples)}")
    if proposal.more_columns:
        results.print(f"  and {counted(proposal.more_columns, 'more column')}")
    options = _with_given(proposal.options, dialogue.given_options(context))
    questions = {word: question for word, question in proposal.questions.items() if _blanks(options, word)}
    if not dialogue.at_terminal():
        for word, question in questions.items():
            results.print(f"{question} Put the answer in place of {word}.")
        results.print("Nothing was added. This command is a guess, so check it before you run it:")
        results.print(f"  {_command(shlex.join(['add', location, *options]), workspace)}")
        return
    for word, question in questions.items():
        answer = dialogue.ask(question)
        for at in _blanks(options, word):
            options[at] = options[at].removesuffix(word) + answer
    results.print(f"This command is a guess:\n  {_command(shlex.join(['add', location, *options]), workspace)}")
    if dialogue.agrees("Run it?"):
        with context.command.make_context("add", [location, *options, "-w", str(workspace.root)]) as accepted:
            context.command.invoke(accepted)


def _with_given(proposed: list[str], given: list[list[str]]) -> list[str]:
    """What was typed takes the place of any guess about the same option, or about the same column's rows."""
    replaced = {other for option, *_ in given for other in (option, *_REPLACES.get(option, ()))} - {"--where"}
    columns = {words[1].partition("=")[0] for words in given if words[0] in _ROW_OPTIONS}
    starts = [at for at, word in enumerate(proposed) if word.startswith("--")]
    kept = [
        words
        for words in (proposed[start:end] for start, end in pairwise([*starts, len(proposed)]))
        if words[0] not in replaced and not (words[0] in _ROW_OPTIONS and words[1].partition("=")[0] in columns)
    ]
    return [word for words in (*given, *kept) for word in words]


def _blanks(options: list[str], word: str) -> list[int]:
    return [at for at, option in enumerate(options) if option.rpartition("=")[2] == word]


def _add_source(workspace: Workspace, name: str | None, settings: dict[str, Any]) -> None:
    from epitide.operations.meanings import take_guess
    from epitide.operations.setup import add_source, columns_that_split

    asks = dialogue.at_terminal()
    try:
        # A bar would draw over a question.
        with nullcontext() if asks else progress_bars():
            outcome = add_source(workspace, name, settings, dialogue.confirm_kind if asks else take_guess)
    except RepeatedRowsError as error:
        found = [
            f"'{column}' ({', '.join(texts)})" for column, texts in columns_that_split(workspace, settings).items()
        ]
        raise InputError(f"{error} The rows differ in {' and '.join(found)}." if found else str(error)) from None
    results.print(f"Source '{outcome.source}': {counted(outcome.added, 'new or revised observation')}.")
    for line in outcome.understood:
        results.print(f"  {line}")
    for problem in outcome.problems[:PROBLEMS_SHOWN]:
        warn(problem.detail)
    if len(outcome.problems) > PROBLEMS_SHOWN:
        warn(f"`epitide export problems` lists all {len(outcome.problems):,} problems.")


def _pairs(option: str, given: list[str] | None) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for text in given or ():
        key, equals, value = text.partition("=")
        if not (key.strip() and equals):
            raise InputError(f"{option} takes a pair such as {_PAIRS[option]}, not '{text}'.")
        pairs.setdefault(key.strip(), []).append(value.strip())
    return pairs


def _command(words: str, workspace: Workspace) -> str:
    here = workspace.root == Path.cwd()
    return f"epitide {words}" if here else f"epitide {words} -w {shlex.quote(str(workspace.root))}"
