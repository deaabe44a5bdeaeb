import threading


def finish_builds():
    """Wait for the indexes that are being built in the background."""
    for thread in threading.enumerate():
        if thread.name == "nearfar-build":
            thread.join()
