from service.lab.recordings.reader import read_recording
from service.lab.recordings.rerun import rerun


def replay_recording(path, config=None):
    return rerun(read_recording(path), path, config)
