import threading

import pytest

from nodecover.session.threads import run_in_background


def test_a_failure_does_not_wait_for_the_job_beside_it(spark):
    may_end = threading.Event()
    with (
        pytest.raises(KeyboardInterrupt),
        run_in_background(spark, lambda: may_end.wait(60)) as job,
    ):
        raise KeyboardInterrupt
    assert not job.done() and spark.getTags() == set()
    may_end.set()
    with pytest.raises(ZeroDivisionError), run_in_background(spark, lambda: 1 / 0):
        pass
