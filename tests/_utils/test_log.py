"""A call shows each warning once, at the user's line."""

import inspect
import warnings
from concurrent.futures import ThreadPoolExecutor

from mne_ae_denoise._utils.log import log_level, recording_warnings, warn


def test_each_warning_once_and_at_the_users_line():
    with warnings.catch_warnings(record=True, action="always") as caught:
        hook, line = warnings.showwarning, inspect.currentframe().f_lineno + 1
        with log_level("warning"), recording_warnings() as said:
            with ThreadPoolExecutor(1) as pool:
                pool.submit(warn, "in a thread").result()
            for _ in range(2):
                with log_level(None):
                    warn("twice")
        with log_level("warning"):
            warn("twice")
        assert warnings.showwarning is hook
    assert [str(w.message) for w in caught] == ["in a thread", "twice", "twice"]
    assert (caught[0].filename, caught[0].lineno) == (__file__, line)
    assert said == ["twice"]
