"""The simulator: a plant that the daemon cannot tell from a real pack, and ways to run the two.

    cli                                 the commands
    campaign, comparison, papers, demo  what they do
    runs, server                        the plant on simulated time, or behind sockets
    plant                               cells, circuits, chips and boards, at bus level

The built-in scenarios are in `scenarios`.
"""
