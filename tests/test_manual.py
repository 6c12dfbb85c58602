"""The tutorials' commands run, in short form, and the manual covers what users meet."""

import inspect
import re
import shlex
import shutil

import pytest
from launching import ROOT, TINY, flags

import parallel_ais
from parallel_ais.cli.main import main
from parallel_ais.definition.settings import Settings

DOCS = ROOT / "docs"
SHORTER = {
    "run": flags(
        TINY
        | {
            "sampling.heat": 1,
            "windows.count": 12,
            "sampling.walkers": 16,
            "sampling.leapfrog_steps": 4,
        }
    ),
    "validate": ["--configurations", "4", "--shots", "4"],
}


@pytest.mark.slow(seconds=20)
@pytest.mark.parametrize("name", ["formula", "particles", "molecule"])
def test_a_tutorial_runs(name, tmp_path, monkeypatch):
    """The SLURM tutorial's scripts run in tests/parallel/test_slurm.py."""
    monkeypatch.chdir(tmp_path)
    page = (DOCS / "tutorials" / f"{name}.md").read_text("utf-8")
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "toml":
            (tmp_path / text.split()[1]).write_text(text)
        elif language == "python":
            exec(text, {})
        for line in text.splitlines() if language == "sh" else ():
            program, *words = shlex.split(line.removeprefix("mpiexec -n 2 "))
            if program == "cp":
                for pattern in words[:-1]:
                    assert [shutil.copy(file, words[-1]) for file in ROOT.glob(pattern)]
            else:
                assert program == "parallel-ais"
                assert main(words + SHORTER.get(words[0], [])) in (0, 3), line
    assert list(tmp_path.glob("runs/*/report.html"))


def test_every_setting_is_in_the_manual():
    settings = (DOCS / "settings.md").read_text("utf-8")
    sections = {name: type(each) for name, each in Settings() if name != "objective"}
    keys = [key for section in sections.values() for key in section.model_fields]
    assert [key for key in keys if f"| `{key}` |" not in settings] == []


def test_every_public_name_is_in_the_reference_and_every_argument_described():
    reference = (DOCS / "python.md").read_text("utf-8")
    for name in parallel_ais.__all__:
        public = getattr(parallel_ais, name)
        assert f"::: {public.__module__}.{name}\n" in reference
        members = vars(public).values() if inspect.isclass(public) else [public]
        for function in filter(inspect.isfunction, members):
            arguments = set(inspect.signature(function).parameters) - {"self"}
            for argument in () if function.__name__.startswith("_") else arguments:
                assert f"\n    {argument}: " in inspect.getdoc(function), (function, argument)


def test_the_readmes_links_lead_somewhere():
    """`mkdocs build` checks those inside docs/."""
    for page in ("README.md", "CONTRIBUTING.md"):
        links = re.findall(r"(?:\]\(|src=\")([^)#\"]+)", (ROOT / page).read_text("utf-8"))
        assert links and [link for link in links if not (ROOT / link).exists()] == []


@pytest.mark.slow
def test_a_users_text_stays_text_in_a_notebook_and_in_the_report(tmp_path):
    name = "<script>alert(1)</script>"
    settings = TINY | {"system.name": name, "system.units": {"time": name}}
    run = parallel_ais.run("double-well", tmp_path, settings=settings)
    for page in (run._repr_html_(), parallel_ais.write_report(tmp_path).read_text("utf-8")):
        assert "<script" not in page and "&lt;script&gt;" in page
        assert page.index("k_ab") < page.index("docs/results.md")
        assert not re.search(r"""(src|href)=["']?http""", page)
