"""Tables that look clean and could be misread. Each gives its right result, or a question."""

import contextlib
import datetime

import numpy as np
import pytest
import xlwt

from tests.reading import build_households, open_ages, proposal, source
from vaxplan.errors import InputError
from vaxplan.sources.cases import read_weekly_cases
from vaxplan.sources.census.ages import read_ages
from vaxplan.sources.census.matching import match_areas
from vaxplan.sources.communities import Directory, Places
from vaxplan.sources.contacts import read_contact_matrix
from vaxplan.sources.dated import Frame
from vaxplan.sources.doses import (
    DOSES_GIVEN,
    FIRST,
    SECOND,
    Programme,
    read_doses,
)
from vaxplan.sources.groups import GROUP_PEOPLE, read_group_people
from vaxplan.sources.lots import DELIVERIES, read_deliveries
from vaxplan.sources.rt import read_rt_series
from vaxplan.sources.travel import read_travel
from vaxplan.tables.declaration import Source
from vaxplan.tables.reader import read_table

GROUPS = ["0-17", "18-64", "65+"]
PLACES = Places(("A", "B"), ("A", "B"), Directory(("A", "B")), None)
WAVE = [10, 40, 90, 60, 20]
DOSES = "date,community,age_group"


@pytest.fixture
def save(tmp_path):
    def save_rows(rows):
        (tmp_path / "t.csv").write_text(rows.replace("|", "\n"))
        return tmp_path / "t.csv"

    return save_rows


def weekly(header, *columns):
    days = [datetime.date(2021, 3, 1) + datetime.timedelta(7 * n) for n in range(len(columns[0]))]
    return "|".join(
        [header, *(",".join(map(str, row)) for row in zip(days, *columns, strict=True))]
    )


FRAME = Frame(PLACES, GROUPS, ["general"])
PROGRAMME = Programme(datetime.date(2021, 6, 1), np.array([3]), 0, None, 0)


def ages(path):
    table = open_ages(path)
    found = read_ages(table, match_areas([table], None).rows[0])
    return found.residents.sum(), table.rows.warnings


def sizes(path):
    found = build_households(["all"], sizes=path)
    return found.ids, found.warnings


def registry(path):
    residents = source(path).path.with_name("ages.csv")
    residents.write_text("community,0-17,18-64,65+\nA,2000,6000,2000")
    found = build_households(GROUPS, ages=residents, mean_size=2.5, vaccinated=path)
    return round(found.readings[-1].total), found.warnings


def roster(path):
    found = build_households(GROUPS, microdata=path)
    return (len(found.ids), found.readings[0].total), found.warnings


def rt(path):
    days, reading = read_rt_series(source(path))
    return [len(own.values) for own in days.values()], reading.warnings


def cases(path):
    found = read_weekly_cases(source(path))
    return found.cases.sum(), found.reading.warnings


def deliveries(path):
    found, reading = read_deliveries(read_table(path, DELIVERIES), FRAME, True, 20_000)
    return found["doses"].sum(), reading.warnings


def doses(path):
    found, reading = read_doses(read_table(path, DOSES_GIVEN), FRAME, PROGRAMME)
    found = found.take((found.community >= 0) & (found.age >= 0))
    return (found[FIRST].sum(), found[SECOND].sum()), reading.warnings


def people(path):
    found, reading = read_group_people(read_table(path, GROUP_PEOPLE), PLACES)
    return found.sum(), reading.warnings


def leaving_a(path):
    found, reading = read_travel(source(path), PLACES, np.full(2, 1e3))
    return found.flow[found.origin == 0].sum(), reading.warnings


def matrix(path):
    found = read_contact_matrix(source(path), GROUPS)
    return found.values.tolist(), found.table.warnings


def pairs(header, row):
    cells = [(a, b, 3 * i + j + 1.5) for i, a in enumerate(GROUPS) for j, b in enumerate(GROUPS)]
    return "|".join([header, *(row.format(a=a, b=b, n=n, sd=n / 10) for a, b, n in cells)])


CONTACTS = (np.arange(9).reshape(3, 3) + 1.5).tolist()


