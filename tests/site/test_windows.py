"""What can be checked on Linux of running on Windows: nothing that the workstation loads names what only POSIX has."""

import ast
import importlib.util
import re
import sys
from pathlib import Path

import grimp
import pytest

from foreshock_agent import cli

POSIX_MODULES = {"fcntl", "grp", "pty", "pwd", "resource", "syslog", "termios", "tty"}
POSIX_NAMES = re.compile(
    r"os\.(fork|kill|killpg|nice|setsid|chown|fchmod|mkfifo|uname|statvfs|sysconf|getloadavg|get\w*[ug]id|pread|pwrite"
    r"|fdatasync|O_NONBLOCK|O_DIRECTORY|O_CLOEXEC|O_NOFOLLOW)"
    r"|signal\.(SIG(HUP|KILL|USR\d|ALRM|PIPE|CHLD|QUIT)|alarm|pause|setitimer)"
    r"|socket\.(AF_UNIX|MSG_DONTWAIT|TCP_QUICKACK)|select\.e?poll|time\.tzset"
)
WORKSTATION = ("foreshock_trainer", "foreshock_console")


def test_nothing_that_the_workstation_imports_needs_posix():
    graph = grimp.build_graph(*WORKSTATION, "foreshock_agent", "foreshock_kernels", cache_dir=None)
    modules = set().union(*(graph.find_descendants(package) for package in WORKSTATION))
    for package in WORKSTATION:
        modules |= graph.find_upstream_modules(package, as_package=True)
    found = []
    for module in modules:
        package, *parts = module.split(".")
        path = Path(importlib.util.find_spec(package).origin).parent.joinpath(*parts)
        source = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                found += [(module, alias.name) for alias in node.names if alias.name in POSIX_MODULES]
            elif isinstance(node, ast.ImportFrom) and node.module in POSIX_MODULES:
                found.append((module, node.module))
            elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
                found += [(module, name) for name in [f"{node.value.id}.{node.attr}"] if POSIX_NAMES.fullmatch(name)]
    assert "foreshock_agent.mqtt.connection" in modules
    assert found == []


def test_the_agent_says_in_one_line_that_it_needs_linux(monkeypatch, capsys):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(SystemExit) as ended:
        cli.main()
    (line,) = capsys.readouterr().err.splitlines()
    assert (ended.value.code, "needs Linux" in line) == (2, True)
