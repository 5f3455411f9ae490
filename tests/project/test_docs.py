import doctest
import re
import runpy

import numpy as np
import pytest
import soundfile
from locations import ROOT

REFERENCE = ROOT / "docs/api.md"
TODAY = runpy.run_path(str(ROOT / "scripts/releasing/record_release.py"))


def test_the_examples_of_the_index_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testfile(str(REFERENCE), module_relative=False, encoding="utf-8")
    assert (failed, tried > 10) == (0, True)


def test_the_examples_on_changing_the_method_run():
    examples = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/changing.md").read_text("utf-8"), re.S
    )
    names = {}
    exec("\n".join(examples), names)
    assert len(examples) == 4 and len(names["losses"]) == 200
    assert names["found"].atoms and names["tones"].amplitude.any()


def test_the_page_of_the_command_has_every_flag():
    page = (ROOT / "docs/command.md").read_text("utf-8")
    flags = [key.split()[1] for key in TODAY["flags"]() if " --" in key]
    assert len(flags) > 40
    assert {flag for flag in flags if not re.search(f"`{flag}[ `]", page)} == {"--help"}


def test_the_readme_opens_with_the_commands_to_run_and_to_test():
    first_screen = "\n".join((ROOT / "README.md").read_text("utf-8").splitlines()[:25])
    targets = re.findall(r"^make (\w+)", first_screen, re.M)
    assert targets[:2] == ["lab", "test"]
    assert {*targets} <= {*re.findall(r"^(\w+):", (ROOT / "Makefile").read_text("utf-8"), re.M)}


def test_the_readme_lists_each_page_once():
    table = (ROOT / "README.md").read_text("utf-8").partition("## Docs")[2]
    listed = re.findall(r"\(docs/(\w+\.md)\)", table)
    assert sorted(listed) == sorted(page.name for page in ROOT.glob("docs/*.md"))


def run_examples(page):
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)), names)
    return names


def test_the_readmes_examples_need_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_examples(ROOT / "README.md")["result"].method == "paper"


def test_the_recipes_make_a_practice_mix_and_find_the_rendered_intonation(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples(ROOT / "docs/separating.md")
    practice, _ = soundfile.read("practice.wav")
    gains = np.linalg.lstsq(names["duet"].stems.T, practice, rcond=None)[0]
    np.testing.assert_allclose(20 * np.log10(gains), [0, -15], atol=1)
    # The example's recorder was rendered 14 cents sharp, and its violin 5.
    np.testing.assert_allclose(names["notes"].groupby("instrument").cents.median(), [14, 5], atol=6)


def test_the_index_lists_exactly_the_public_names():
    front, modules = REFERENCE.read_text("utf-8").split("## The paper")
    rows = re.findall(r"^\| `([a-z.]+)` \|.*\| (`.*`) \|$", modules, re.M)
    listed = {f"musisep_nb.{module}": names for module, names in rows}
    listed["musisep_nb"] = "".join(re.findall(r"^\| (`[^|]*`) \|", front, re.M))
    assert {path: sorted(re.findall(r"`(\w+)`", names)) for path, names in listed.items()} == {
        path: sorted(names) for path, names in TODAY["paths"]().items()
    }


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
        if heading:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            assert heading in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]
