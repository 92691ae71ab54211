"""What the install compiles is all that the service needs."""

import subprocess
import sys
from pathlib import Path

# In a new interpreter, as other tests have loaded kernels that only the trainer uses.
PROGRAM = """
import csv, gc, sys
from datetime import datetime
from numba.core.dispatcher import Dispatcher
from foreshock_agent.bundle import load_bundle
from foreshock_agent.cli.precompile import compile_kernels
from foreshock_agent.monitor import Monitor
from foreshock_agent.sparkplug.scan import compiled_scan

def compiled():
    kernels = [each for each in gc.get_objects() if issubclass(type(each), Dispatcher)]
    return {(kernel.__name__, str(signature)) for kernel in kernels for signature in kernel.signatures}

compile_kernels()
installed = compiled()
compiled_scan()
for folder in sys.argv[1:]:
    monitor, events = Monitor(load_bundle(f"{folder}/pump")), []
    for row in csv.DictReader(open(f"{folder}/rows.csv")):
        time = datetime.fromisoformat(row.pop("time")).timestamp()
        events += monitor.feed(time, {name: float(cell) for name, cell in row.items() if cell})
    monitor.state()
    assert events
print(sorted({name for name, _ in compiled() - installed}))
"""


def test_a_real_bundles_alarms_need_no_kernel_that_the_install_left_out():
    fixtures = Path(__file__).parents[1] / "fixtures"
    folders = [rows.parent for rows in fixtures.glob("bundle-v*/rows.csv") if (rows.parent / "pump").exists()]
    assert folders
    assert subprocess.check_output([sys.executable, "-c", PROGRAM, *folders], text=True) == "[]\n"
