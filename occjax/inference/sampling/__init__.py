"""Draws from the posterior of any density. Start at `routes.py`.

BlackJAX and ArviZ are slow to import, so each is imported by the function that needs it.
"""
