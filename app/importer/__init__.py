"""`nearfar import`: Parquet files of any size become one version of a dataset. docs/shards.md describes the method.

| Module | Job |
| --- | --- |
| `sources` | which files, in which order |
| `layouts` | their common columns |
| `parquet_input` | their rows, as *spans* (a task's share) and *pieces* (what is in memory) |
| `reading` | a piece's points, ids and properties, by the upload's code |
| `plan` | a sample of the rows, and what it decides: how to read them, and the *cells* that become shards |
| `chunks` | a piece's rows for one cell, or its ids for one hash range, as bytes |
| `steps` | the work on one span, one hash range or one cell |
| `runner`, `local_runner`, `ray_runner` | where the steps run, and where the chunks wait between them |
| `run` | the steps in order, and the commit |
"""
