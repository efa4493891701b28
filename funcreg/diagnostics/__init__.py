"""Whether a fit's assumptions hold, and how much it rests on each subject. Start at ``checks``.

- ``fitted``, ``linearise``: the common form that the checks read, and converting results to it.
- ``influence``: how the fit changes when each subject or cluster is left out.
- ``checks``, ``odd_rows``: one function for each assumption.
- ``findings``: the verdicts, as the user reads them.
"""
