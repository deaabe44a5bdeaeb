from tests.api import CITIES, SHOPS, ids, ok, refused, upload


def page(client, name, parameters):
    answer = ok(client.get(f"/v1/datasets/{name}/points?{parameters}"))
    return ids(answer["points"]), answer["total"]


def test_points_come_back_as_they_were_uploaded(client):
    upload(client, "shops", SHOPS)
    points = ok(client.get("/v1/datasets/shops/points"))["points"]

    assert ids(points) == SHOPS["ids"]
    assert [point["point"] for point in points] == SHOPS["points"]
    assert [point["properties"] for point in points] == SHOPS["properties"]


def test_many_points_come_back_like_few(client):
    properties = [{"text": f'"{row}",\n%b]'} if row % 3 else {"even": row % 2 == 0} for row in range(20)]
    many = {"points": [[row, -1e-7] for row in range(20)], "ids": [f'"é{row}' for row in range(20)]}
    upload(client, "many", many | {"properties": properties})
    points = ok(client.get("/v1/datasets/many/points"))["points"]

    assert (ids(points), [point["point"] for point in points]) == (many["ids"], many["points"])
    assert [point["properties"] for point in points] == properties


def test_a_page_is_cut_from_the_matches_in_upload_order(client):
    upload(client, "shops", SHOPS)
    upload(client, "cities", CITIES)

    assert page(client, "shops", "offset=1&limit=2") == (["b", "c"], 6)
    assert page(client, "shops", "limit=0") == page(client, "shops", f"offset={10**30}") == ([], 6)
    assert page(client, "shops", "id=007&id=7&id=b&id=b&id=zzz") == (["b", "007"], 2)
    assert page(client, "shops", "bbox=0,0,10,4&offset=1") == (["b", "d", "e"], 4)
    assert page(client, "shops", "bbox=0,0,10,4&id=c&id=d") == (["d"], 1)
    assert page(client, "cities", "bbox=170,-90,-170,90") == (["suva", "nukualofa"], 2)


def test_a_sample_is_spread_over_all_matches(client):
    upload(client, "row", {"points": [[x] for x in range(5000)]})

    sample, total = page(client, "row", "bbox=1000,1999&limit=10&sample=true")
    assert ([int(one) // 100 for one in sample], total) == (list(range(10, 20)), 1000)
    assert page(client, "row", "limit=9000&sample=true")[0] == [str(x) for x in range(5000)]


def test_a_bad_parameter_is_named(client):
    upload(client, "shops", SHOPS)

    for parameters in ("bbox=1,2,3", "bbox=a,b,c,d", "bbox=1,1,0,0", "bbox=nan,0,1,1", "offset=-1", "limt=5"):
        refused(client.get(f"/v1/datasets/shops/points?{parameters}"), 422, parameters.partition("=")[0])
