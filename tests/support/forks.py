"""Runs the command in a process of its own, forked from one that has already loaded it. That saves seconds."""

import multiprocessing
import multiprocessing.forkserver
import os
import signal
import subprocess
from functools import cache
from unittest import mock

from bubblewatch.cli.main import main


@cache
def _context():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["support.loaded"])
    # Before Python 3.12.8 the server preloads without our sys.path.
    paths = [os.path.dirname(os.path.dirname(__file__)), *filter(None, [os.environ.get("PYTHONPATH")])]
    with mock.patch.dict(os.environ, PYTHONPATH=os.pathsep.join(paths)):
        multiprocessing.forkserver.ensure_running()
    return context


def _run(arguments, log, folder, environment):
    with open(log, "ab") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    main(arguments)


class Fork:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, arguments, log, folder, environment):
        self._process = _context().Process(target=_run, args=(arguments, log, folder, environment))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("bubblewatch", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)
