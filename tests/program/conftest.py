import signal

import pytest


@pytest.fixture(autouse=True)
def ordinary_signals():
    """A shell starts a background job with SIGINT ignored, and the tests of Ctrl-C would then wait for ever."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT, signal.SIGTERM})
