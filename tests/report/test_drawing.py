import re
from xml.etree import ElementTree

import numpy as np

from vaxplan.notices import either, notice
from vaxplan.phrases import number, percent
from vaxplan.report import drawing
from vaxplan.report.charts import amount, category, layer
from vaxplan.report.document import Answer, Document
from vaxplan.report.html import report

NAMES = ["<b>Doña Ana</b>", "=1+1", 'a "b" id="c" \\', "</svg><script>x</script>", "constructor"]


def bars(names, scale=1):
    data = drawing.records(name=names, doses=scale * np.arange(1.0, len(names) + 1))
    mark, y = {"type": "bar", "clip": True}, category("name", names)
    return layer(
        mark, data, x=amount("doses", None), y=y, color={"field": "doses", "type": "quantitative"}
    )


def texts(svg):
    return {node.text for node in ElementTree.fromstring(svg).findall(".//{*}text")}


def test_names_stay_text():
    svg = drawing.inline_svg(bars(NAMES), 'Doses "by" <county>')
    assert set(NAMES) <= texts(svg)
    assert "<script" not in svg
    assert ElementTree.fromstring(svg).get("aria-label") == 'Doses "by" <county>'


def test_control_characters_do_not_stop_a_drawing():
    assert "a\ufffdb" in texts(drawing.to_svg(bars(["a\x1bb"])))


def test_two_charts_on_a_page_share_no_id():
    first, second = (drawing.inline_svg(bars(["a", "b"], scale)) for scale in (1, 2))
    ids = [set(re.findall(r' id="([^"]+)"', svg)) for svg in (first, second)]
    assert ids[0]
    assert not ids[0] & ids[1]
    assert set(re.findall(r"url\(#([^)]+)\)", first)) <= ids[0]


def test_a_report_escapes_its_values_and_names_no_key():
    text = notice("Raise `sampling.scenarios`.") + either(" Try --thorough.")
    page = report(Document("test", "Test", NAMES[0], [Answer(text)], dict), [])
    assert "<h1>&lt;b&gt;Doña Ana&lt;/b&gt;</h1>" in page
    assert "Raise “Scenarios”. <" in page


def test_numbers_as_a_reader_expects():
    assert [number(1234.6), number(-0.01), number(None)] == ["1,235", "0", "–"]
    assert [percent(0.125), percent(float("nan"))] == ["12.5%", "–"]
