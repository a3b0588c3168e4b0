"""What models that learn from all regions at once have in common.

A window is one series seen from one date, its anchor. Such a model maps a window's features to quantiles of the change
in log(1 + weekly value) at several leads. `history` and `features` describe windows, `examples` picks them for
training, and `trend` gives a forecast that needs no training. `forecaster` is the frame of a model that corrects this
trend, and `quantiles` turns changes into a forecast.
"""
