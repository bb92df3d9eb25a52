"""A row with a cell missing in the middle must not be misread in silence."""

import pytest

import epiwidgets as ew

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def warnings_of(text, **options):
    return " ".join(ew.read_series(text.encode(), **options).attrs["warnings"])


@pytest.mark.parametrize("separator", [",", ";", "\t", "  "])
@pytest.mark.parametrize("title", ["Counts", '"Counts\nof cases"'])
@pytest.mark.parametrize("end", ["", "\n"])
def test_a_short_row_is_flagged(separator, title, end):
    rows = "date,cases,deaths\n2020-03-01,50,1\n2020-03-02,60,1\n2020-03-03,70,2\n2020-03-04,2"
    text = f"{title}\n{rows.replace(',', separator)}{end}"
    assert "Row 6 has fewer cells than the table's 3" in warnings_of(text, value="cases")


def test_a_short_row_of_a_wide_table_is_flagged_only_if_it_is_chosen():
    text = "place,2020-03-01,2020-03-02,2020-03-03\nAyr,1,3\nBath,4,5,6\n"
    assert "Row 2 has fewer cells" in warnings_of(text, where={"place": "Ayr"})
    assert "fewer cells" not in warnings_of(text, where={"place": "Bath"})


@pytest.mark.parametrize(
    "text",
    [
        "date,cases,deaths\n2020-03-01,50,1\n2020-03-02,60,\n2020-03-03,70,2\n",
        "date,cases,deaths,\n2020-03-01,50,1\n2020-03-02,60,1\n",
        "date,cases,note\n2020-03-01,50,first\n2020-03-02,60\n",
    ],
)
def test_blank_last_cells_and_omitted_notes_are_no_fault(text):
    assert warnings_of(text, value="cases") == ""
