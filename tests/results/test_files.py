"""Exports, each read back by a program that is not ours."""

import csv
import io
import re
import shutil
import subprocess
import sys
import unicodedata
from xml.etree import ElementTree

import pandas as pd
import pytest

from hetstats import DataError, DistributionTest, HetTest, VarianceTest, compare, table
from tests.helpers import fit, people

NAMES = [
    '=SUM(A1,"b")',
    "<script>R&D_%</script>",
    "a^2 ~ {x}|y $5 #1 $6",
    r"\input{x} [q](r) *s* `t`",
    "# Größe ≥ 5 -- 'α'",
    "@Unemployed",
]
HOSTILE = " ".join(NAMES).replace("`", "")
KINDS = ["table", "summary", "comparison", "subgroups", "stacked", "sensitivity"]
each_kind = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture(scope="module")
def fits():
    """Six columns, of three tests."""
    data = people().rename(columns={"y": HOSTILE})
    tests = [HetTest, VarianceTest, DistributionTest]
    return dict(
        zip(NAMES, [fit(test, data, f"`{HOSTILE}` ~ x1") for test in tests] * 2, strict=True)
    )


@pytest.fixture(scope="module")
def exportable(fits):
    """Objects that each show all of the names."""
    res, group = fits[NAMES[0]], pd.Series(NAMES * 40, name="group")
    return {
        "table": table(fits, notes=NAMES, params=True),
        "summary": res,
        "comparison": compare(fits, stars=True),
        "subgroups": res.subgroups(group),
        "stacked": res.stacked_subgroups([group, "x1"]),
        "sensitivity": res.sensitivity(degrees=1, cov_types="HC3", adjustments="series"),
    }


def written(made, path, **options):
    made.to_file(path, **options)
    return path


def assert_names_in(text):
    squeezed = re.sub(r"[\s`]", "", text)
    assert [name for name in NAMES if re.sub(r"[\s`]", "", name) not in squeezed] == []


@each_kind
def test_names_stay_text_in_a_web_page(kind, exportable, tmp_path):
    page = ElementTree.parse(written(exportable[kind], tmp_path / "t.html"))
    assert page.find(".//script") is None
    assert_names_in("".join(page.find("body").itertext()))
    page = ElementTree.parse(written(exportable[kind], tmp_path / "t.html", caption=NAMES[1]))
    assert page.findtext(".//title") == page.findtext(".//caption") == NAMES[1]


@each_kind
def test_names_stay_text_in_markdown(kind, exportable, tmp_path):
    markdown = pytest.importorskip("markdown")
    source = written(exportable[kind], tmp_path / "t.md").read_text(encoding="utf-8")
    page = markdown.markdown(source, extensions=["tables"]).replace("&emsp;", "")
    page = ElementTree.fromstring(f"<div>{page}</div>")
    assert not {"script", "a", "code", "h1"} & {element.tag for element in page.iter()}
    assert page.find(".//td") is not None
    assert_names_in("".join(page.itertext()))


@pytest.mark.parametrize("note", ["# a", "- a", "+ a", "12. a", "> a", "---"])
def test_a_note_that_opens_like_markup_stays_text(note, fits):
    markdown = pytest.importorskip("markdown")
    summary = fits[NAMES[0]].summary()
    summary.add_extra_txt([note])
    page = ElementTree.fromstring(f"<div>{markdown.markdown(summary.as_markdown())}</div>")
    assert page.findall("ol/li")[-1].text == note


@each_kind
def test_no_cell_of_a_csv_is_a_formula(kind, exportable, tmp_path):
    text = written(exportable[kind], tmp_path / "t.csv").read_text(encoding="utf-8-sig")
    rows = list(csv.reader(io.StringIO(text)))
    cells = [cell for row in rows for cell in row]
    assert len(set(map(len, rows))) == 1
    assert not any(re.match(r"[=+@]|-\D", cell) for cell in cells)
    assert_names_in(" ".join(cells))


@each_kind
def test_word_has_real_tables_within_its_margins(kind, exportable, tmp_path):
    docx = pytest.importorskip("docx")
    document = docx.Document(written(exportable[kind], tmp_path / "t.docx"))
    page = document.sections[0]
    room = page.page_width - page.left_margin - page.right_margin
    assert document.tables
    for grid in document.tables:
        assert sum(column.width for column in grid.columns) <= 1.001 * room
    assert_names_in("".join(node.text or "" for node in document.element.iterfind(".//{*}t")))


