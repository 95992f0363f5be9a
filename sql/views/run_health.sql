-- run_health: one row for each `run` or `resume`, even if it was stopped or killed. It names no user.
--
-- Earlier store formats recorded no attempts, so such a run gets one row from its last event.
SELECT
  a.run_id,
  a.series,
  coalesce(a.day, CAST(left(a.started_at, 10) AS DATE)) AS day,
  a.command,
  IF(has_expired, 'killed', a.outcome) AS outcome,
  IF(has_expired OR a.outcome = 'killed', coalesce(a.reason, 'Its process ended without a word'), a.reason) AS reason,
  a.warnings,
  a.counts['rows'] AS input_rows,
  a.counts['links'] AS links,
  a.counts['active_users'] AS active_users,
  a.counts['churned_users'] AS churned_users,
  CAST(a.started_at AS TIMESTAMP) AS started_at,
  CAST(a.seen_at AS TIMESTAMP) AS seen_at
FROM (
  SELECT a, a.outcome IN ('waiting', 'running') AND CAST(a.expires_at AS TIMESTAMP) < current_timestamp() AS has_expired
  FROM (
    SELECT from_json(max_by(record, sequence), '
      command string, run_id string, series string, day date, outcome string, reason string,
      warnings array<string>, counts map<string, bigint>, started_at string, seen_at string, expires_at string') AS a
    FROM run_attempts
    GROUP BY attempt
  )
)
WHERE a.command IN ('run', 'resume')
UNION ALL
SELECT
  r.run_id, r.series, r.day, 'run', IF(e.status = 'finished', 'finished', 'unfinished'), NULL, array(),
  CAST(get_json_object(e.record, '$.input.rows') AS BIGINT), r.links, r.active_users, r.churned_users, r.started_at, e.seen_at
FROM runs r
JOIN (
  SELECT run_key, max_by(status, sequence) AS status, max_by(record, sequence) AS record, max(`at`) AS seen_at
  FROM run_events
  WHERE format_version < 4
  GROUP BY run_key
) e ON e.run_key = r.run_key
