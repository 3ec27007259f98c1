import re
from pathlib import Path

import pytest

from pipelines.runs.demo import copy_demo

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_python_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    copy_demo(Path("postpass-demo/pass"))
    names = {}
    for page in sorted(PAGES, key=lambda page: page.name != "python.md"):
        for example in re.findall("```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
            exec(example, names)
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["good", "good", "weak"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall("^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= set(re.findall(r"\((docs/[\w-]+\.md)", PAGES[0].read_text()))
