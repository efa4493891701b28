"""A curve as the response: one model at every time, on arrays. Start at ``fit``.

Times lie in [0, 1]. Arrays for a batch of times have shape (times, columns, observations), and
their first axis has length one if they are the same at all of those times.

- ``times``: the times at which to fit, and the interpolation of curves.
- ``columns``, ``sample``: a design that may change with time, and the observations for each time.
- ``solve``, ``working``: the estimates, and the working covariance that they are weighted by.
- ``fit``: their standard errors, and the record from which any contrast is computed.
- ``events``: fewer degrees of freedom, if a few clusters have most of the events.
- ``crossings``: from p-values and intervals at single times to those for the whole curve.
- ``width``, ``new_curves``: the choice of smoothing, and the band for a new curve. Both use
  leave-one-out residuals.
"""
