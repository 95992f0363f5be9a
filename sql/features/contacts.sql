-- The days on which one user of a pair contacted the other, as bits. `pairs` is (who, whom, block, days, is_main).
-- `one` is the lesser key. `forth` has its events to `other`, and `back` has those in the other direction.
-- The `_elsewhere` columns have the events of further logs. An event without a second user has no `other`.
WITH directed AS (
  SELECT who, whom, block, days, is_main, coalesce(whom < who, false) AS is_back FROM {pairs}
),
paired AS (
  SELECT IF(is_back, whom, who) AS one, IF(is_back, who, nullif(whom, who)) AS other, block, days, is_back, is_main
  FROM directed
)
SELECT one, other, block,
  bit_or(IF(is_main AND NOT is_back, days, 0)) AS forth,
  bit_or(IF(is_main AND is_back, days, 0)) AS back,
  bit_or(IF(NOT is_main AND NOT is_back, days, 0)) AS forth_elsewhere,
  bit_or(IF(NOT is_main AND is_back, days, 0)) AS back_elsewhere
FROM paired
GROUP BY one, other, block
