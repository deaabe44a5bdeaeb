"""One request to the server, with a clear message for each way that it can fail."""

import os
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer
from typer import Argument, Option

from nearfar.app.cli.printing import print_note
from nearfar.app.dataset_names import NAME, NAME_FORM

if TYPE_CHECKING:
    import httpx

DEFAULT_URL = "http://127.0.0.1:8000"
_CONNECT_SECONDS = 10
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


def _checked_name(name: str) -> str:
    """The name goes into a path, where a slash or a dot would lead to another route."""
    if not NAME.fullmatch(name := name.strip()):
        raise typer.BadParameter(f"A name is {NAME_FORM}.")
    return name


Name = Annotated[str, Argument(metavar="NAME", help="The dataset's name.", callback=_checked_name)]
Url = Annotated[str, Option(envvar="NEARFAR_URL", help="The server's address.")]
AsJson = Annotated[bool, Option("--json", help="Print the server's answer as JSON.")]


def call(url: str, method: str, path: str, *, headers: dict[str, str] | None = None, **request: Any) -> Any:
    """The parsed answer from /v1/datasets`path`. Any failure ends the command with status 1."""
    import httpx

    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
        with httpx.Client(
            base_url=address,
            headers=_authorization(),
            timeout=httpx.Timeout(None, connect=_CONNECT_SECONDS),  # The server limits queries; builds can take long.
            trust_env=address.host not in _LOOPBACK,  # A proxy cannot reach this machine's loopback.
        ) as client:
            response = client.request(method, f"/v1/datasets{path}", headers=headers, **request)
    except (httpx.InvalidURL, httpx.UnsupportedProtocol):
        fail(f"{url} is not a server's address. Give --url in the form {DEFAULT_URL}.")
    except (httpx.ConnectError, httpx.ConnectTimeout) as error:
        fail(f"Could not reach {url} ({error}). Start a server with `nearfar serve`, or set --url.")
    except httpx.RequestError as error:
        fail(f"The connection to {url} broke before the answer was complete ({error}).")
    return _answer(response, url)


def fail(message: str) -> NoReturn:
    print_note(f"Error: {message}")
    raise typer.Exit(1)


def _authorization() -> dict[str, str]:
    for variable in ("NEARFAR_API_KEY", "NEARFAR_READ_KEY"):
        if key := os.environ.get(variable, "").strip():
            if not (key.isascii() and key.isprintable()):
                fail(f"{variable} holds characters that cannot go in a header. Use printable ASCII.")
            return {"Authorization": f"Bearer {key}"}
    return {}


def _answer(response: "httpx.Response", url: str) -> Any:
    if response.status_code == 204:
        return None
    try:
        answer = response.json()
    except ValueError:
        answer = None
    if not isinstance(answer, dict) or not (response.is_success or "detail" in answer):
        fail(f"{url} answered {response.status_code} {response.reason_phrase}, and not as nearfar does. Check --url.")
    if response.status_code == 401:
        fail("The server needs a key that it knows. Put one in NEARFAR_API_KEY or NEARFAR_READ_KEY.")
    if not response.is_success:
        fail(str(answer["detail"]))
    return answer
