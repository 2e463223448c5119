"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import inftucker

ROOT = Path(__file__).parent.parent
PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore::inftucker.ConvergenceWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("assay.csv").write_text(blocks(ROOT / "docs" / "files.md", "text")[0])
    names = {"__name__": "example"}
    exec("\n".join(blocks(page, "python")), names)
    assert any(isinstance(value, inftucker.InfTucker) for value in names.values())


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / file).resolve() if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_has_every_public_name():
    text = PAGES[ROOT / "docs" / "api.md"]
    names = [*inftucker.__all__, *inftucker.ops.__all__, *inftucker.plot.__all__]
    names += [name for name in dir(inftucker.InfTucker()) if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"\b{name}\b", text)] == []
