import pytest

from vaxplan.errors import InputError
from vaxplan.sources.bands import OLDEST, date_hint, parse_band, parse_groups


@pytest.mark.parametrize(
    ("labels", "ages"),
    [
        (["5-17", "5–17", "5 - 17", "age_5_17", "Ages 5 to 17", "5to17", "5-17 yrs"], (5, 17)),
        (["65+", "age_65plus", "65 years and over", "≥65", "65 or older"], (65, OLDEST)),
        (["Under 5 years", "<5", "age_0_4", "00-04", "4 and under"], (0, 4)),
        (["18 and 19 years"], (18, 19)),
        (["20 years", "age20"], (20, 20)),
    ],
)
def test_labels(labels, ages):
    assert {(band.low, band.high) for band in map(parse_band, labels)} == {ages}


@pytest.mark.parametrize("label", ["adults", "2020", "17-5", "size_2", "age_5_17_pct", "5-Sep", ""])
def test_other_labels_are_not_bands(label):
    assert parse_band(label) is None


@pytest.mark.parametrize("label", ["5-Sep", "Oct-14", "May-17", "05. Sep", "2024-09-05", "9/5/24"])
def test_dates_are_recognised(label):
    assert "spreadsheet" in date_hint(label)


def test_groups_report_all_their_faults():
    with pytest.raises(InputError, match=r"(?s)3 problems.*'kids'.*5-Sep.*'18-65' and '65\+'"):
        parse_groups(["kids", "5-Sep", "18-65", "65+"])
