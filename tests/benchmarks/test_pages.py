import shutil

from benchmarks import pages
from benchmarks.timing import table


def test_the_readme_repeats_the_figures_of_the_benchmark_page():
    assert pages.section(pages.README, "headline") == pages.headline(pages.PAGE)


def test_writing_a_part_changes_its_table_and_the_headline_and_nothing_else(tmp_path):
    page, readme = shutil.copy(pages.PAGE, tmp_path / "page.md"), shutil.copy(pages.README, tmp_path / "readme.md")
    result = table(["Query", "nearfar", "SciPy", "Lead"], [["ann", "1 µs", "2 µs", "2 ×"]])

    pages.write("peers", result, page, readme)

    assert pages.section(page, "peers") == result
    assert "| Least total distance | 1 µs | 2 µs |\n" in pages.section(readme, "headline")
    pages.write("peers", pages.section(pages.PAGE, "peers"), page, readme)
    assert (page.read_bytes(), readme.read_bytes()) == (pages.PAGE.read_bytes(), pages.README.read_bytes())
