"""The physics, in pure UFL: one file a law or a model. Units are metres, years and pascals.

The last spatial coordinate of an ice body is its height, so a flowline is 3-D with one dimension fewer.
Private: these functions may change between releases.
"""
