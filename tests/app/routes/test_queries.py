from tests.api import refused


def test_a_guess_at_a_nearest_neighbour_route_is_pointed_to_ann_and_join(serve):
    client = serve(root_path="/geo")

    for guess in [
        "nearest",
        "knn",
        "KNN/",
        "k-nearest-neighbors",
        "nearest_neighbour",
        "closest",
        "knn/batch",
        "radius",
    ]:
        refused(client.post(f"/v1/datasets/shops/{guess}", json={}), 404, guess, "/geo/v1/datasets/{name}/ann", "/join")
    refused(client.post("/nearest"), 404, "/ann", "/join")
    refused(client.get("/v1/datasets/shops/knn"), 404, "/docs")
    refused(client.post("/v1/datasets/knn"), 405, "PUT")
