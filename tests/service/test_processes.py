import os
import signal

from service.processes import Child


def test_a_child_outlives_a_ctrl_c_during_its_start():
    child = Child("json", niceness=0)
    try:
        os.kill(child.pid, signal.SIGINT)
        assert child.call(callable) is False
    finally:
        child.kill()
    assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, [])
