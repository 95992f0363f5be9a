-- One row for each pair of users and each day on which they had an event. All else is computed from these.
-- `events` is (who, whom, second, is_main): the events of the main log are meetings, and those of
-- further logs are counted apart. An event with nobody else has no `other`.
WITH turned AS (
  SELECT who, whom, is_main, CAST(floor(second / 86400e0) AS BIGINT) AS day, coalesce(whom < who, false) AS is_back
  FROM {events}
),
paired AS (
  SELECT IF(is_back, whom, who) AS one, IF(is_back, who, nullif(whom, who)) AS other, day, is_back, is_main
  FROM turned
)
SELECT one, other, day,
  count_if(is_main AND NOT is_back) AS forth,
  count_if(is_main AND is_back) AS back,
  count_if(NOT is_main AND NOT is_back) AS forth_elsewhere,
  count_if(NOT is_main AND is_back) AS back_elsewhere
FROM paired
GROUP BY one, other, day
