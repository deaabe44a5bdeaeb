import subprocess
import sys

from tests.servers import ROOT, environment, free_port

JOIN = """
import os, signal, sys, time
from nearfar.app.cluster.connection import ClusterError, connect
signal.signal(signal.SIGTERM, lambda *_: print("our handler ran"))
{before}
try:
    connect(sys.argv[1])
except ClusterError as error:
    sys.exit(str(error))
import ray
print(sum(node["Alive"] for node in ray.nodes()), "nodes, reports", os.environ["RAY_USAGE_STATS_ENABLED"])
signal.raise_signal(signal.SIGTERM)
"""


def join(address, before="", **variables):
    command = [sys.executable, "-c", JOIN.format(before=before), address]
    return subprocess.run(command, cwd=ROOT, env=environment(**variables), capture_output=True, text=True, timeout=300)


def test_joining_prints_nothing_and_leaves_sigterm_alone(cluster):
    joined = join(cluster.address)

    assert (joined.stdout, joined.stderr) == ("2 nodes, reports 0\nour handler ran\n", "")


def test_without_ray_the_error_names_the_extra():
    assert "`ray` extra" in join(f"127.0.0.1:{free_port()}", before="sys.modules['ray'] = None").stderr


def test_a_head_node_that_is_down_is_an_error_at_once():
    address = f"127.0.0.1:{free_port()}"

    assert f"Could not join the Ray cluster at {address}: Connection refused" in join(address).stderr


def test_a_wrong_token_is_named_as_the_cause_and_not_shown(cluster):
    refused = join(cluster.address, RAY_AUTH_TOKEN="mistyped-secret").stderr

    assert "token" in refused.partition("Could not join the Ray cluster")[2]
    assert "mistyped-secret" not in refused
