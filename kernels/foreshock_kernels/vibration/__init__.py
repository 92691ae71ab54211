"""From one waveform to its features. Nothing here is loaded until there is a waveform to analyse.

`levels` reads samples, `spectra` and `envelope` their spectra, and `lines` finds the shaft and the defects in those.
`features` joins them. numba's cache follows only a kernel's own file, so no kernel here calls one in another file.
"""
