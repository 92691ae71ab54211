"""`foreshock vibration`: lists of waveform files, and what is made of them."""
