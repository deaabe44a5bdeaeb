"""Moto's S3 server on loopback, with faults on demand."""

import logging
import threading

import boto3
from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug import Request, Response
from werkzeug.serving import make_server

from tests.app.store.support import eventually

BUCKET = "datasets"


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
        self.client.create_bucket(Bucket=BUCKET)

    def start(self):
        if self._server is None:
            self._server = make_server("127.0.0.1", self._port, Request.application(self._answer), threaded=True)
            self._port = self._server.port
            threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()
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
    """The objects under a prefix, for a test to look at and tamper with."""

    def __init__(self, store, prefix):
        self._client = store.client
        self._prefix = f"{prefix}/"
        self.url = f"s3://{BUCKET}/{prefix}"

    def paths(self):
        listing = self._client.list_objects_v2(Bucket=BUCKET, Prefix=self._prefix)
        return sorted(entry["Key"].removeprefix(self._prefix) for entry in listing.get("Contents", []))

    def read(self, path):
        return self._client.get_object(Bucket=BUCKET, Key=self._prefix + path)["Body"].read()

    def write(self, path, content):
        self._client.put_object(Bucket=BUCKET, Key=self._prefix + path, Body=content)

    def remove(self, path):
        self._client.delete_object(Bucket=BUCKET, Key=self._prefix + path)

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
