"""Kinds of response. Each codes itself, binds its likelihood, predicts and scores."""
