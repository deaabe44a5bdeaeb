"""Moto's S3 server on loopback, with faults on demand."""

import logging
import secrets
import socket
import threading
from contextlib import suppress
from weakref import WeakSet

import boto3
from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug import Request, Response
from werkzeug.serving import ThreadedWSGIServer, WSGIRequestHandler
from werkzeug.test import run_wsgi_app
from werkzeug.wsgi import LimitedStream

from tests.app.store.support import eventually


class KeepAliveHandler(WSGIRequestHandler):
    """Werkzeug's own closes each connection, and a new connection and thread cost more than most requests."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    wbufsize = -1  # The headers and the body go out together.

    def handle_expect_100(self):
        super().handle_expect_100()
        self.wfile.flush()
        return True

    def run_wsgi(self):
        environ = self.make_environ()
        environ["wsgi.input"] = unread = LimitedStream(self.rfile, int(self.headers.get("Content-Length", 0)))
        body, status, headers = run_wsgi_app(self.server.app, environ, buffered=True)
        content = b"".join(body)
        unread.exhaust()
        headers.setdefault("Content-Length", len(content))
        self.send_response_only(int(status[:3]))
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(content)

    def finish(self):
        with suppress(OSError):  # The client may have given up.
            super().finish()


class KeepAliveServer(ThreadedWSGIServer):
    def __init__(self, port, app):
        self._connections = WeakSet()
        super().__init__("127.0.0.1", port, app, KeepAliveHandler)

    def process_request(self, connection, address):
        self._connections.add(connection)
        super().process_request(connection, address)

    def stop(self):
        self.shutdown()
        self.server_close()
        for connection in list(self._connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


class ObjectStore:
    """Set `fault` to a function of a request and a `forward` call. It returns a response, or None to pass."""

    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.fault = None
        self.requests = []
        self._moto = create_backend_app("s3")
        self._one_at_a_time = threading.Lock()
        self._port = 0
        self._server = None
        self.start()
        self.environment = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self._port}",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_REGION": "us-east-1",
        }
        self.client = boto3.client(
            "s3",
            endpoint_url=self.environment["AWS_ENDPOINT_URL"],
            aws_access_key_id="dummy",
            aws_secret_access_key="dummy",
            region_name="us-east-1",
        )

    def start(self):
        if self._server is None:
            self._server = KeepAliveServer(self._port, Request.application(self._answer))
            self._port = self._server.port
            threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def stop(self):
        self._server.stop()
        self._server = None

    def _answer(self, request):
        def forward():
            # S3 tests a condition and writes in one step. Moto takes two, so its requests must not overlap.
            with self._one_at_a_time:
                return Response.from_app(self._moto, request.environ, buffered=True)

        self.requests.append(f"{request.method} {request.full_path}")
        fault = self.fault
        return (fault and fault(request, forward)) or forward()


class BucketFiles:
    """The objects under a prefix, for a test to look at and tamper with.

    The bucket is a new one, since moto goes through all of a bucket's keys for each listing.
    """

    def __init__(self, store, prefix):
        self._client = store.client
        self._prefix = f"{prefix}/"
        self._bucket = f"datasets-{secrets.token_hex(6)}"
        self._client.create_bucket(Bucket=self._bucket)
        self.url = f"s3://{self._bucket}/{prefix}"

    def paths(self):
        listing = self._client.list_objects_v2(Bucket=self._bucket, Prefix=self._prefix)
        return sorted(entry["Key"].removeprefix(self._prefix) for entry in listing.get("Contents", []))

    def read(self, path):
        return self._client.get_object(Bucket=self._bucket, Key=self._prefix + path)["Body"].read()

    def write(self, path, content):
        self._client.put_object(Bucket=self._bucket, Key=self._prefix + path, Body=content)

    def remove(self, path):
        self._client.delete_object(Bucket=self._bucket, Key=self._prefix + path)

    def etags(self):
        return {path.split("/")[2] for path in self.paths() if path.startswith("versions/")}


def is_switch(request):
    return request.method == "PUT" and "/current/" in request.path


def on_next_switch(object_store, fault):
    def once(request, forward):
        if not is_switch(request):
            return None
        object_store.fault = None
        return fault(forward)

    object_store.fault = once


def wait_for_sweeps(replica, object_store):
    """Keep a replica in use until it has looked for old versions three times."""
    object_store.requests.clear()

    def swept():
        replica.names()
        return sum("list-type" in line and "versions" in line for line in object_store.requests) > 3

    eventually(swept)


def refusal(status, code):
    return Response(f"<Error><Code>{code}</Code></Error>", status, content_type="application/xml")
