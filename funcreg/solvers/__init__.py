"""Minimise a loss plus a penalty: arrays in, arrays out. Start at ``path``.

- ``problem``, ``objective``: the loss in standardized coordinates, and with the penalty added.
- ``path``, ``extrapolation``: one lambda after another, each from a predicted start.
- ``newton``: the fit at one lambda. It uses ``systems`` for its directions, ``anderson`` to speed
  them up, and ``proximal`` when they fail.
- ``maximum``: maximum likelihood, with no penalty.
- ``blockwise``: Matsui's algorithm, for ``method="irls-qr"``.
- ``hessian``, ``products``: the arithmetic that large fits spend their time in.

Three words recur. The *source* u is the argument of the prox, so the coefficients are prox(u). The
*misfit* is the residual of the optimality condition. The *free* columns are the unpenalised ones.

On small problems the cost is the number of NumPy calls, so inner loops prefer ``dot`` to ``@`` and
to ``sum``.
"""
