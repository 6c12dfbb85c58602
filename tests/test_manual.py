"""The manual covers what users meet. test_tutorials.py follows its tutorials."""

import inspect
import re

import pytest
from launching import ROOT, TINY

import parallel_ais
from parallel_ais.definition.settings import Settings

DOCS = ROOT / "docs"


def test_every_setting_is_in_the_manual():
    settings = (DOCS / "settings.md").read_text("utf-8")
    sections = {name: type(each) for name, each in Settings() if name != "objective"}
    keys = [key for section in sections.values() for key in section.model_fields]
    assert [key for key in keys if f"| `{key}` |" not in settings] == []


def test_every_public_name_is_in_the_reference_and_every_argument_described():
    reference = (DOCS / "docstrings.md").read_text("utf-8")
    for name in parallel_ais.__all__:
        public = getattr(parallel_ais, name)
        assert f"::: {public.__module__}.{name}\n" in reference
        members = vars(public).values() if inspect.isclass(public) else [public]
        for function in filter(inspect.isfunction, members):
            arguments = set(inspect.signature(function).parameters) - {"self"}
            for argument in () if function.__name__.startswith("_") else arguments:
                assert f"\n    {argument}: " in inspect.getdoc(function), (function, argument)


def test_the_page_on_python_names_every_argument_and_every_member_of_a_run():
    page = (DOCS / "python.md").read_text("utf-8")
    publics = {name: getattr(parallel_ais, name) for name in parallel_ais.__all__}
    assert [name for name in publics if f"`{name}" not in page] == []
    for name, public in publics.items():
        if inspect.isfunction(public):
            (shown,) = re.findall(rf"^\| `{name}\((.*)\)` \|", page, re.MULTILINE)
            arguments = set(inspect.signature(public).parameters)
            assert set(shown.split(", ")) == arguments, name
    members = [name for name in vars(parallel_ais.Run) if not name.startswith("_")]
    assert [name for name in members if not re.search(rf"`{name}[`(]", page)] == []


def test_the_readmes_links_lead_somewhere():
    """`mkdocs build` checks those inside docs/."""
    for page in ("README.md", "CONTRIBUTING.md"):
        links = re.findall(r"(?:\]\(|src=\")([^)#\"]+)", (ROOT / page).read_text("utf-8"))
        assert links and [link for link in links if not (ROOT / link).exists()] == []


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn_figures")
def test_a_users_text_stays_text_in_a_notebook_and_in_the_report(tmp_path):
    name = "<script>alert(1)</script>"
    settings = TINY | {"system.name": name, "system.units": {"time": name}}
    run = parallel_ais.run("double-well", tmp_path, settings=settings)
    for page in (run._repr_html_(), parallel_ais.write_report(tmp_path).read_text("utf-8")):
        assert "<script" not in page and "&lt;script&gt;" in page
        assert page.index("k_ab") < page.index("docs/results.md")
        assert not re.search(r"""(src|href)=["']?http""", page)
