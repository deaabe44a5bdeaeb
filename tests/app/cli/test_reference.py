"""The reference at the end of docs/cli.md is generated. `python -m tests.app.cli.test_reference` rewrites it."""

from collections import defaultdict

from typer.main import get_command

from nearfar.app.cli import commands
from nearfar.app.cli.queries import COMMANDS
from tests.servers import ROOT

PAGE = ROOT / "docs" / "cli.md"
HEADING = "## Reference\n"


def current_page():
    by_name = get_command(commands).commands
    lines = ["| Command | Job |", "| --- | --- |"]
    users = defaultdict(list)
    for name, command in by_name.items():
        arguments = [param for param in command.params if param.param_type_name == "argument"]
        usage = " ".join(["nearfar", name, *map(argument_usage, arguments)])
        lines.append(f"| `{usage}` | {command.help.splitlines()[0]} |")
        for option in command.params:
            if option not in arguments and name != "serve":  # docs/deployment.md has its options.
                users[", ".join(f"`{flag}`" for flag in option.opts), meaning(option)].append(name)
    lines += ["", "| Option | Commands | Meaning |", "| --- | --- | --- |"]
    lines += [f"| {flags} | {users_of(names)} | {text} |" for (flags, text), names in users.items()]
    return PAGE.read_text(encoding="utf-8").partition(HEADING)[0] + "\n".join([HEADING, *lines, ""])


def users_of(names):
    text = ", ".join(names).replace(", ".join(COMMANDS), "queries")
    text = text.replace(", ".join([*COMMANDS][:-1]), "queries but reverse-voronoi")
    return text.replace("ann, afn, ann-max, group-knn", "group queries")


def argument_usage(argument):
    name = argument.metavar + ("..." if argument.nargs == -1 else "")
    return name if argument.required else f"[{name}]"


def meaning(option):
    default = option.show_default if isinstance(option.show_default, str) else option.default
    shown = default if " " in str(default) else f"`{default}`"
    return option.help + (f" Default: {shown}." if default else "")


def test_the_reference_matches_the_commands():
    assert PAGE.read_text(encoding="utf-8") == current_page(), "Run `python -m tests.app.cli.test_reference`."


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
