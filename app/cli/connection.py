"""Requests to a server, with a clear message for each way that one can fail."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer
from typer import Option

from nearfar.app.cli.printing import print_note
from nearfar.app.cli.rewording import reworded
from nearfar.app.cli.tables import Column, table_lines
from nearfar.app.optional_imports import without_optional_imports

if TYPE_CHECKING:
    import httpx

DEFAULT_URL = "http://127.0.0.1:8000"
_CONNECT_SECONDS = 10
_LOOPBACK = ("127.0.0.1", "::1", "localhost")

Json = dict[str, Any]
Url = Annotated[str, Option(envvar="NEARFAR_URL", metavar="ADDRESS", help="The server's address.")]
AsJson = Annotated[bool, Option("--json", help="Print the server's answer as JSON.")]


class RefusedError(Exception):
    """The server answered with a problem."""

    def __init__(self, problem: Json) -> None:
        self.problem = problem


class Connection:
    """A client of one server. `names` are the datasets that were typed where a file could have been."""

    def __init__(self, context: typer.Context, client: "httpx.Client", url: str, names: Sequence[str] = ()) -> None:
        self.file_names: dict[str, str] = {}  # By dataset, the file that messages should name in its place.
        self._context, self._client, self._url, self._names = context, client, url, names

    def call(self, method: str, path: str, **request: Any) -> Any:
        """The parsed answer from /v1`path`."""
        with self.stream(method, path, **request) as response:
            return None if response.status_code == 204 else self.parsed(response)

    @contextmanager
    def stream(self, method: str, path: str, **request: Any) -> Iterator["httpx.Response"]:
        """A successful response from /v1`path`, not yet read."""
        import httpx

        try:
            with self._client.stream(method, f"/v1{path}", **request) as response:
                if not response.is_success:
                    raise RefusedError(self.parsed(response) | {"status": response.status_code})
                yield response
        except (httpx.InvalidURL, httpx.UnsupportedProtocol):
            _not_an_address(self._url)
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            advice = f"Start a server with `nearfar serve`, or set --url.{_file_hint(self._names)}"
            fail(f"Could not reach {self._url} ({error}). {advice}")
        except httpx.RequestError as error:
            fail(f"The connection to {self._url} broke before the answer was complete ({error}).")

    def parsed(self, response: "httpx.Response") -> Json:
        response.read()
        try:
            answer = response.json()
        except ValueError:
            answer = None
        if not isinstance(answer, dict) or not (response.is_success or "detail" in answer):
            status = f"{response.status_code} {response.reason_phrase}"
            fail(f"{self._url} answered {status}, and not as nearfar does. Check --url.")
        return answer

    def reworded(self, message: str) -> str:
        message = reworded(message, typed_options(self._context))
        for name, file in self.file_names.items():
            message = message.replace(name, file)
        return message

    @contextmanager
    def reporting_refusals(self, prefix: str = "", status: int = 1) -> Iterator[None]:
        """Ends the command with the server's reason."""
        try:
            yield
        except RefusedError as refusal:
            detail = str(refusal.problem["detail"])
            if refusal.problem.get("status") == 401:
                fail("The server needs a key that it knows. Put one in NEARFAR_API_KEY or NEARFAR_READ_KEY.")
            if detail.startswith(("There is no route", "This route takes")) or ": unknown field;" in detail:
                fail(f"{self._url} does not know this command or one of its options. Check --url, or update it.")
            missing = [name for name in self._names if f"There is no dataset {name!r}" in detail]
            print_note(f"Error: {prefix}{self.reworded(detail)}{_file_hint(missing)}")
            if table := refusal.problem.get("table"):
                print_first_rows(table)
            raise typer.Exit(status) from None


def typed_options(context: typer.Context) -> dict[str, Any]:
    return {flag: context.params.get(param.name or "") for param in context.command.params for flag in param.opts}


@contextmanager
def connect(context: typer.Context, url: str, names: Sequence[str] = ()) -> Iterator[Connection]:
    """Any failure of a request ends the command with status 1."""
    with without_optional_imports():
        import ssl

        import httpx

    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL:
        _not_an_address(url)
    with httpx.Client(
        base_url=address,
        headers=_authorization(),
        timeout=httpx.Timeout(None, connect=_CONNECT_SECONDS),  # The server limits queries; builds can take long.
        trust_env=address.host not in _LOOPBACK,  # A proxy cannot reach this machine's loopback.
        # Loading the certificates takes longer than most queries. Plain HTTP gets a context that trusts none.
        verify=True if address.scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
    ) as client:
        connection = Connection(context, client, url, names)
        with connection.reporting_refusals():
            yield connection


def fail(message: str, status: int = 1) -> NoReturn:
    print_note(f"Error: {message}")
    raise typer.Exit(status)


def _not_an_address(url: str) -> NoReturn:
    fail(f"{url} is not a server's address. Give --url in the form {DEFAULT_URL}.")


def _file_hint(names: Sequence[str]) -> str:
    """Advice for a user who may have meant a file by one of these datasets' names."""
    if "-" in names:
        return " To read stdin, write /dev/stdin."
    for name in names:
        if Path(name).is_file():
            return f" To read the file {name}, write ./{name}."
    return " A file's path, such as shops.csv, needs no server." if names else ""


def _authorization() -> dict[str, str]:
    for variable in ("NEARFAR_API_KEY", "NEARFAR_READ_KEY"):
        if key := os.environ.get(variable, "").strip():
            if not (key.isascii() and key.isprintable()):
                fail(f"{variable} holds characters that cannot go in a header. Use printable ASCII.")
            return {"Authorization": f"Bearer {key}"}
    return {}


def print_first_rows(table: Json) -> None:
    """A line for each column, since the one to choose may be the last of many."""
    names, rows = table["columns"], table["rows"][:3]
    samples = [Column(f"row {number}", row) for number, row in enumerate(rows, 1)]
    for line in table_lines([Column("position", range(len(names))), Column("column", names), *samples])[0]:
        print_note(line)
