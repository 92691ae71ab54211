"""Samples to rows. Start at `aligner.Aligner._align`.

aligner      joins the parts below, and is all that the rest of the agent uses
sequencer    which row a sample belongs to: near the present, ahead of it or behind it
early_rows   the rows beyond a gap, and when the gap is given up
late_samples what becomes of a sample whose row has closed, and whether a clock was set back
row_buffer   the open rows, and when each closes
row_maker    the values that a row takes from its samples
clocks       whose clock is off, and by how much
sources      when each column was last heard, and how far it lags
stored       the state of all these, as it survives a restart
"""
