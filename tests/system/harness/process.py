"""A process in the background, with its standard error in a file."""

import contextlib
import os
import re
import signal
import subprocess
import threading
from pathlib import Path

from .programs import SANITIZER_REPORT
from .waiting import PATIENCE, wait_for


class Process:
    """Takes the options of subprocess.Popen; standard output joins the log unless one is given."""

    def __init__(self, name, command, log_path, stop_status=0, **options):
        self.name = name
        self.log_path = log_path
        self.stop_status = stop_status
        self.judged = False
        if threading.current_thread() is threading.main_thread():
            command = ["setpriv", "--pdeathsig", "KILL", *command]  # in case pytest is killed
        with open(log_path, "ab") as log:
            options = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log, **options}
            self.popen = subprocess.Popen([str(word) for word in command], **options)
        self.pid, self.stdin, self.stdout = self.popen.pid, self.popen.stdin, self.popen.stdout

    def log(self):
        return self.log_path.read_text(errors="replace")

    def running(self):
        return self.popen.poll() is None

    def wait_for_log(self, pattern, count=1, timeout=PATIENCE):
        """Waits until a regular expression matches `count` times, and returns the last match."""
        def matches():
            alive = self.running()
            found = list(re.finditer(pattern, self.log(), re.MULTILINE))
            assert alive or len(found) >= count, f"{self.name} has ended:\n{self.log()}"
            return len(found) >= count and found[-1]

        return wait_for(matches, lambda: f"{pattern!r} from {self.name}:\n{self.log()}", timeout)

    def signal(self, number):
        self.popen.send_signal(number)

    @contextlib.contextmanager
    def paused(self):
        """Keeps the process from running, so that its input piles up."""
        self.signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED)
        try:
            yield
        finally:
            self.signal(signal.SIGCONT)

    def wait(self, status=0, timeout=PATIENCE):
        """Waits for the end, and asserts a clean log and the status, unless that is None."""
        self.judged = True
        try:
            self.popen.wait(timeout)
        except subprocess.TimeoutExpired:
            self.popen.kill()
            self.popen.wait()
            raise AssertionError(f"{self.name} did not end:\n{self.log()}") from None
        ending = f"{self.name} ended with status {self.popen.returncode}:\n{self.log()[-12000:]}"
        if SANITIZER_REPORT.search(self.log()) or status not in (None, self.popen.returncode):
            raise AssertionError(ending)
        return self.popen.returncode

    def stop(self):
        # Only if need be: a SIGCONT during the exit hangs LeakSanitizer, which stops threads.
        if self.running() and self._stat()[0] == "T":
            self.signal(signal.SIGCONT)
        self.signal(signal.SIGTERM)
        self.wait(self.stop_status)

    def kill(self):
        self.signal(signal.SIGKILL)
        self.wait(-signal.SIGKILL)

    def close(self):
        try:
            if not self.judged:
                self.stop()
        finally:
            for pipe in (self.stdin, self.stdout):
                if pipe:
                    getattr(pipe, "raw", pipe).close()

    def memory(self, field="VmRSS"):
        """Resident bytes; the field VmHWM gives their peak."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(re.search(rf"^{field}:\s*(\d+) kB", status, re.MULTILINE)[1]) * 1024

    def descriptors(self):
        return len(os.listdir(f"/proc/{self.pid}/fd"))

    def _stat(self):
        return Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()

    def cpu_seconds(self):
        fields = self._stat()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
