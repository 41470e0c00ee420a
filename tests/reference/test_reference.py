import pytest

from reference import FOLDER, PAGES


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_in_step_with_the_source(name):
    """`make reference` mends this."""
    text = (FOLDER / name).read_text()
    assert PAGES[name](text) == text


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("limits.md", "64 KiB<!--", "63 KiB<!--"),
        ("settings.md", "| 1 to 64 | 1 |", "| 1 to 99 | 2 |"),
    ],
)
def test_a_wrong_number_is_put_right(name, right, wrong):
    text = (FOLDER / name).read_text()
    assert right in text
    assert PAGES[name](text.replace(right, wrong)) == text


def test_a_setting_without_a_row_is_named():
    text = (FOLDER / "settings.md").read_text().replace("| `rotate_bytes` |", "")
    with pytest.raises(AssertionError, match=r"needs a row for audit\.rotate_bytes"):
        PAGES["settings.md"](text)
