"""Edits that wait together, through the HTTP API."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest import mock


@contextmanager
def waiting_edits(client, name):
    """Yields a function that sends an edit and returns the future of its response. None is written before the end."""
    service, arrived = client.app.state.service, threading.Semaphore(0)
    turn, edit = service.writes.turn(name), service.edits.edit

    async def announced(*arguments):
        arrived.release()
        return await edit(*arguments)

    def send(body, **headers):
        response = senders.submit(client.patch, f"/v1/datasets/{name}/points", json=body, headers=headers)
        assert arrived.acquire(timeout=20)
        return response

    with ThreadPoolExecutor(64) as senders, mock.patch.object(service.edits, "edit", announced):
        client.portal.call(turn.acquire)
        try:
            yield send
        finally:
            client.portal.call(turn.release)
