"""Shards hosted on a Ray cluster. docs/ray.md is the operator's view.

| Module | Runs in | Job |
| --- | --- | --- |
| `connection` | any process | joining the cluster; it alone may be imported without the `ray` extra |
| `host` | the server | sending a round of calls, and waiting for it, cancelling it or sending it again |
| `lockstep` | the server | running a batch's queries so that they share their rounds |
| `placement` | the server | the actors that there should be, and which of them has a shard |
| `actor` | the nodes | opening shards from the store, and running calls on them |
| `messages` | both | what passes between the two, and how it is pickled |
"""
