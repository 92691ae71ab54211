import re
import shutil
import subprocess
from pathlib import Path

from support.commands import skip_unless_in_ci

UNIT = Path(__file__).parents[2] / "deploy/foreshock-agent.service"


def analyze(*arguments):
    if not shutil.which("systemd-analyze"):
        skip_unless_in_ci("systemd-analyze is not installed")
    return subprocess.run(["systemd-analyze", *arguments, UNIT], capture_output=True, text=True, check=True)


def test_systemd_has_nothing_to_say_about_the_unit():
    result = analyze("verify")
    assert UNIT.name not in result.stdout + result.stderr


def test_the_unit_is_well_sandboxed():
    exposure = re.search(r"Overall exposure level.*: (\d+\.\d)", analyze("security", "--offline=true").stdout)
    assert float(exposure[1]) <= 2.0
