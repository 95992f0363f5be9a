-- phase_times: the seconds spent in each phase of a run.
SELECT run_id, explode(seconds) AS (phase, seconds)
FROM runs
