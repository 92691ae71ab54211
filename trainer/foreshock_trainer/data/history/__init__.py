"""Reading plant histories: the one reader behind every command.

`files` turns files into sheets of cells, `layouts` finds each tag's times and values in a sheet, `cells` reads
them, and `reader` joins the resulting blocks into a History.
"""

from foreshock_trainer.data.history.clock import parse_time_option
from foreshock_trainer.data.history.failures import excluded_rows
from foreshock_trainer.data.history.names import find_name, safe_cell
from foreshock_trainer.data.history.reader import history_from_frame, read_history
from foreshock_trainer.data.history.sampling import sampling_step, unit_slices
from foreshock_trainer.data.history.summary import doubtful_sensors, summarise
from foreshock_trainer.data.history.table import History, ReadOptions

__all__ = [
    "History",
    "ReadOptions",
    "doubtful_sensors",
    "excluded_rows",
    "find_name",
    "history_from_frame",
    "parse_time_option",
    "read_history",
    "safe_cell",
    "sampling_step",
    "summarise",
    "unit_slices",
]
