-- series_lift: the extra returns of each measured run of a series, and the `total` up to that run. All
-- intervals are of 95%, and that of the total holds however often it is read. Each run of a series on a
-- log brings the rows of the earlier runs up to date.
SELECT
  r.series, l.run_id, r.day,
  l.extra_returns, l.extra_low, l.extra_high, l.total, l.total_low, l.total_high,
  l.listed, l.listed_returned, l.holdout, l.holdout_returned, l.measured_at
FROM run_lifts l
JOIN runs r ON r.run_key = l.run_key
ORDER BY r.series, r.day, r.started_at
