"""The DataPicker's logic, without a browser."""

import ipywidgets as w
import pytest

import epiwidgets as ew

LONG = "Date;Region;Total cases;New\n" + "".join(
    f"0{day}/03/2020;{region};{1000 * size * day};{size}\n"
    for day in range(1, 6)
    for region, size in [("<b>North</b>", 1), ("South", 2)]
)


@pytest.fixture
def picker(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIWIDGETS_DATA", str(tmp_path))
    picker = ew.DataPicker("seird")
    yield picker
    picker.close()


def own_file(picker, text):
    picker._source.label = "Your own file…"
    picker._form.read("cases.csv", text.encode())
    return picker._form


def test_a_dataset_brings_its_population_and_credit(picker):
    picker._source.value = "poland_influenza"
    assert repr(picker) == "DataPicker(cases as I, 40 values)"
    assert picker._population.value == "37,827,355"
    assert "NIZP-PZH" in picker._about.value
    picker._compared.value = "new(I)"
    assert list(picker.state.scenario.data) == ["new(I)"]
    picker._source.label = "None"
    assert picker.state.scenario.data == {}


def test_the_menus_follow_data_that_were_set_elsewhere(picker):
    picker.state.update(data="belarus_2020_checkpoints")
    assert (picker._source.value, picker._series.value) == ("belarus_2020_checkpoints", "infected")
    picker.state.update(data={"I": [1, 2, 4], "D": [0, 0, 1]})
    assert picker._source.label == "data, data"


def test_a_series_that_is_not_at_hand_offers_a_stand_in_that_is_labelled(picker):
    picker._source.value = "poland_influenza"
    picker._source.value = "covid_ukraine"
    assert "epiwidgets download" in picker._message.error_text
    assert picker._source.value == "poland_influenza"
    picker._stand_in.click()
    assert "SIMULATED" in picker._about.value
    picker._series.value = "deaths"
    assert repr(picker) == "DataPicker(deaths (simulated) as cumulative(D), 182 values)"


def test_a_file_is_settled_question_by_question_and_the_call_is_shown(picker):
    form = own_file(picker, LONG)
    assert "&lt;b&gt;North" in form._preview.value
    assert form._message.info_text == "Choose the column of values."
    form.value.value = "Total cases"
    assert "date_order=" in form._message.warnings[0]
    assert "ew-hidden" not in form.options.menus["date_order"]._dom_classes
    form.options.menus["date_order"].value = "dmy"
    assert "several series" in form._message.info_text
    assert picker.state.scenario.data == {}
    form.filters[0].value = "South"
    assert list(picker.state.scenario.data["cumulative(I)"]) == [2000, 4000, 6000, 8000, 10_000]
    assert "Set the population" in picker._message.info_text

    picker._population.value = "250 000"
    assert picker.state.scenario.initial == {"S": 248_000, "E": 0, "I": 2000, "R": 0, "D": 0}
    form.meaning.value = "current"
    assert form._result.value.replace("&#x27;", "'").endswith(
        "ew.read_series('cases.csv', value='Total cases', where={'Region': 'South'}, "
        "date_order='dmy', meaning='current')</code>"
    )
    assert list(picker.state.scenario.data) == ["I"]


def test_regions_that_are_numbered_get_a_picker_too(picker):
    form = own_file(picker, "day,area,n\n0,7,1\n0,8,2\n1,7,3\n1,8,4\n")
    form.value.value = "n"
    form.filters[0].value = "8"
    assert list(picker.state.scenario.data["I"]) == [2, 4]


def test_a_bad_file_or_population_leaves_the_data_alone(picker):
    form = own_file(picker, "day,ill\n0,5\n1,9\n2,4\n")
    before = picker.state.scenario
    form.source.path.value = "no such file.csv"
    assert "Cannot open" in form.source._message.error_text
    for typed in ("many", "3", "-1", "nan", "250.000,5"):
        picker._population.value = typed
        assert "population" in picker._message.error_text
    assert picker.state.scenario is before


def test_the_upload_limit_is_stated_and_paths_can_be_withheld(monkeypatch):
    monkeypatch.setenv("EPIWIDGETS_UPLOAD_LIMIT", "50000000")
    picker = ew.DataPicker(local_files=False)
    source = own_file(picker, "day,ill\n0,5\n1,9\n").source
    assert "over 50 MB" in source.children[1].children[1].value
    assert source.path not in source._row.children
    picker.close()


def test_closing_leaves_no_widget_behind():
    before = set(w.widgets.widget._instances)
    picker = ew.DataPicker()
    own_file(picker, LONG).source._renew_upload()
    picker.close()
    assert set(w.widgets.widget._instances) <= before
