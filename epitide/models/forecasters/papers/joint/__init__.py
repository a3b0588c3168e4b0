"""Joint learning on SIRD rates (Nur, Amin and Yusuf, 2022): a network for each region, with three parts shared.

A *group* is the regions that share those parts, and each region in it is a *member*. Many groups train at once, as
batched tensors, and none affects another.
"""
