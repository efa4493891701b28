"""A curve as the response: one model at every time, on arrays. Start at ``fit``.

Times lie in [0, 1]. Arrays for a batch of times have shape (times, columns, observations), and
their first axis has length one if they are the same at all of those times.

- ``times``: the times at which to fit, and curves' values at other times than their own.
- ``columns``, ``sample``: a design that may change with time, and the observations for each time.
- ``solve``, ``working``: the estimates, and the working covariance that they are weighted by.
- ``fit``: the errors of those estimates, and the record that holds them for any contrast.
- ``events``: their df, if a few clusters have most of the events.
- ``crossings``: from p-values and intervals at single times to those for the whole curve.
- ``width``, ``new_curves``: the choice of smoothing, and the band for a new curve. Both rest on
  curves that were left out.
"""
