"""Whether a fit's assumptions hold, and how much it rests on each subject. Start at ``checks``.

- ``fitted``, ``linearise``: any result in the one form that the checks read, and how it gets there.
- ``influence``: what leaving out each subject or cluster does to that fit.
- ``checks``, ``odd_rows``: one function for each assumption.
- ``findings``: what those tell the user.
"""