@pytest.mark.parametrize(
    ("read", "rows", "right"),
    [
        (ages, "Kreis,unter 18,18 und älter,Insgesamt|A,120,430,550", 550),
        (ages, "district,sexo,0-14,15+|A,H,100,400|A,M,110,420", 1030),
        (ages, "district,sex,0-14,15+|A,1,100,400|A,2,110,420", 1030),
        (ages, "ward,0-14,15+|B,100,400|All Saints,100,400|Thousand Oaks,30,70", 1100),
        (cases, weekly("date,cases,new", np.cumsum(WAVE), WAVE), 220),
        (cases, weekly("date,new_cases", range(1, 17)), 136),
        (ages, "district,origin,0-14,15+|A,Here,170,680|A,Abroad,20,80|A,All,190,760", 950),
        (deliveries, "date,to,doses|2021-01-04,A,9|2021-01-04,National,9", 9),
        (deliveries, weekly("Shipping week,doses,doses per vial,lot", WAVE, [6] * 5, "abcde"), 220),
        (deliveries, weekly("date,cumulative doses", np.cumsum(WAVE)), 220),
        (deliveries, weekly("date,doses,status", WAVE, ["Delivered"] * 5), 220),
        (doses, f"{DOSES},first_doses|2021-01-04,A,65+,9|2021-01-04,A,All ages,9", (9, 0)),
        (
            doses,
            "Datum,Kreis,Alter,Dose 1,Dose 2|2021-01-04,A,65+,9,4|2021-01-04,B,5-11,2,0",
            (11, 4),
        ),
        (doses, f"{DOSES},sex,first_doses|2021-01-04,A,65+,F,9|2021-01-04,A,65+,M,7", (16, 0)),
        (people, "district,nurses and staff,people|A,1,30|B,1,40", 70),
        (rt, "date,district,rt|2021-01-01,A,1.2|2021-01-01,B,0.8|2021-01-02,B,0.9", [1, 2]),
        (deliveries, "date;doses|2021-03-01;12.300|2021-03-08;975", 13275),
        (leaving_a, "to/from,A,B|A,,10|B,300,", 300),
        (leaving_a, "B,A,from|10,0,A|0,300,B", 10),
        (matrix, pairs("age,contact_age,contacts,sd", "{a},{b},{n},{sd}"), CONTACTS),
        (matrix, pairs("participant,contact,mean,sd", "{a},{b},{n},{sd}"), CONTACTS),
        (matrix, pairs("mean,contact,participant,year", "{n},{b},{a},2020"), CONTACTS),
    ],
)
def test_read_with_no_doubt(save, read, rows, right):
    found, warnings = read(save(rows))
    assert (found, list(warnings)) == (right, [])


@pytest.mark.parametrize(
    ("read", "rows", "result", "warning"),
    [
        (ages, "district,0-14,15+,unknown,total|A,170,680,50,900", 850, "50 are under"),
        (sizes, "community,1,2+,population|A,9,7,|B,1,2,5", ("A", "B"), "is empty for A"),
        (roster, "cluster,hhid,age,weight|1,1,30,10|1,1,4,10|2,1,70,10", None, "one cluster to"),
        (cases, weekly("date,cases", ["", *WAVE]), 220, "empty count for 2021-03-01"),
        (cases, weekly("date,cases", [*WAVE, ""]), 220, "empty count for 2021-04-05"),
        (deliveries, weekly("date,doses", [100, 50, -70]), 80, "70 in all, were taken off"),
        (
            doses,
            f"{DOSES},first_doses|2021-01-04,A,65+,95|2021-01-04,Unknown,65+,5",
            (95, 0),
            "5.0%",
        ),
        (
            doses,
            f"{DOSES},first_doses|2021-01-04,A,65+,95|2021-01-04,A,not stated,5",
            (95, 0),
            "5.0%",
        ),
        (leaving_a, "from,A,B|A,900,|B,300,700", 900, "1 empty cells"),
    ],
)
def test_what_is_left_out_or_mended_is_counted(save, read, rows, result, warning):
    keys = {"sum_over": "cluster"} if read is roster else {}
    found, warnings = read(source(save(rows), **keys))
    assert found == (result or (1, 20))
    assert warning in " ".join(warnings)


