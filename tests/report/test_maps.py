import numpy as np
import pytest

from tests.report.studies import square
from vaxplan.report.labels import distinct
from vaxplan.report.maps import extent, flat_outlines, middle


def flat(**rings):
    return flat_outlines({k: {"type": "Polygon", "coordinates": v} for k, v in rings.items()})


def area(ring):
    x, y = ring.T
    return (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


@pytest.mark.parametrize("outer", [1, -1])
@pytest.mark.parametrize("inner", [1, -1])
def test_any_winding_gives_a_shape_with_its_hole(outer, inner):
    ((ring, hole),) = flat(a=[square(10, 0, 4)[::outer], square(11, 1, 2)[::inner]])["a"]
    assert area(ring) > 0
    assert area(hole) / area(ring) == pytest.approx(-0.25, abs=0.01)


def test_north_is_up_and_the_180th_meridian_is_no_edge():
    shapes = flat(west=[square(179, -18)], east=[square(-180, -18)], north=[square(179, -17)])
    west, east, north = (middle(shapes[name]) for name in ("west", "east", "north"))
    assert east - west == pytest.approx([430, 0], abs=15)
    assert north - west == pytest.approx([0, -450], abs=15)


def test_far_parts_of_the_united_states_are_set_below_the_rest():
    far = {
        "alaska": [square(-160, 58, 10)],
        "aleutians": [square(173, 52)],
        "hawaii": [square(-157, 19, 2)],
        "puerto_rico": [square(-67, 17.9)],
    }
    shapes = flat(west=[square(-124, 30, 15)], east=[square(-85, 30, 15)], **far)
    low, high = extent({name: shapes[name] for name in ("west", "east")})
    assert high[0] - low[0] == 900
    across = {name: middle(shapes[name])[0] for name in far}
    assert sorted(far, key=across.get) == ["aleutians", "alaska", "hawaii", "puerto_rico"]
    assert all(middle(shapes[name])[1] > high[1] for name in far)


def test_detail_is_thinned_and_a_tiny_community_stays():
    turn = np.linspace(0, 2 * np.pi, 50_000)
    circle = np.column_stack([np.cos(turn), np.sin(turn)]).tolist()
    shapes = flat(round=[circle], tiny=[square(0, 0, 1e-6)], line=[[[0, 0], [1, 1]]])
    assert len(shapes["round"][0][0]) < 4_000
    assert area(shapes["tiny"][0][0]) > 0
    assert "line" not in shapes


def test_labels_that_would_merge_are_kept_apart():
    assert distinct(["Lee", "Lee", "Bay"], ids=["1", "2", "3"]) == ["Lee (1)", "Lee (2)", "Bay"]
    stages = [f"Alert stage {n} with schools and shops closed" for n in (0, 1)]
    assert distinct(stages, 12) == ["…stage 0…", "…stage 1…"]
    alike = distinct([f"{'a' * 40}{n}{'z' * 40}" for n in range(3)])
    assert len(set(alike)) == 3
    assert max(map(len, alike)) < 36
