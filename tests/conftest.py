import pytest


@pytest.fixture
def serve(tmp_path):
    """Starts an app in this process with the given settings, and returns its client. See tests/api.py."""
    from contextlib import ExitStack

    from tests.api import serving

    with ExitStack() as running:
        yield lambda **settings: running.enter_context(serving(tmp_path / "data", **settings))


@pytest.fixture
def client(serve):
    return serve()
