"""The drawing of a network."""

import itertools
import json
import re

import pytest

from misoid_nodes.report.network import picture_of
from misoid_nodes.report.report import write_report
from test.helpers.network_plants import SHAPES, grid, network_of


def network_for(shape):
    return network_of(
        {
            f"w{j}": {f"r{j}": 1.0} | {f"w{k}": [0, 0.1] for k in sources}
            for j, sources in enumerate(shape)
        }
    )


@pytest.mark.parametrize(
    "shape",
    [*SHAPES.values(), grid(5, 6), [[]] * 7, [[k for k in range(8) if k != j] for j in range(8)]],
)
def test_each_link_is_drawn_once_and_no_box_covers_another(shape):
    network = network_for(shape)
    picture = picture_of(network, {})
    drawn = [*picture["arrows"], *(row for box in picture["boxes"] for row in box["rows"])]
    links = [(source, name) for name, each in network.outputs.items() for source in each.inputs]
    assert sorted((each["source"], each["output"]) for each in drawn) == sorted(links)
    places = [box["place"] for box in picture["boxes"]]
    for (x, y, width, height), (u, v, across, down) in itertools.combinations(places, 2):
        assert x + width < u or u + across < x or y + height < v or v + down < y


@pytest.mark.parametrize(("rows", "columns"), [(3, 3), (6, 5), (2, 4)])
def test_the_rooms_of_a_grid_stand_beside_their_neighbours(rows, columns):
    shape = grid(rows, columns)
    assert len(picture_of(network_for(shape), {})["arrows"]) == sum(map(len, shape))


def test_rooms_that_are_numbered_along_the_floors_are_drawn_so():
    corners = [box["place"][1::-1] for box in picture_of(network_for(grid(3, 3)), {})["boxes"]]
    assert corners == sorted(corners)


def test_a_gain_within_its_interval_of_0_has_no_digits_beyond_that():
    picture = picture_of(network_of({"y": {"a": 6.6e-6, "b": 0.12345}}, stderr=0.001), {})
    assert [e["text"] for e in picture["tables"][0]["rows"][0]["cells"]] == [
        "0 ± 0.002",
        "0.1235 ± 0.002",
    ]


def test_a_box_has_the_health_of_its_node():
    picture = picture_of(network_for(SHAPES["chain"]), {"w1": "stale", "w2": "ok"})
    health = {box["name"]: box["health"] for box in picture["boxes"]}
    assert (health["w0"], health["w1"], health["w2"]) == ("", "stale", "ok")


def test_names_stay_text_in_the_report(tmp_path):
    name = "</script><img src=x>"
    write_report(tmp_path / "r.html", network_of({name: {name + "u": 2.0}}), {}, 0.0, {}, {})
    page = (tmp_path / "r.html").read_text()
    assert "<img" not in page
    data = re.findall(r'<script type="application/json"[^>]*>(.*?)</script>', page, re.S)
    assert any(json.dumps(name) in json.dumps(json.loads(each)) for each in data)