SHIPMENTS = [10, 20]
# What reads the table, its rows, the kind of question, and the results of the likeliest reading and
# of reading it as it stands. None where that is not on offer, or is the same.
QUESTIONS = [
    (ages, "Population in thousands|district,0-14,15+|A,17,68", "unit", 85_000, 85),
    (ages, "district,age,value,unit|A,0-14,17,THS|A,15+,68,THS", "unit", 85_000, 85),
    (ages, "district,age,value,unit|A,0-14,17,THS|A,15+,68,NR", "unit", 17_068, 85),
    (ages, "district,age,Population ('000)|A,0-14,17|A,15+,168", "unit", 185_000, 185),
    (ages, "district,0-14,15+|A,10,40|of which urban,6,20", "nested", 50, 76),
    (ages, "district,0-14,15+|A,10,40|B,5,9|National,70,160", "nested", 64, 294),
    (ages, "district,0-14,15+,total|A,170,680,900", "total", 850, None),
    (ages, "district,0-14,15+,unknown|A,170,680,400", "left-out", 850, None),
    (ages, "district,0-14,grown|A,170,680", "line", 850, None),
    (ages, "district,origin,0-14,15+|A,Here,170,680|A,Abroad,20,80", "series", 950, None),
    (ages, "district,year,0-14,15+|A,2020,170,680|A,2021,180,690", "series", 870, 1720),
    (ages, "district,sex,0-14,15+|A,F,1,2|A,M,3,4|A,T,4,6|B,F,1,2|B,M,3,4", "series", 20, None),
    (ages, "district,sex,0-14,15+|A,F,170,680", "one-sex", None, 850),
    (ages, "district,0-14,15+|A,170,680|B,10,20|A,170,680", "repeats", 880, ...),
    (
        registry,
        "community,date,vaccinated|A,2021-01-04,900|A,2021-01-11,300",
        "running-total",
        1200,
        300,
    ),
    (registry, "community,age,vaccinated per 1000|A,0-64,450|A,65+,800", "unit", None, 1250),
    (registry, "community,0-17,18-64,65+|A,10,50,90.5", "percentages", 5010, None),
    (registry, "community,0-17,18-64,65+|A,10%,50%,90.5", "percentages", 5010, None),
    (registry, "community,sex,vaccinated|A,F,40%|A,M,30%", "percentages", None, 7000),
    (registry, "community,age,female,male|A,0-64,40%,30%|A,65+,9%,1%", "percentages", None, 5800),
    (
        ages,
        "Label,National!!Estimate,National Park!!Estimate|0-14,90,7|15+,300,40",
        "nested",
        47,
        437,
    ),
    (roster, "hhid,age,weight,district|1,30,10,X|2,70,20,Y", "column", (2, 30), (1, 30)),
    (rt, "date,indicator,value|2021-01-01,doubling time,4.5", "series", None, [1]),
    (rt, "Bundesland,rt|Bayern,1.2|Berlin,0.8", "series", [1, 1], [2]),
    (cases, weekly("date,cases,new", WAVE, [1, 0, 3, 2, 1]), "column", 7, None),
    (cases, weekly("date,hospitalised", WAVE), "column", 220, None),
    (cases, weekly("date,county,cases", "AAABB", WAVE), "series", None, 220),
    (
        cases,
        "reported,onset,new|2021-03-01,2021-02-01,4|2021-03-08,2021-02-08,2",
        "column",
        6,
        None,
    ),
    (cases, "year,week,new|2021,1,4|2021,2,2", "weeks", 6, None),
    (deliveries, weekly("date,quantity,unit", SHIPMENTS, ["vials"] * 2), "unit", None, 30),
    (deliveries, weekly("date,quantity,doses per vial", SHIPMENTS, [6, 10]), "unit", 260, 30),
    (deliveries, weekly("date,doses,status", SHIPMENTS, ["sent", "lost"]), "status", 10, 30),
    (deliveries, weekly("date,doses,remark", SHIPMENTS, ["", "Cancelled"]), "status", 10, 30),
    (deliveries, weekly("date,doses", [0.25, 0.75]), "unit", None, 1),
    (deliveries, weekly("date,doses", [10, 25, 45]), "running-total", 45, 80),
    (deliveries, weekly("date,doses", [100, 105, 110]), "running-total", 315, None),
    (doses, f"{DOSES},first_doses,fully|2021-01-04,A,65+,100,40", "column", (100, 40), (100, 0)),
    (
        doses,
        f"{DOSES},first_doses|2021-01-04,A,75+,40|2021-01-04,A,65+,100",
        "overlap",
        (100, 0),
        (140, 0),
    ),
    (
        doses,
        f"{DOSES},first_doses|2021-01-04,A,65+,60|2021-01-04,Elsewhere,65+,40",
        "left-out",
        (60, 0),
        ...,
    ),
    (
        doses,
        f"{DOSES},dose,people|2021-01-04,A,65+,1,60|2021-01-04,A,65+,3,40",
        "dose",
        (60, 0),
        None,
    ),
    (people, "community,residents,nurses|A,4000,30|B,5000,40", "column", 9000, None),
    (leaving_a, "from,to,year,flow|A,B,2019,100|A,B,2020,50", "series", 50, 150),
    (leaving_a, "destination,A,B|A,0,10|B,300,0", "transposed", 300, 10),
    (leaving_a, "from,A,B,Abroad|A,0,10,90|B,300,0,0", "left-out", 10, None),
    (matrix, pairs("age,contact_age,home,work", "{a},{b},{n},{sd}"), "column", CONTACTS, None),
]


