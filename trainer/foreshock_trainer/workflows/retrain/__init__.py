"""Training again from recordings and the operators' answers, and deciding whether the result may replace the old.

spans          when each sensor was under a finding, and what the operators answered
distances      how far each sensor was from the running bundle's expected value
lines          the lasting part of such a distance, as straight lines
baseline       what must be taken out of the readings to bring them back to the baseline
levels         accepted levels, which alone move the baseline
shifting       adding such amounts to readings, meters and angles
training_rows  all of that, applied to a history
decision       the old bundle against the new
"""
