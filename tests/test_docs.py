import re
from pathlib import Path

import numpy as np
import pytest

from ingest import Archive, read_file
from pipelines.runs.demo import copy_demo

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_python_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    files, _ = copy_demo(Path("postpass-demo/pass"))
    Archive("postpass-demo/pass/archive").add([read_file(file) for file in files])  # as `postpass demo` leaves it
    names = {}
    for page in sorted(PAGES, key=lambda page: page.name != "python.md"):
        for example in re.findall("```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
            exec(example, names)
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["good"] * 4
    for result, name, truth, most_sigma in (
        ("tumbled", "bias", [900, -400, 250], 30),
        ("leaking", "constant", names["leak_Nm"], 5e-9),
        ("leaking", "damping", names["damping_Nms"], 1e-7),
    ):
        found = names[result].parameters[name]
        assert np.all(np.abs(found.value - truth) < 4 * found.sigma)
        assert np.all(found.sigma < most_sigma)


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