@pytest.mark.parametrize(
    ("read", "rows", "code", "likeliest", "literal"),
    QUESTIONS,
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_a_question_comes_with_answers_that_read(save, read, rows, code, likeliest, literal):
    asked = proposal(read, path := save(rows))
    assert asked.codes[-1] == code
    for declared, right in [(asked.declaration, likeliest), (asked.literal, literal)]:
        if right is not ...:
            assert (declared and read(Source(path, declared))[0]) == right


def test_a_percentage_that_lacks_its_sign_is_asked_about(save):
    path = save("community,vaccinated|A,40%|B,60")
    ages = path.with_name("ages.csv")
    ages.write_text("community,0-17,18-64,65+\nA,200,600,200\nB,200,600,200")

    def read(table):
        return build_households(GROUPS, ages=ages, mean_size=2.5, vaccinated=table).readings[-1]

    assert read(Source(path, proposal(read, path).declaration)).total == pytest.approx(1000)


def test_a_name_that_is_nearly_a_communitys_is_asked_about(save):
    frame = Frame(Places(("Homa Bay", "Kisumu"), ("Homa Bay", "Kisumu"), Directory(())), GROUPS)

    def read(table):
        return read_doses(read_table(table, DOSES_GIVEN), frame, PROGRAMME)[0].community.tolist()

    path = save(f"{DOSES},first_doses|2021-01-04,Kisumu,65+,990|2021-01-04,HomaBay,65+,10")
    declared = proposal(read, path).declaration
    assert declared.values == {"community": {"HomaBay": "Homa Bay"}}
    assert read(Source(path, declared)) == [1, 0]
    path = save(f"{DOSES},first_doses|2021-01-04,Kisumu,65+,990|2021-01-11,Kisumu.,65+,10")
    assert proposal(read, path).declaration.values == {"community": {"Kisumu.": "Kisumu"}}


@pytest.mark.parametrize(
    ("keys", "right"),
    [
        ({"columns": {"doses": ["first", "later"]}}, 33),
        ({"columns": {"doses": "first"}, "scale": "later"}, 50),
        ({"columns": {"doses": "first"}, "scale": 1000}, 30_000),
        (
            {
                "columns": {"doses": "first"},
                "scale": "kind",
                "values": {"scale": {"vial": 10, "box": 50}},
            },
            1100,
        ),
        ({"columns": {"doses": "first"}, "running_total": True}, 20),
        ({"columns": {"doses": "first"}, "where": {"kind": "!box"}}, 10),
    ],
)
def test_the_keys_of_a_declaration(save, keys, right):
    path = save(weekly("date,first,later,kind", [10, 20], [1, 2], ["vial", "box"]))
    assert deliveries(source(path, **keys))[0] == right


def test_a_key_that_would_do_nothing_is_refused(save):
    with pytest.raises(InputError, match="`per_pair` does not apply"):
        deliveries(source(save(weekly("date,doses", WAVE)), per_pair=True))


def test_a_stated_encoding(tmp_path):
    (path := tmp_path / "t.csv").write_bytes("community,1,2+\nМосква,5,7\n".encode("cp1251"))
    assert sizes(source(path, encoding="cp1251"))[0] == ("Москва",)


@pytest.mark.parametrize(
    "rows",
    [
        "A,100,200,300|B,200,100,100|C,300,300,400",
        "A,28,35,37|B,57,70,73|C,85,105,110",
        "A,283,351,366|B,567,701,732|C,850,1052,1098",
        "A,50,30,20|B,80,70,50|C,130,100,70|D,40,40,10",
        "A,51,32,23|B,51,32,23",
        "C1,51,32,23|C10,51,32,23|C2,10,3,4",
        "10,5,3,2|100,4,4,1|20,10,3,4",
    ],
)
def test_a_sum_by_chance_keeps_every_row(save, rows):
    ids, _ = sizes(source(save(f"community,1,2,3+|{rows}"), sum_over="community", scale=1))
    assert list(ids) == [row.split(",")[0] for row in rows.split("|")]


def test_a_small_province_is_left_out_with_the_others(save):
    rows = (
        "A,511,327,233|B,172,991,415|North,683,1318,648|C,903,114,562|D,245,778,309|"
        "South,1148,892,871|E,5,3,2|F,1,4,4|Isles,6,7,6"
    )
    assert sizes(save(f"community,1,2,3+|{rows}"))[0] == tuple("ABCDEF")


@pytest.mark.parametrize(
    ("read", "rows"),
    [
        (ages, "district,0-14,15+,total|A,17,68,85|B,20,31,51|Total,37,99,136"),
        (ages, "district,sex,0-14,15+|A,F,17,68|A,M,20,31|A,T,37,99|B,F,1,2|B,M,3,4|B,T,4,6"),
        (ages, "district,age,count|A,0-14,17|A,15+,68|B,0-14,20|B,15+,31"),
        (ages, "province,district,0-14,15+|P,A,17,68|P,B,20,31|Q,A,5,9"),
        (ages, "code,name,0-14,15+|X1,A,17,68|X2,B,20,31"),
        (registry, "community,0-17,18+,65+|A,170,5000,1800"),
        (registry, "community,date,vaccinated|A,2021-01-04,300|A,2021-01-11,900"),
        (roster, "hhid,age,weight|1,30,10|1,4,10|2,70,20"),
        (roster, "SERIAL,AGE,HHWT,GQ|1,30,10,1|1,4,10,1|2,70,20,3"),
        (rt, "date,variable,mean|2021-01-01,R,1.2|2021-01-01,growth,0.1|2021-01-02,R,1.3"),
        (rt, "date,type,rt|2021-01-01,estimate,1.2|2021-01-02,forecast,1.3"),
        (cases, weekly("date,cases", WAVE)),
        (cases, weekly("date,cumulative", np.cumsum(WAVE))),
        (cases, "county,3/1/21,3/8/21,3/15/21,3/22/21,3/29/21|A,10,40,90,60,20"),
        (deliveries, weekly("date,doses", WAVE)),
        (doses, f"{DOSES},dose,people|2021-01-04,A,65+,1,100|2021-01-04,B,65+,2,40"),
        (people, "community,people|A,30|B,40"),
        (leaving_a, "from,to,flow|A,B,100|B,A,50"),
        (leaving_a, "from,A,B|A,900,10|B,300,700"),
        (matrix, pairs("age,contact_age,contacts", "{a},{b},{n}")),
        (matrix, pairs("participant,contact,mean", "{a},{b},{n}")),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else None,
)
def test_an_emptied_cell_changes_nothing_in_silence(save, read, rows):
    check_emptied(lambda text: read(save(text)), rows)


def test_an_emptied_cell_does_not_hide_a_row_from_where(save):
    def read(text):
        return deliveries(source(save(text), where={"lot": "2020"}))

    check_emptied(read, weekly("date,doses,lot", WAVE, ["2020"] * 4 + ["other"]))


def check_emptied(read, rows):
    clean, said = read(rows)
    cells = [row.split(",") for row in rows.split("|")]
    for row, column in np.ndindex(len(cells) - 1, len(cells[0])):
        emptied = [list(each) for each in cells]
        emptied[row + 1][column] = ""
        with contextlib.suppress(InputError):
            found, warnings = read("|".join(map(",".join, emptied)))
            assert found == clean or set(warnings) - set(said), emptied


@pytest.mark.parametrize(
    ("shown", "value", "written"),
    [
        ("0%", 0.45, "45%"),
        ("0.00%", 1, "100%"),
        ("#,##0.0\u202f%", 0.456, "45.6%"),
        ('0"%"', 4500, "4500"),
    ],
)
def test_a_percent_format_in_an_old_workbook_is_a_percentage(tmp_path, save, shown, value, written):
    book = xlwt.Workbook()
    sheet = book.add_sheet("S")
    for row, cells in enumerate([["community", "vaccinated"], ["A", value]]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, xlwt.easyxf(num_format_str=shown))
    book.save(tmp_path / "r.xls")
    assert registry(tmp_path / "r.xls") == registry(save(f"community,vaccinated|A,{written}"))


@pytest.mark.parametrize(
    ("rows", "homes", "doubted"),
    [
        ("A,22,61,17", None, "A"),
        ("A,22,61,17|B,2000,6000,1500", None, "A"),
        ("A,0.22,0.61,0.17|B,2000,6000,1500", None, "A"),
        ("A,22,61,18|B,25,60,14", None, "A, B"),
        ("A,22,61,17|B,40,90,30", None, ""),  # B shows that areas can be so small
        ("A,22,61,17", "A,900,1500,700", "A"),
        ("A,22,61,17|B,40,90,30", "A,900,1500,700|B,20,40,20", "A"),
        ("A,22,61,17", "A,10,30,10", ""),  # the households hold 100 people too
    ],
)
def test_ages_that_add_up_to_100_may_be_percentages(tmp_path, save, rows, homes, doubted):
    sized = {"mean_size": 2.5}
    if homes:
        sized = {"sizes": save(f"community,1,2,3+|{homes}").rename(tmp_path / "sizes.csv")}
    path = save(f"community,0-17,18-64,65+|{rows}")
    if not doubted:
        assert build_households(GROUPS, ages=path, **sized).ids[0] == "A"
        return
    asked = proposal(lambda table: build_households(GROUPS, ages=table, **sized), path)
    assert (asked.codes, asked.declaration) == (("percentages",), None)
    assert f"the counts of {doubted} add up" in asked.message


def test_sizes_that_add_up_to_100_may_be_percentages(tmp_path, save):
    people = save("community,0-17,18-64,65+|A,2200,6100,1700").rename(tmp_path / "ages.csv")
    shares = save("community,1,2,3+|A,30,45,25")
    asked = proposal(lambda table: build_households(GROUPS, ages=people, sizes=table), shares)
    assert asked.codes == ("percentages",)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("county", ["Ada", "ADA", "ada", "", ""]),
        ("month", ["March"] * 3 + ["April"] * 2),
        ("note", ["", "", "late", "", "holiday"]),
        ("county_deaths", [0, 0, 1, 1, 1]),
    ],
)
def test_a_case_series_may_have_other_labels(save, header, cells):
    assert cases(save(weekly(f"date,{header},new_cases", cells, WAVE))) == (220, ())


def test_a_matrix_may_have_200_bands_and_no_more(save):
    def read(count):
        rows = (",".join([str(age), *["1"] * count]) for age in range(count))
        path = save("|".join([",".join(["age", *map(str, range(count))]), *rows]))
        return read_contact_matrix(source(path), GROUPS).table

    assert "though they run to 199" in " ".join(read(200).warnings)
    with pytest.raises(InputError, match="200 by 200"):
        read(201)
