"""Waveforms over MQTT. This package is loaded only when an asset has some.

receiver      a connection and a thread of their own, which take each payload to a measurement
payloads      the samples in a payload
measurement   what is kept of a waveform: small enough to be journaled
channels      an asset's waveforms: their columns, their rows, and their problems
bearings, shafts, sensors   the three sources of findings, on the base in `source`
"""
