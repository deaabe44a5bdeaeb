import numpy as np
import pytest

from benchmarks.soak import QUERIES, Dataset, WrongAnswerError, check, random_query


@pytest.mark.parametrize("kind", QUERIES)
def test_the_soak_passes_true_answers_and_catches_false_ones(client, kind):
    rng, dataset = np.random.default_rng(0), Dataset("plane", "l2")
    dataset.upload(client, rng)
    dataset.edit(client, rng)
    query = random_query(rng, kind, "l2") | {"k": 6, "method": "tree"}
    results = client.post(f"{dataset.url}/{kind}", json=query).json()["results"]
    content = dataset.content(dataset.latest)

    check(kind, query, results, content)

    best, *rest = results
    for false in rest, [best | {"distance": best["distance"] * (1 + 1e-7)}, *rest], [best, best, *rest[1:]]:
        with pytest.raises(WrongAnswerError):
            check(kind, query, false, content)
    with pytest.raises(WrongAnswerError):
        check(kind, query, results, content._replace(points=content.points + 1e-3))
