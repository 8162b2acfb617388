"""Each cell's figures, day by day, for years.

`days` says what a day holds, and `store` keeps the days in SQLite. `diary.Diary` listens to the
control loop and writes on a thread of its own. `views` makes trends and CSV of what is stored.
"""
