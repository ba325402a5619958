"""Nothing that befalls a study loses its user's work."""

import itertools
import json
import shutil
import unicodedata
from pathlib import Path

import pytest

from tests.web.conftest import AGES, SIZES, StudyClient
from vaxplan.errors import InputError
from vaxplan.web.store import history
from vaxplan.web.store.history import HIDDEN, RECORD, StoredStudy, Version


def reopened(study):
    reply = study.api.get(f"/api/studies/{study.id}")
    study.state = reply.json() if reply.is_success else study.state
    return reply


def tables(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


@pytest.fixture
def campaign(api):
    study = StudyClient(api)
    study.step(example="campaign").raise_for_status()
    return study


@pytest.mark.parametrize(
    "slip", [("weeks = 36", "weeks = 36 weeks"), ("travel =", "# travel ="), None], ids=str
)
def test_a_slip_outside_the_page_deletes_nothing(campaign, slip):
    folder = campaign.name("Slips")
    before, text = tables(folder), (folder / "case.toml").read_text()
    assert "travel.csv" in before
    (folder / "case.toml").write_text(text.replace(*slip) if slip else "")
    reopened(campaign)
    assert campaign.state["undo"] == "Changes made outside the page"
    for step in ("undo", "redo"):
        campaign.step(step).raise_for_status()
        assert tables(folder) == before
    campaign.step(form={"vaccine.uptake": "55"})  # which a broken case refuses
    (folder / "case.toml").write_text(text)
    assert tables(folder) == before
    assert len(campaign.checked["communities"]) == 6


def test_undo_leaves_a_table_that_its_user_put_there(study):
    folder = study.name("Own table")
    (folder / "mine.csv").write_text("community,uptake\nNorth,0.5\nSouth,0.6\n")
    text = (folder / "case.toml").read_text()
    (folder / "case.toml").write_text(f'communities = "mine.csv"\n{text}')
    reopened(study)
    study.step("undo").raise_for_status()
    assert (folder / "mine.csv").exists()


def test_a_table_that_undo_replaced_is_still_its_users(study):
    folder = study.name("Edited table")
    sizes = next(folder.glob("*sizes*.csv"))
    sizes.write_text(own := sizes.read_text().replace("400", "4100"))
    reopened(study)
    for step in ("undo", "redo"):
        study.step(step).raise_for_status()
    assert sizes.read_text() == own
    study.step(example="campaign").raise_for_status()
    study.step("undo").raise_for_status()
    assert sizes.read_text() == own


def test_a_damaged_copy_never_takes_a_tables_place(study):
    folder = study.name("Damaged copies")
    study.give(sizes=SIZES.replace("400", "410"))
    before = tables(folder)
    for copy in (folder / HIDDEN / "files").iterdir():
        copy.write_text("")
    assert "damaged" in study.step("undo").text
    assert tables(folder) == before
    study.give(sizes=SIZES.replace("400", "420"))
    study.step("undo").raise_for_status()
    assert tables(folder) == before


def test_a_name_that_is_not_text_does_not_spoil_the_list(study):
    record = study.name("Broken name") / RECORD
    record.write_text(record.read_text().replace("Broken name", "Broken \\ud800"))
    names = {each["id"]: each["name"] for each in study.api.get("/api/studies").json()}
    assert names[study.id] == "Broken \ufffd"
    assert reopened(study).is_success


class Killed(BaseException):
    pass


@pytest.mark.parametrize("fault", [InputError("the disk is full"), Killed()], ids=["full", "kill"])
def test_an_edit_is_whole_or_absent_wherever_it_is_cut_short(tmp_path, monkeypatch, fault):
    def edit(study, n):
        (table := tmp_path / "upload").write_text(f"table {n}")
        names = f"table-{n}.csv", "same.csv"
        study.change(Version(f"Edit {n}", f"tables = {list(names)}"), dict.fromkeys(names, table))

    def state(study):
        return (
            study.record.position,
            len(study.record.versions),
            (study.folder / "case.toml").read_text(),
            tables(study.folder),
        )

    start = StoredStudy.create(tmp_path / "start", Version("The start", ""))
    for n in range(3):
        edit(start, n)
    start.go_to(1)
    before = state(start)
    (whole := StoredStudy(shutil.copytree(start.folder, tmp_path / "whole"))).go_to(2)
    ends = []
    for allowed in itertools.count():
        study, left = (
            StoredStudy(shutil.copytree(start.folder, tmp_path / str(allowed))),
            iter(range(allowed)),
        )

        def failing(action, left=left):
            def attempt(*arguments, **options):
                if next(left, None) is None:
                    raise fault
                return action(*arguments, **options)

            return attempt

        with monkeypatch.context() as patch:
            patch.setattr(history, "write_file", failing(history.write_file))
            if isinstance(
                fault, Killed
            ):  # nothing is tidied away, and a rename may be the last act
                patch.setattr(Path, "replace", failing(Path.replace))
                patch.setattr(history.shutil, "rmtree", failing(shutil.rmtree))
            try:
                study.go_to(2)
                break
            except (InputError, Killed):
                pass
        ends.append(state(StoredStudy(study.folder)))
    assert all(end in (before, state(whole)) for end in ends)
    assert before in ends
    assert (state(whole) in ends) == isinstance(fault, Killed)


def test_a_write_that_the_system_refuses_names_the_study(tmp_path):
    resource = pytest.importorskip("resource")
    study = StoredStudy.create(tmp_path / "study", Version("The start", "weeks = 1"))
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, before[1]))  # the case fits, but not the record
    try:
        with pytest.raises(InputError) as raised:
            study.change(Version("An edit", "weeks = 2"), {})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert str(raised.value).startswith(f"cannot write {study.folder}: File too large")
    assert StoredStudy(study.folder).current.document == "weeks = 1"
    assert (study.folder / "case.toml").read_text() == "weeks = 1"