def test_word_without_its_extra_names_it_and_keeps_the_old_file(fits, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    (path := tmp_path / "t.docx").write_text("old")
    with pytest.raises(ImportError, match=r'pip install ".\[word\]"'):
        table(fits).to_file(path)
    assert path.read_text() == "old"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("size", ["10pt", "12pt"])
def test_latex_floats_compile_and_fit_the_page(size, exportable, fits, tmp_path):
    many = table([fits[NAMES[0]]] * 13, labels={HOSTILE: "Unemployment"})
    body = ""
    for kind, made in {**exportable, "many": many}.items():
        source = written(made, tmp_path / f"{kind}.tex", caption=HOSTILE, label=f"tab:{kind}")
        source = source.read_text(encoding="utf-8")
        assert source.startswith(r"\begin{table}")
        assert "chi2" not in source and "Report the" not in source and '"' not in source
        body += source + r"\clearpage"
    start = rf"\documentclass[{size}]{{article}}\usepackage{{booktabs}}\begin{{document}}"
    (tmp_path / "paper.tex").write_text(start + body + r"\end{document}", encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-draftmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout[-1500:]
    assert re.findall(rb"Overfull.*|Float too large.*", done.stdout) == []
    assert r"\newlabel{tab:many}{{7}" in (tmp_path / "paper.aux").read_text(encoding="utf-8")


def printed(text, fits, folder):
    """What pdflatex prints for this text in a caption, the list of tables, a cell and a note."""
    made = table([fits[NAMES[0]]], labels={"Observations": text}, notes=text, rows=[])
    made.to_file(folder / "table.tex", caption=text)
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}\listoftables"
    (folder / "paper.tex").write_text(start + r"\input{table}\end{document}")
    for command in [["pdflatex", "-halt-on-error", "paper.tex"]] * 2 + [["pdftotext", "paper.pdf"]]:
        done = subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)
        assert done.returncode == 0 and b"Missing character" not in done.stdout, done.stdout[-1500:]
    return unicodedata.normalize("NFC", (folder / "paper.txt").read_text(encoding="utf-8"))


needs_pdf = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs TeX and poppler"
)


@needs_pdf
def test_western_european_text_is_printed_as_itself(fits, tmp_path):
    text = "Zu\N{COMBINING DIAERESIS}rich « oui » „Nein?“ Þórshöfn 10\N{NARROW NO-BREAK SPACE}000"
    found = "".join(printed(text, fits, tmp_path).split())
    # Where T1's fonts are bitmaps, a PDF's text has their slots in place of these three marks.
    found = found.translate({0x13: "«", 0x14: "»", 0x12: "„"})
    assert found.count("Zürich«oui»„Nein?“Þórshöfn10000") == 4


@needs_pdf
def test_every_western_european_character_compiles(fits, tmp_path):
    windows = bytes(range(128, 256)).decode("cp1252", errors="ignore")
    text = " ".join(windows + "ąĘđŋŀ′″≈∞₂⁴ʼ‟‑\u2009\u200b\u2003") + " End"
    assert printed(text, fits, tmp_path).count("End") == 4


def test_latex_quotes_face_each_other(fits):
    assert "``big'' and `small'" in table(fits, caption="\"big\" and 'small'").as_latex()


def test_a_wide_comparison_folds_and_loses_no_number(fits):
    res = fits[NAMES[2]]
    text = compare({"first": res, "second": res}).as_text()
    assert max(map(len, text.splitlines())) == 78
    panels = [line.split()[1:] for line in text.splitlines() if line.startswith("first")]
    pvalues = [cell.rstrip("†") for panel in panels for cell in panel[1::2]]
    assert len(panels) > 1 and pvalues == [f"{row.pvalue:.3f}" for row in res.values()]


def test_a_summarys_own_tables_escape_names(fits):
    facts = fits[NAMES[0]].summary().tables[0]
    assert HOSTILE in "".join(ElementTree.fromstring(facts.as_html()).itertext())
    assert "'" + HOSTILE in [
        cell for row in csv.reader(io.StringIO(facts.as_csv())) for cell in row
    ]
    assert r"\textbackslash{}input\{x\}" in facts.as_latex_tabular()
    assert "<script>" not in facts._repr_html_()


def test_pandas_reads_numbers_from_a_summarys_html():
    pytest.importorskip("lxml")
    res = fit(HetTest, people(), treated=0)
    frame = pd.read_html(io.StringIO(res.summary().tables[2].as_html()), index_col=0)[0]
    assert res.ate < 0 and frame.loc["Average effect", "coef"] == round(res.ate, 4)


def test_a_column_of_estimates_has_one_number_of_decimals():
    data = people().assign(y=lambda d: 3000 * d.y, x2=lambda d: 100 * d.x2)
    rows = fit(HetTest, data, degree=1).summary(params=True).tables[3].data[1:]
    assert len({len(row[column].partition(".")[2]) for row in rows for column in (1, 2, 5, 6)}) == 1


def test_a_bad_path_or_label_is_refused_before_writing(fits, tmp_path):
    made = table(fits)
    with pytest.raises(DataError, match="Did you mean '.docx'"):
        made.to_file(tmp_path / "t.doc")
    with pytest.raises(DataError, match="a .md file has none"):
        made.to_file(tmp_path / "t.md", label="tab:x")
    with pytest.raises(DataError, match="not a StringIO"):
        made.to_file(io.StringIO())
    assert not list(tmp_path.iterdir())
    assert written(made, tmp_path / "T.TXT").read_text(encoding="utf-8") == made.as_text() + "\n"
