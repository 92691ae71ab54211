import re
import subprocess
import sys
from pathlib import Path

import click

from foreshock_trainer.cli import foreshock

REPOSITORY = Path(__file__).parents[2]
PAGES = {path: path.read_text(encoding="utf-8") for path in [REPOSITORY / "README.md", *REPOSITORY.glob("docs/*.md")]}


def test_the_python_example_prints_what_the_manual_shows(tmp_path):
    code, shown = re.findall(r"```\w*\n(.*?)```", PAGES[REPOSITORY / "docs" / "python.md"], re.DOTALL)
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == shown


def test_every_flag_is_in_the_manual():
    context = click.Context(foreshock)
    commands = [foreshock.get_command(context, name) for name in foreshock.list_commands(context)]
    flags = {each.opts[0] for command in commands for each in command.params if isinstance(each, click.Option)}
    assert {flag for flag in flags if not any(flag in text for text in PAGES.values())} == set()


def test_every_link_leads_to_a_file_and_a_heading():
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            headings = re.findall(r"^#+ (.*)", PAGES.get(target, ""), re.MULTILINE)
            assert not anchor or anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