def changed(**keys):
    return lambda record: json.dumps(record | keys)


DAMAGE = {
    "cut short": lambda record: json.dumps(record)[:200],
    "a new key": lambda r: json.dumps(r | {"versions": [v | {"x": 1} for v in r["versions"]]}),
    "position": changed(position=99),
    "name": changed(name=5),
    "a path outside": changed(seen={"../other": []}),
    "absent": None,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_study_is_listed_and_rebuilt(study, damage):
    folder = study.name(f"Damaged: {damage}")
    record, before = json.loads((folder / RECORD).read_text()), tables(folder)
    assert record["format"] == 2
    if DAMAGE[damage]:
        (folder / RECORD).write_text(DAMAGE[damage](record))
    else:
        shutil.rmtree(folder / HIDDEN)
    (listed,) = (each for each in study.api.get("/api/studies").json() if each["id"] == study.id)
    assert (listed["name"], "damaged" in listed["fault"]) == (f"Damaged: {damage}", True)
    assert study.step(form={"vaccine.uptake": "70"}).status_code == 412
    assert "rebuilt" in reopened(study).json()["notices"][0]
    study.type({"vaccine.uptake": "70"})
    assert (study.form["vaccine.uptake"], tables(folder)) == ("70", before)


def test_a_study_whose_stored_tables_are_gone_takes_them_from_its_folder(study):
    study.give(sizes=SIZES.replace("400", "410"))
    shutil.rmtree(study.name("No files") / HIDDEN / "files")
    study.type({"vaccine.uptake": "70"})
    while study.state["undo"]:
        study.step("undo").raise_for_status()


def test_a_later_format_is_listed_and_left_alone(study):
    record = study.name("Later") / RECORD
    record.write_text(text := changed(format=3)(json.loads(record.read_text())))
    assert (reply := reopened(study)).status_code == 422
    assert "format 3" in reply.json()["detail"]
    assert "Later" in [each["name"] for each in study.api.get("/api/studies").json()]
    assert record.read_text() == text
    assert study.api.delete(f"/api/studies/{study.id}").is_success


def test_a_stale_tab_changes_neither_the_name_nor_the_kept_plan(study):
    job, kept = study.api.ask("plans", study.id).json()["id"], f"/api/studies/{study.id}/kept"
    study.name("First")
    for what, body in (("name", {"name": "Second"}), ("kept", {"job": job})):
        stale = study.state["revision"]
        study.send(what, "PUT", revision=stale, **body).raise_for_status()
        assert study.send(what, "PUT", revision=stale, **body).status_code == 412
    assert study.api.delete(kept, params={"revision": stale}).status_code == 412
    assert reopened(study).json()["has_kept_plan"]


def test_the_tables_that_the_page_writes_hold_no_formula(api):
    named = {"sizes": SIZES.replace("North", "=1+1"), "ages": AGES.replace("North", "=1+1")}
    study = StudyClient(api)
    study.type({"sampling.scenarios": "20"})
    study.give(**named)
    study.type({"campaign.deliveries": "500", "campaign.weeks": "2", "campaign.scenarios": "1"})
    written = api.document(api.ask("campaigns", study.id).json()["id"], "given").text
    assert {line.split(",")[1] for line in written.splitlines()[1:]} == {
        "'=1+1",
        "South",
    }
    assert study.checked["communities"][0]["name"] == "=1+1"


def test_a_zip_from_a_mac_opens(api):
    zipped = Path(__file__).parents[1] / "faults" / "zip-from-a-mac" / "case.zip"
    study = StudyClient(api)
    study.upload("case", ("case.zip", zipped.read_bytes())).raise_for_status()
    assert "población.csv" in [table["file"] for table in study.checked["tables"]]


@pytest.mark.parametrize(("stored", "written"), [("NFD", "NFC"), ("NFC", "NFD")])
def test_accents_in_a_files_name_may_be_composed_or_not(api, zipped, stored, written):
    case = (
        f'age_groups = ["all"]\nhouseholds = "{unicodedata.normalize(written, "año.csv")}"\n'
        '[risk]\nmeasure = "worst"\n'
        "[[uncertainty]]\nrt = 1.2\nefficacy = 0.8\nhousehold_transmission = 0.2\n"
    )
    table = {unicodedata.normalize(stored, "año.csv"): "community,all,households\nTown,2,100\n"}
    study = StudyClient(api)
    study.upload("case", ("case.zip", zipped({"case.toml": case, **table}))).raise_for_status()
    assert study.checked["population"] == 200


def test_a_study_whose_case_file_was_emptied_is_not_planned_as_a_new_one(study):
    (study.name("Emptied") / "case.toml").write_text("")
    assert study.api.ask("plans", study.id).status_code == 422
