"""What the daemon writes to disk, on threads that control never waits for.

`saver.Saver` keeps the state file, and `recorder.Recorder` the flight recordings, whose format is
in `layout`. `lab.recordings` reads those. `history` keeps each cell's figures by day.
"""
